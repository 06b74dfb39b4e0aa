"""Which coefficients can be read alone as a comparison, and the words for that comparison.

One cannot if its column is also in an interaction or a curve, if its factor has unusual contrasts, or if
the model has no intercept or has lost a collinear column.
"""

from mlstats.formula.factors import FACTOR_CALLS
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Formula, Term
from mlstats.naming import stem_and_suffix
from mlstats.report.content import AnalysisView


def _subjects(variable: Node) -> set[str]:
    """The columns that a variable measures. A group's mean can differ while a row's own value is held."""
    if variable.kind != "call":
        return set(variable.columns())
    if variable.value == "group_mean":
        return {str(variable)}
    return set((variable.children[0] if variable.value in ("centre", "center") else variable).columns())


def _subjects_of(term: Term) -> set[str]:
    return {name for variable in term for name in _subjects(variable)}


def lone_variables(formula: Formula) -> list[Node]:
    """The variables that are terms by themselves, and share no column with another term."""
    return [
        term[0]
        for term in formula.fixed
        if len(term) == 1
        and all(
            _subjects_of(term).isdisjoint(_subjects_of(other)) for other in formula.fixed if other != term
        )
    ]


def _has_plain_categories(variable: Node) -> bool:
    """Whether each coefficient of a factor is a difference from the first category."""
    words = [node.value for node in variable.walk() if node.kind != "name"]
    calls = {node.value for node in variable.walk() if node.kind == "call"}
    has_contrasts = any("contr" in word or "ordered" in word for word in words)
    has_contrasts |= "C" in calls and len(variable.children) > 1
    return calls <= {*FACTOR_CALLS, "cut", "c"} and not has_contrasts


def comparisons(view: AnalysisView, terms: list[str]) -> dict[str, str]:
    """For each of the terms that can be read alone, words such as "where Sex is M than where it is F"."""
    if () not in view.formula.fixed or view.has_note("collinear"):
        return {}
    stored = view.table("reference_categories")
    references = dict(zip(stored["term"], stored["reference"], strict=True)) if len(stored) else {}
    found = {}
    for variable in lone_variables(view.formula):
        name = view.names.variable(str(variable))
        if (term := str(variable)) in terms:
            indicator = f"where {name} is 1 than where it is 0"
            found[term] = indicator if term in references else f"for each unit more of {name}"
        elif _has_plain_categories(variable):
            for term in terms:
                stem, category = stem_and_suffix(term)
                if category is not None and view.names.variable(stem) == name:
                    other = (
                        f"where it is {references[term]}"
                        if term in references
                        else "in the reference category"
                    )
                    found[term] = f"where {name} is {category} than {other}"
    return found

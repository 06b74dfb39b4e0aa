"""How a coefficient can be read: alone, as a comparison; or only under a condition.

It cannot be read alone if its column is also in an interaction or a curve, if its factor has unusual
contrasts, or if the model has no intercept or has lost a collinear column.
"""

from collections.abc import Collection

from mlstats.formula.factors import CENTRED_CONTRASTS, FACTOR_CALLS, contrasts_name
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Formula, Term
from mlstats.naming import CURVES, in_words, stem_and_suffix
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


def _name(view: AnalysisView, variable: Node) -> str:
    return view.names.variable(str(variable))


def is_curve(variable: Node) -> bool:
    """Whether a variable is a polynomial or a spline."""
    return variable.kind == "call" and variable.value in CURVES


def _has_plain_categories(variable: Node) -> bool:
    """Whether each coefficient of a factor is a difference from the first category."""
    is_factor = variable.kind == "name" or variable.value in (*FACTOR_CALLS, "cut")
    return is_factor and contrasts_name(variable) == "treatment"


def _reference(view: AnalysisView, name: str) -> str | None:
    """The reference category of the factor that readers call `name`. Earlier releases stored none."""
    references = (
        reference
        for term, reference in view.references.items()
        if term.endswith("]") and view.names.variables(term) == [name]
    )
    return next(references, None)


def comparisons(view: AnalysisView, terms: list[str]) -> dict[str, str]:
    """For each of the terms that can be read alone, words such as "where Sex is M than where it is F"."""
    if () not in view.formula.fixed or view.has_note("collinear"):
        return {}
    found = {}
    for variable in lone_variables(view.formula):
        name = _name(view, variable)
        reference = _reference(view, name)
        if (term := str(variable)) in terms:
            indicator = f"where {name} is 1 than where it is 0"
            found[term] = indicator if term in view.references else f"for each unit more of {name}"
        elif reference is not None or _has_plain_categories(variable):
            other = "in the reference category" if reference is None else f"where it is {reference}"
            for term in terms:
                stem, category = stem_and_suffix(term)
                if category is not None and view.names.variable(stem) == name:
                    found[term] = f"where {name} is {category} than {other}"
    return found


def quoted_term(view: AnalysisView, term: str) -> str:
    """A coefficient's name in quotes. That of a category is followed by its reference, between commas."""
    first, *others = view.names.variables(term)
    reference = None if others else _reference(view, first)
    return f"“{view.names.term(term)}”" + f", against {reference}," * (reference is not None)


def _baseline(view: AnalysisView, variable: Node) -> str:
    """Where a variable's interactions vanish."""
    name = _name(view, variable)
    if (reference := _reference(view, name)) is not None:
        return f"{name} is {reference}"
    if is_curve(variable):
        return f"the terms of {name} are 0"
    is_number = any(f":{variable}:" in f":{term}:" for term in view.names.terms)
    return f"{name} is 0" if is_number else f"{name} is in its reference category"


def _interaction_words(view: AnalysisView, own: Term) -> str:
    wider = (term for term in view.formula.fixed if set(own) < set(term))
    partners = dict.fromkeys(variable for term in wider for variable in term if variable not in own)
    averaged = [variable for variable in partners if contrasts_name(variable) in CENTRED_CONTRASTS]
    held = [_baseline(view, variable) for variable in partners if variable not in averaged]
    over = in_words([_name(view, variable) for variable in averaged])
    return f", on average over {over}" * bool(over) + f", but only where {in_words(held)}" * bool(held)


def _curve_words(view: AnalysisView, own: Term) -> str:
    others = {variable for term in view.formula.fixed for variable in term} - set(own)
    shared = _subjects_of(own) & _subjects_of(tuple(others))
    shared |= _subjects_of(tuple(filter(is_curve, own)))
    columns = in_words([view.names.variable(name) for name in sorted(shared)])
    return f"; it cannot be read apart from the other terms in {columns}" * bool(shared)


def conditions(view: AnalysisView, term: str) -> str:
    """Words to end a sentence on a coefficient, such as ", but only where Sex is F"; often none."""
    names = sorted(view.names.variables(term))
    for own in view.formula.fixed:
        if sorted(_name(view, variable) for variable in own) == names:
            return _interaction_words(view, own) + _curve_words(view, own)
    interacts = any(len(own) > 1 for own in view.formula.fixed)
    return ", where anything that it interacts with is 0, or in its reference category" * interacts


def interacting_columns(formula: Formula, columns: Collection[str]) -> list[str]:
    """The other columns on which the differences along some columns depend."""
    terms = (term for term in formula.fixed if not _subjects_of(term).isdisjoint(columns))
    return sorted({name for term in terms for name in _subjects_of(term)} - set(columns))

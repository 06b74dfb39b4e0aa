"""What an analysis has that its imputation model lacked.

Imputed values carry no relation that their model left out, so the analysis finds it weaker than it is.
"""

from collections.abc import Collection, Iterator

from mlstats.errors import InputError, listing
from mlstats.formula.factors import subject_of
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Formula, RandomTerm, Term, parse_formula
from mlstats.imputation.result import Imputations
from mlstats.model.design import Design
from mlstats.model.fitting import Specification
from mlstats.model.summaries.columns import title_of
from mlstats.notes import Note

Shape = frozenset[tuple[str, frozenset[str]]]  # a term, whatever its centring, units and contrasts
_BANDING = ("cut", "quantile_groups", "<", "<=", ">", ">=")
_RESCALING = ("centre", "center", "scale", "I")
_LEVEL_ONE = ("variance", "variance_by", "precision", "variance_model", "correlation", "weights")


def _is_linear(node: Node) -> bool:
    """Whether a variable is its columns in other units or from another origin, or a sum of them."""
    varying = [child for child in node.children if child.columns()]
    if node.kind == "call":
        return node.value in _RESCALING and len(varying) == 1 and _is_linear(varying[0])
    if node.kind == "binary":
        scaled = len(varying) == 1 and (node.value == "*" or varying[0] is node.children[0])
        if not (node.value in ("+", "-") or (node.value in ("*", "/") and scaled)):
            return False
    return all(map(_is_linear, varying))


def _is_banded(variable: Node) -> bool:
    return any(node.kind in ("call", "binary") and node.value in _BANDING for node in variable.walk())


def _shape(term: Term) -> Shape:
    return frozenset(
        ("line" if _is_linear(subject_of(variable)) else "curve", frozenset(variable.columns()))
        for variable in term
    )


def _uses_group_means(node: Node) -> bool:
    """Whether a variable is a column's group mean, or its departure from that, which `impute` allows for."""
    return (
        node.kind == "call"
        and node.value in ("group_mean", "centre", "center")
        and _is_linear(node.children[0])
    )


def _is_main_effect(term: Term) -> bool:
    """Whether any imputation model that has the term's columns has the term."""
    return len(term) < 2 and all(_is_linear(subject_of(own)) or _uses_group_means(own) for own in term)


def _level(term: RandomTerm, formula: Formula) -> frozenset[str]:
    """A level's own id, so that `school:class` under `school` is the same as `class`."""
    if term.members:
        return frozenset(term.members.places)
    own = frozenset(term.grouping)
    return own - {name for other in formula.random if set(other.grouping) < own for name in other.grouping}


def _coarsened(analysis: Formula, imputation: Formula) -> Iterator[str]:
    """Columns that the imputation model knew only in bands, but that the analysis uses whole."""
    modelled = [imputation.response, *(variable for term in imputation.fixed for variable in term)]
    whole = {name for own in modelled if not _is_banded(own) for name in own.columns()}
    banded = {name for own in modelled for name in own.columns()} - whole
    for own in (analysis.response, *(variable for term in analysis.fixed for variable in term)):
        if not _is_banded(own):
            yield from (f"the values of {name} within its bands" for name in own.columns() if name in banded)


def _lacking_terms(analysis: Formula, imputation: Formula, categorical: Collection[str]) -> Iterator[str]:
    """Interactions and slopes were modelled only for the imputation model's own response."""
    same_response = set(analysis.response.columns()) <= set(imputation.response.columns())
    fixed = {_shape(term) for term in imputation.fixed if same_response}
    for term in analysis.fixed:
        recoded = len(term) == 1 and len(term[0].columns()) == 1 and term[0].columns()[0] in categorical
        if not (_is_main_effect(term) or recoded or _shape(term) in fixed):
            yield f"the {'interaction' if len(term) > 1 else 'term'} {title_of(term)}"

    levels = {_level(own, imputation) for own in imputation.random}
    slopes = {(_level(own, imputation), _shape(term)) for own in imputation.random for term in own.terms}
    for own in analysis.random:
        level = _level(own, analysis)
        name = own.members.name if own.members else ":".join(own.grouping)
        if level not in levels:
            yield f"the level {name}"
        for term in filter(None, own.terms):
            if not same_response or (level, _shape(term)) not in slopes:
                yield f"the random slope of {title_of(term)} by {name}"


def require_family(model: Specification, imputed: Imputations) -> None:
    """Refuse a discrete response that was imputed as a score."""
    family = model.structure["family"]
    response = parse_formula(model.formula).response
    drawn = imputed.values.get(response.value) if response.kind == "name" else None
    if family == "gaussian" or drawn is None or drawn.empty:
        return
    if imputed.variables.set_index("variable")["kind"].get(response.value) == "continuous":
        raise InputError(
            f"'{response}' was imputed as a score, so it has values that the {family} family cannot take. "
            f"Give impute family='{family}' too."
        )


def _level_one_notes(model: Specification) -> list[Note]:
    given = [name for name in _LEVEL_ONE if model.structure.get(name)]
    message = (
        f"The imputation model has no {listing(given)}: its rows count alike, and have independent errors of "
        "one variance. So the imputed values bias the variances and correlations, and may bias standard "
        "errors. If only the response has gaps, fit the data as they are, which is sound."
    )
    return [Note("not_in_imputation_model", message)] if given else []


def compatibility_notes(model: Specification, design: Design, imputed: Imputations) -> list[Note]:
    """Notes if the analysis uses imputed values, and has a term or structure that they know nothing of."""
    analysis = parse_formula(design.formula.text)
    imputation = parse_formula(imputed.formula)
    if not set(design.data.columns) & {name for name, drawn in imputed.values.items() if len(drawn)}:
        return []
    variables = imputed.variables
    known = {*variables["variable"], *imputation.columns, *analysis.group_mean_columns}
    used = [analysis.response, *(variable for term in analysis.fixed for variable in term)]
    lacking = [f"the variable {name}" for node in used for name in node.columns() if name not in known]
    categorical = set(variables["variable"][variables["kind"] != "continuous"])
    lacking += _coarsened(analysis, imputation)
    lacking += _lacking_terms(analysis, imputation, categorical)
    message = (
        f"The imputation model, {imputed.formula}, lacks {listing(dict.fromkeys(lacking), most=10)}. The "
        "imputed values do not reflect what it lacks, so those estimates are biased, usually towards zero, "
        "and their standard errors may be wrong. Impute again with this formula."
    )
    return [Note("not_in_imputation_model", message)] * bool(lacking) + _level_one_notes(model)

"""Refuse terms in which a true value could not be integrated out."""

from collections.abc import Collection

from mlstats.bayes.measurement import Measurement
from mlstats.bayes.observed import all_terms
from mlstats.errors import InputError
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Formula

_CURVED = 2  # any degree above 1
_CENTRING = ("centre", "center")


def _degree(node: Node, names: Collection[str]) -> int:
    """0 if a variable reads none of `names`, 1 if it is linear in them, and otherwise more."""
    if not any(column in names for column in node.columns()):
        return 0
    inner = [_degree(child, names) for child in node.children]
    match node.kind, node.value:
        case "name", _:
            return 1
        case ("brackets" | "keyword", _) | ("prefix" | "binary", "+" | "-") | ("call", "I" | "scale"):
            return max(inner)
        case "call", function if function in _CENTRING and not _by_group(node):
            return max(inner)
        case "binary", "*":
            return sum(inner)
        case "binary", "/" if not inner[1]:
            return inner[0]
    return _CURVED


def _by_group(node: Node) -> bool:
    """Whether this is a call that takes means by group."""
    reading = sum(bool(child.columns()) for child in node.children)
    return node.kind == "call" and node.value in ("group_mean", *_CENTRING) and reading > 1


def require_linear(formula: Formula, measurement: Measurement) -> None:
    """Each term must be linear in the continuous true values, and read categories row by row."""
    continuous, cluster = measurement.continuous, measurement.cluster
    erring = [*continuous, *(each.name for each in measurement.categories)]
    for position, term in enumerate(all_terms(formula)):
        title, columns = ":".join(map(str, term)), [name for part in term for name in part.columns()]
        for node in (node for part in term for node in part.walk() if _by_group(node)):
            for name in (name for name in erring if name in node.columns()):
                raise InputError(
                    f"'{name}' has error, so '{node}' would not be exact. For a continuous variable, "
                    "define the "
                    f"mean in cluster_means, and put it in the formula beside '{name}'."
                )
        if sum(_degree(part, continuous) for part in term) > 1:
            named = " and ".join(f"'{name}'" for name in continuous if name in columns)
            raise InputError(
                f"The term '{title}' is not linear in {named}, measured with error. Such a variable may be "
                "shifted, scaled, and multiplied by error-free or misclassified ones; powers, splines, other "
                "functions and products of two of them are not supported."
            )
        if cluster and cluster.name in columns and (len(set(columns)) > 1 or position >= len(formula.fixed)):
            raise InputError(
                f"'{cluster.name}' is a cluster-level predictor with error, so it can only be a fixed main "
                f"effect, not part of '{title}' or a random slope."
            )

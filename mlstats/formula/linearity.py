"""Whether a formula's variable is linear in some columns, and reads them row by row."""

from collections.abc import Collection

from mlstats.formula.syntax import Node

_CURVED = 2  # any degree above 1
_CENTRING = ("centre", "center")


def degree(node: Node, names: Collection[str]) -> int:
    """0 if a variable reads none of `names`, 1 if it is linear in them, and otherwise more."""
    if not any(column in names for column in node.columns()):
        return 0
    inner = [degree(child, names) for child in node.children]
    match node.kind, node.value:
        case "name", _:
            return 1
        case ("brackets" | "keyword", _) | ("prefix" | "binary", "+" | "-") | ("call", "I" | "scale"):
            return max(inner)
        case "call", function if function in _CENTRING and not by_group(node):
            return max(inner)
        case "binary", "*":
            return sum(inner)
        case "binary", "/" if not inner[1]:
            return inner[0]
    return _CURVED


def by_group(node: Node) -> bool:
    """Whether this is a call that takes means by group."""
    reading = sum(bool(child.columns()) for child in node.children)
    return node.kind == "call" and node.value in ("group_mean", *_CENTRING) and reading > 1

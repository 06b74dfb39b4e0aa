"""Functions that make categories and choose their contrasts, with R's names and meanings."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from math import prod

import numpy as np

from mlstats.arrays import Floats
from mlstats.data.columns import Factor, label
from mlstats.errors import InputError, listing, suggestion
from mlstats.formula.call import Call, Columns, Value
from mlstats.formula.syntax import Node

Contrasts = tuple[Floats, list[str]]  # (levels, levels - 1), and what each coefficient is called

_MOST_COMBINATIONS = 100_000
_MOST_DUMMIES = 1_000
_MOST_DEGREE = 20
_ORDERED = Node("keyword", "ordered", (Node("number", "1"),))


def _sum(levels: tuple[str, ...]) -> Contrasts:
    count = len(levels) - 1
    return np.vstack([np.eye(count), -np.ones(count)]), [f"{level} - mean" for level in levels[:-1]]


def _helmert(levels: tuple[str, ...]) -> Contrasts:
    row = np.arange(len(levels))[:, None]
    step = np.arange(1, len(levels))
    return np.where(row == step, step, -1.0 * (row < step)), [f"{level} v earlier" for level in levels[1:]]


def _successive(levels: tuple[str, ...]) -> Contrasts:
    row = np.arange(len(levels))[:, None]
    step = np.arange(1, len(levels))
    names = [f"{later} - {earlier}" for earlier, later in pairwise(levels)]
    return step / len(levels) - (row < step), names


def _polynomial(levels: tuple[str, ...]) -> Contrasts:
    if len(levels) > _MOST_DEGREE + 1:
        raise InputError(f"Polynomial contrasts take at most {_MOST_DEGREE + 1} levels. Use poly(x, 3).")
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(levels)), len(levels) - 1)
    basis, triangle = np.linalg.qr(powers)
    names = ["linear", "quadratic", "cubic", *(f"degree {degree}" for degree in range(4, len(levels)))]
    return (basis * np.sign(triangle.diagonal()))[:, 1:], names[: len(levels) - 1]


def _last_as_reference(levels: tuple[str, ...]) -> Contrasts:
    return np.eye(len(levels))[:, :-1], list(levels[:-1])


_CONTRASTS: dict[str, Callable[[tuple[str, ...]], Contrasts] | None] = {
    "treatment": None,
    "sum": _sum,
    "helmert": _helmert,
    "poly": _polynomial,
    "sdif": _successive,
    "sas": _last_as_reference,
}
CENTRED_CONTRASTS = ("sum", "helmert", "poly", "sdif")  # the other terms are then averages over the levels
FACTOR_CALLS = ("factor", "as.factor", "C", "relevel", "ordered", "as.ordered", "droplevels", "as.character")


def _contrasts_argument(node: Node) -> Node | None:
    """The argument that names contrasts, as contr.sum does in C(arm, contr.sum)."""
    for child in node.children[1:]:
        if child.kind == "keyword" and child.value in ("contr", "contrasts"):
            return child.children[0]
        if child.kind == "word" or (child.kind == "call" and child.value not in ("c", "seq")):
            return child
        if child.kind == "text" and child.value.startswith("contr."):
            return child
    return None


def _layers(variable: Node) -> Iterator[Node]:
    """A variable, then each thing inside it that is only being made a factor."""
    yield variable
    if variable.kind == "call" and variable.value in FACTOR_CALLS and variable.children:
        first = variable.children[0]
        if first.kind != "keyword" or first.value == "x":
            yield from _layers(first.children[0] if first.kind == "keyword" else first)


def subject_of(variable: Node) -> Node:
    """What a variable makes a factor of: `arm` in relevel(factor(arm), ref="small")."""
    return list(_layers(variable))[-1]


def contrasts_name(variable: Node) -> str:
    """The kind of contrasts that a variable asks for."""
    for layer in list(_layers(variable))[:-1]:
        if (given := _contrasts_argument(layer)) is not None:
            name = given.value.removeprefix("contr.").lower()
            if name not in _CONTRASTS:
                known = [f"contr.{each}" for each in _CONTRASTS]
                raise InputError(
                    f"In {layer}: there are no contrasts '{given}'.{suggestion(given.value, known)} Use one "
                    f"of {', '.join(known)}; or, for a reference level, put it in quotes. Estimate other "
                    "contrasts from the fit, with its method contrast."
                )
            return name
        if layer.value in ("ordered", "as.ordered") or _ORDERED in layer.children:
            return "poly"
    return "treatment"


def contrasts_of(variable: Node, levels: tuple[str, ...]) -> Contrasts | None:
    """A factor's contrasts; None if each level is compared with the first."""
    make = _CONTRASTS[contrasts_name(variable)] if variable.kind == "call" else None
    return None if make is None else make(levels)


def _positions(call: Call, factor: Factor, named: Node) -> list[int | None]:
    return factor.find([call.literal(item) for item in named.items()])


def _in_order(call: Call, factor: Factor, levels: Node) -> Factor:
    """Put the levels in the order given. R would make the others missing, which is rarely meant."""
    names = [
        label(call.literal(item)) if position is None else factor.levels[position]
        for item, position in zip(levels.items(), _positions(call, factor, levels), strict=True)
    ]
    if len(set(names)) < len(names):
        raise call.error("a level is listed twice")
    if others := [level for level in factor.used() if level not in names]:
        raise call.error(f"levels lacks {listing(others)}. List every level, or filter those rows out")
    return factor.recoded(tuple(names), str(call.node))


def _relabelled(call: Call, factor: Factor, labels: Node, listed: bool) -> Factor:
    levels = factor.levels if listed else call.on.remember("labelled", call.node, factor.used)
    names = [label(call.literal(item)) for item in labels.items()]
    if len(names) != len(levels):
        raise call.error(f"give a label for each of {listing(levels, most=12)}")
    distinct = tuple(dict.fromkeys(names))
    lookup = np.array([*map(distinct.index, names), -1])
    return Factor(lookup[factor.recoded(levels, str(call.node)).codes], distinct)


def _by_position(call: Call, factor: Factor, position: Node) -> Node:
    """The label of the level that R's `base` numbers."""
    levels = call.on.remember("positions", call.node, factor.used)
    return Node("text", levels[call.count(position, 1, len(levels)) - 1])


def _relevel_reference(call: Call, factor: Factor, reference: Node) -> Node:
    """A number names a level here, and a position in R. If only one of the two is possible, it is meant."""
    levels = call.on.remember("positions", call.node, factor.used)
    if reference.kind != "number" or float(reference.value) not in range(1, len(levels) + 1):
        return reference
    in_r = _by_position(call, factor, reference)
    [named] = Factor(factor.codes, levels).find([call.literal(reference)])
    if named is None:
        return in_r
    if levels[named] != in_r.value:
        call.on.note(
            "differs_from_r",
            f"In {call.node}, the reference is the level '{levels[named]}'. R would take the level in "
            f"position {reference}, which is '{in_r.value}'. Put the one that you mean in quotes.",
        )
    return reference


def _contrasts_reference(call: Call, factor: Factor, contrasts: Node) -> Node | None:
    """The reference in R's contr.treatment(3, base=2) or patsy's Treatment("b")."""
    if contrasts.kind != "call":
        return None
    inner = Call(call.on, contrasts)
    if contrasts.value == "Treatment":
        given = inner.arguments("reference", required=0)
        if "reference" in given and given["reference"].kind != "text":
            raise call.error("put the reference level in quotes")
        return given.get("reference")
    if contrasts.value != "contr.treatment":
        if any(child.kind != "number" for child in contrasts.children) or len(contrasts.children) > 1:
            raise call.error(f"write {contrasts.value} without arguments")
        return None
    given = inner.arguments("n", "base", required=0)
    return _by_position(call, factor, given["base"]) if "base" in given else None


def _factor(call: Call) -> Value:
    """Categories, with their levels, labels, reference and contrasts."""
    given = call.arguments("x", "ref", keywords=("levels", "labels", "base", "ordered", "contr", "contrasts"))
    contrasts_name(call.node)  # refuses unknown ones
    factor = call.categories(given["x"])
    reference = given.get("ref")
    contrasts = _contrasts_argument(call.node)
    if reference is not None and reference is contrasts:
        reference = None
    elif reference is not None and len(reference.items()) > 1:
        given["levels"], reference = reference, None  # R's second argument
    if "levels" in given:
        factor = _in_order(call, factor, given["levels"])
    if "labels" in given:
        factor = _relabelled(call, factor, given["labels"], "levels" in given)
    if "base" in given:
        reference = _by_position(call, factor, given["base"])
    elif reference is not None and call.node.value == "relevel":
        reference = _relevel_reference(call, factor, reference)
    elif reference is None and contrasts is not None:
        reference = _contrasts_reference(call, factor, contrasts)
    return call.with_reference(factor, reference)


def _dummy(call: Call) -> Value:
    """Columns of 0 and 1 for the levels named, or for all but the first, as in lme4."""
    given = call.arguments("f", "levelsToKeep")
    factor = call.categories(given["f"])
    levels = call.on.remember("order", call.node, factor.used)
    factor = factor.recoded(levels, f"'{given['f']}'")
    positions = list(range(1, len(levels)))
    if "levelsToKeep" in given:
        found = _positions(call, factor, given["levelsToKeep"])
        if None in found:
            raise call.error(f"name some of the levels {listing(levels, most=12)}")
        positions = [position for position in found if position is not None]
    if not 1 <= len(positions) <= _MOST_DUMMIES:
        raise call.error(f"there must be from 1 to {_MOST_DUMMIES:,} columns, not {len(positions):,}")
    codes = factor.codes[:, None]
    return Columns(np.where(codes < 0, np.nan, codes == positions), tuple(levels[at] for at in positions))


def _interaction(call: Call) -> Value:
    """A category for each combination, named and ordered as in R."""
    parts = [child for child in call.node.children if (child.kind, child.value) != ("keyword", "drop")]
    factors = [call.categories(part) for part in parts]
    if not factors or prod(len(factor.levels) for factor in factors) > _MOST_COMBINATIONS:
        raise call.error(f"give columns that have at most {_MOST_COMBINATIONS:,} combinations")
    combined, *others = factors
    for factor in others:
        codes = combined.codes + factor.codes.astype(np.int64) * len(combined.levels)
        levels = tuple(f"{first}.{second}" for second in factor.levels for first in combined.levels)
        combined = Factor(np.where((combined.codes < 0) | (factor.codes < 0), -1, codes), levels)
    if len(set(combined.levels)) < len(combined.levels):
        raise call.error("two combinations would have one name; join the columns by ':' instead")
    return combined


FACTORS: dict[str, Callable[[Call], Value]] = {
    **dict.fromkeys(FACTOR_CALLS, _factor),
    "dummy": _dummy,
    "interaction": _interaction,
}

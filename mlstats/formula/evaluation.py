"""Evaluate a formula's variables, and the filters and derived columns that share their grammar."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.data.columns import (
    Factor,
    Numeral,
    as_categorical,
    as_factor,
    label,
    read_column,
    read_plain_column,
)
from mlstats.data.frames import require_columns
from mlstats.data.times import Dates, Durations, Times, look_like_dates, stored_times, written_times
from mlstats.errors import InputError, listing, suggestion
from mlstats.formula.call import Call, Columns, Learnt, Memory, Value, Variable, truth
from mlstats.formula.dates import comparable_times, time_arithmetic
from mlstats.formula.foreign import no_such_function
from mlstats.formula.functions import FUNCTIONS
from mlstats.formula.group_means import HIERARCHY
from mlstats.formula.recoding import ACROSS_COLUMNS, has_long_ids
from mlstats.formula.syntax import Node, parse, refuse_doubtful_truths, truth_words
from mlstats.notes import Note

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_ARITHMETIC |= {"%%": np.remainder, "%/%": np.floor_divide}
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
EQUALITIES = ("==", "!=", "in", "not in")


class Evaluator:
    """Evaluates variables on one frame. Transforms learn into `memory` once, then reuse it."""

    functions: Mapping[str, Callable[[Call], Value]] = FUNCTIONS

    def __init__(self, data: pd.DataFrame, memory: Memory) -> None:
        self.data = data
        self.memory = memory
        self.notes: list[Note] = []
        self._variables: dict[Node, Variable] = {}
        self._latest: dict[Node, Value] = {}  # the pieces of the variable in hand

    def note(self, code: str, message: str) -> None:
        """Keep a caution about the way in which something was read."""
        if Note(code, message) not in self.notes:
            self.notes.append(Note(code, message))

    def remember(self, what: str, node: Node, learn: Callable[[], Learnt]) -> Learnt:
        """Return what was learnt for `node` from the fitted data, learning it now if new."""
        if (what, node) not in self.memory:
            self.memory[what, node] = learn()
        learnt: Learnt = self.memory[what, node]
        return learnt

    def variable(self, node: Node) -> Variable:
        """Evaluate a whole variable; a factor has the levels of the fitted data, and an id is a factor."""
        if (variable := self._variables.get(node)) is None:
            variable = self._variables[node] = self._variable(node)
            self._latest.clear()
        return variable

    def _variable(self, node: Node) -> Variable:
        value: Value
        if node.kind == "name" and (
            self.memory.get(("levels", node)) or node.value in self.memory.get(HIERARCHY, ())
        ):
            value = as_factor(self.data[node.value])
        else:
            value = self.value(node)
        fitted_as = self.remember("kind", node, lambda: type(value))
        if fitted_as is Dates and not isinstance(self.times(node), Dates):
            raise InputError(f"'{node}' held dates when the model was fitted. Give dates, as \"2024-03-02\".")
        if fitted_as in (Dates, Durations):
            value = self.numbers(node)
        elif isinstance(value, Times):
            raise InputError(f"'{node}' held numbers when the model was fitted, but holds times here.")
        levels = self.remember("levels", node, lambda: value.used() if isinstance(value, Factor) else ())
        if not isinstance(value, Factor):
            return value
        if not levels:
            raise InputError(f"'{node}' held numbers when the model was fitted, but is text here.")
        if node.kind == "name" and len(levels) > 2 and look_like_dates(levels):
            self.note(
                "dates_as_categories",
                f"'{node}' holds dates as text or objects, and each is a category. For a slope per day, "
                f"write date({node}); to keep the categories, factor({node}).",
            )
        return value.recoded(levels, f"'{node}'")

    def value(self, node: Node) -> Value:
        """Evaluate any piece of a variable."""
        if node.kind == "name":
            return (
                self._latest[node]
                if node in self._latest
                else self._latest.setdefault(node, self._column(node))
            )
        pending = [] if node in self._latest else [node]
        while pending and pending[-1].kind == "binary" and pending[-1].children[0] not in self._latest:
            pending.append(pending[-1].children[0])  # a long sum is worked from its start, not by recursion
        for each in reversed(pending):
            self._latest[each] = self._evaluate(each)
            for child in each.children:
                self._latest.pop(child, None)
        return self._latest[node]

    def _evaluate(self, node: Node) -> Value:
        with np.errstate(all="ignore"):
            match node.kind:
                case "name":
                    return self._column(node)
                case "number":
                    return np.full(len(self.data), float(node.value))
                case "missing":
                    return np.full(len(self.data), np.nan)
                case "text":
                    return Factor(np.zeros(len(self.data), dtype=np.int64), (node.value,))
                case "brackets":
                    return self.value(node.children[0])
                case "call":
                    return self._call(node)
                case "prefix" if node.value == "not":
                    negated = self.numbers(node.children[0])
                    return truth(negated == 0, negated)
                case "prefix":
                    return self.numbers(node.children[0]) * (-1.0 if node.value == "-" else 1.0)
                case "binary" if node.value not in ("~", ":"):
                    return self._binary(node)
        raise InputError(f"'{node}' cannot be computed. Use + - * / ^, comparisons, and, or, not.")

    def _column(self, node: Node) -> Value:
        if (plain := read_plain_column(self.data, node.value)) is not None:
            return plain
        column = self.data[node.value]
        if column.dtype.kind in "mM":
            return self._in_fitted_unit(node, stored_times(column))
        return read_column(column)

    def _in_fitted_unit(self, node: Node, times: Times) -> Times:
        if isinstance(times, Dates):
            return times
        return Durations(times.seconds, self.remember("unit", node, lambda: times.unit))

    def times(self, node: Node) -> Times | None:
        """Evaluate to dates or durations, which may be written as text; None for anything else."""
        value = self.value(node)
        if isinstance(value, Factor) and value.numbers() is None:
            written = written_times(value.levels, value.codes)
            return written and self._in_fitted_unit(node, written)
        return value if isinstance(value, Times) else None

    def numbers(self, node: Node) -> Floats:
        """Evaluate to one number per row; true and false are 1 and 0, and a value label is its code."""
        value = self.times(node) or self.value(node)
        if isinstance(value, Durations) and value.unit == 1:
            self.note(
                "duration_in_seconds",
                f"'{node}' is a duration, and is counted in seconds. To choose the unit, write "
                f"seconds({node}), or minutes, hours or days.",
            )
        if isinstance(value, Times):
            return value.numbers()
        if isinstance(value, Columns) and len(value.suffixes) == 1:
            return value.values[:, 0]
        if isinstance(value, Columns):
            raise InputError(f"{node} gives several columns, where one is needed.")
        numbers = value.numbers() if isinstance(value, Factor) else value
        if numbers is not None:
            return numbers
        assert isinstance(value, Factor)
        if node.kind == "text":
            raise InputError(f"{node} is text, where numbers are needed. For a column write `{node.value}`.")
        used = value.used()
        advice = f' For dates, give their format: date({node}, "%d/%m/%Y").' if look_like_dates(used) else ""
        raise InputError(f"'{node}' must hold numbers, but has {listing(map(repr, used), most=3)}.{advice}")

    def comparable(self, *nodes: Node) -> list[Floats]:
        """Numbers to compare by size. Text takes its place among the ordered categories beside it."""
        columns = [self.data[node.value] for node in nodes if node.kind == "name"]
        scaled = any(map(_has_own_scale, columns)) or any(("scale", node) in self.memory for node in nodes)
        if not scaled and (seconds := comparable_times(self, nodes)):
            return seconds
        for node in nodes:
            if node.kind == "name" and (scale := self._scale(node, nodes)):
                return [self._places(each, scale, node) for each in nodes]
        return [self.numbers(node) for node in nodes]

    def _scale(self, node: Node, compared: Iterable[Node]) -> tuple[str, ...]:
        """A column's levels, if it is ordered or is compared with one of its value labels."""
        column = self.data[node.value]
        if ("scale", node) not in self.memory and isinstance(column.dtype, pd.CategoricalDtype):
            factor = as_factor(column)
            coded = factor.numbers() is not None
            with_text = any(each.kind == "text" for each in compared)
            if with_text if coded else column.dtype.ordered:
                return self.remember("scale", node, lambda: factor.levels)
            if with_text:
                raise InputError(
                    f"The categories of '{node}' are not stored as ordered. Name those that you mean, "
                    f"as in {node} in {list(factor.used()[:2])}."
                )
        return self.memory.get(("scale", node), ())

    def _places(self, node: Node, scale: tuple[str, ...], column: Node) -> Floats:
        coded = Factor(np.arange(len(scale)), scale).numbers()
        if coded is not None and not isinstance(self.value(node), Factor):
            return self.numbers(node)
        factor = Call(self, node).categories(node)
        if coded is not None and (own := factor.numbers()) is not None and node.kind != "text":
            return own
        found = Factor(factor.codes, scale).find(factor.levels)
        used = set(factor.used())
        if unknown := [
            level for level, at in zip(factor.levels, found, strict=True) if at is None and level in used
        ]:
            raise InputError(
                f"'{column}' has no category {listing(map(repr, unknown))} to compare by. In order, it has "
                f"{listing(scale, most=12)}."
            )
        places = np.arange(len(scale), dtype=float) if coded is None else coded
        return np.array([*(np.nan if at is None else places[at] for at in found), np.nan])[factor.codes]

    def _call(self, node: Node) -> Value:
        if node.value in self.functions:
            return self.functions[node.value](Call(self, node))
        if node.value in ACROSS_COLUMNS:
            raise InputError(
                f"A formula sees only complete rows, so {node.value}() cannot be part of one. "
                "Make the column first; in an analysis file, under derive."
            )
        raise no_such_function(node.value, self.functions)

    def _binary(self, node: Node) -> Value:
        symbol = node.value
        left, right = node.children
        if symbol in EQUALITIES:
            matches = np.zeros(len(self.data))
            for option in right.items():
                matches = np.maximum(matches, self._equal(left, option))
                self._latest.pop(option, None)
            return truth(matches == (symbol in ("==", "in")), matches)
        if symbol in _ARITHMETIC and (time := time_arithmetic(self, node)) is not None:
            return time
        a, b = self.comparable(left, right) if symbol in _ORDER else map(self.numbers, (left, right))
        if symbol in _ARITHMETIC:
            return np.where(np.isnan(a) | np.isnan(b), np.nan, _ARITHMETIC[symbol](a, b))
        if symbol in _ORDER:
            return truth(_ORDER[symbol](a, b), np.minimum(a, b))
        # Three-valued logic: one known operand can settle the answer.
        decisive = symbol != "and"
        settled = ((a != 0) == decisive) & ~np.isnan(a) | ((b != 0) == decisive) & ~np.isnan(b)
        return truth(settled == decisive, np.where(settled, 0.0, np.minimum(a, b)))

    def _equal(self, left: Node, right: Node) -> Floats:
        """Compare as 1, 0 or NaN. A category equals its label and its code."""
        if "missing" in (left.kind, right.kind):
            raise InputError("Nothing equals NA. Test for a missing value with is_missing(x).")
        a, b = self.value(left), self.value(right)
        if (isinstance(a, Times) or isinstance(b, Times)) and (
            times := comparable_times(self, (left, right))
        ):
            return _equal_numbers(*times)
        long = _are_long_ids(self.data, left, right)
        texts = [isinstance(value, Factor) and not value.is_truth for value in (a, b)]
        coded = all(not isinstance(value, Factor) or value.numbers() is not None for value in (a, b))
        if not long and (not any(texts) or (coded and not all(texts))):
            return _equal_numbers(self.numbers(left), self.numbers(right))
        if left.kind in ("text", "number"):
            left, right = right, left
        a = Call(self, left).categories(left)
        b = Call(self, right).categories(right)
        named = [Numeral(right.value)] if right.kind == "number" else b.levels
        codes = np.array([*(-2 if at is None else at for at in a.find(named)), -2])[b.codes]
        return np.where((a.codes < 0) | (b.codes < 0), np.nan, a.codes == codes)


def _has_own_scale(column: pd.Series) -> bool:
    """Whether categories have an order or codes, which count even if a label is like "2 days"."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return False
    return column.dtype.ordered or as_factor(column).numbers() is not None


def _equal_numbers(x: Floats, y: Floats) -> Floats:
    return np.where(np.isnan(x) | np.isnan(y), np.nan, x == y)


def _are_long_ids(data: pd.DataFrame, *nodes: Node) -> bool:
    """Whether numbers as typed, and columns that keep every digit, are too long to compare as floats."""
    typed = [node for node in nodes if node.kind == "number"]
    if not any(has_long_ids(data, node) for node in typed or nodes):
        return False
    return all(
        node in typed or (node.kind == "name" and data[node.value].dtype.kind != "f") for node in nodes
    )


class _WithMissing(Evaluator):
    functions = FUNCTIONS | ACROSS_COLUMNS


def _is_argument(call: Node) -> bool:
    """Whether a call is a list or a kind of contrasts, which other functions read."""
    return call.value in ("c", "seq") or call.value.startswith("contr.")


def parse_expression(text: str) -> Node:
    """Parse an expression, and refuse a function that does not exist."""
    tree = parse(text)
    for node in tree.walk():
        if node.kind == "call" and node.value not in _WithMissing.functions and not _is_argument(node):
            raise no_such_function(node.value, _WithMissing.functions)
    return tree


def _evaluator(
    tree: Node, data: pd.DataFrame, hierarchy: Sequence[str], notes: list[Note] | None
) -> Evaluator:
    require_columns(data, tree.columns())
    refuse_doubtful_truths(truth_words(tree), data.columns)
    on = _WithMissing(data, {HIERARCHY: tuple(hierarchy)})
    on.notes = [] if notes is None else notes
    return on


def compute(
    tree: Node, data: pd.DataFrame, hierarchy: Sequence[str] = (), notes: list[Note] | None = None
) -> pd.Series:
    """The column that an expression gives. Groups are read within `hierarchy`; cautions join `notes`."""
    on = _evaluator(tree, data, hierarchy, notes)
    if tree.kind == "name":
        return data[tree.value]
    value = on.value(tree)
    if isinstance(value, Dates):
        return pd.Series(value.stamps(), data.index)
    return pd.Series(as_categorical(value) if isinstance(value, Factor) else on.numbers(tree), data.index)


def condition(
    tree: Node, data: pd.DataFrame, hierarchy: Sequence[str] = (), notes: list[Note] | None = None
) -> Floats:
    """1 where a condition holds, 0 where it does not, and NaN where missing values leave it open."""
    holds = _evaluator(tree, data, hierarchy, notes).numbers(tree)
    if ((holds != 0) & (holds != 1) & ~np.isnan(holds)).any():
        raise InputError(f"'{tree}' is not true or false. Compare it with something, as in {tree} > 0.")
    return holds


def unmatched_values(tree: Node, data: pd.DataFrame) -> Iterator[str]:
    """Describe each value that a column is compared with, but can never equal: usually a slip."""
    for node in tree.walk():
        if node.kind != "binary" or node.value not in EQUALITIES:
            continue
        column, others = sorted(node.children, key=lambda child: child.kind != "name")
        if column.kind != "name":
            continue
        kind = data[column.value].dtype.kind
        literals = [
            item
            for item in others.items()
            if item.kind == "text"
            or (item.kind == "number" and (kind not in "iufb" or (kind != "f" and has_long_ids(data, item))))
        ]
        if not literals or kind in "mM":
            continue
        factor = as_factor(data[column.value])
        values = [item.value if item.kind == "text" else Numeral(item.value) for item in literals]
        for item, value, position in zip(literals, values, factor.find(values), strict=True):
            if position is None:
                advice = (
                    suggestion(label(value), factor.levels[:1000]) or f" It has {listing(factor.levels)}."
                )
                yield f"'{column}' never has the value {item}.{advice}"

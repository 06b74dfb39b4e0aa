"""Turn terms into a model matrix, with treatment contrasts unless a factor asks for others."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import prod

import numpy as np

from mlstats.arrays import Floats
from mlstats.data.columns import Factor, refuse_row_id
from mlstats.data.times import look_like_dates
from mlstats.errors import InputError
from mlstats.formula.call import Columns
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.factors import FACTOR_CALLS, contrasts_of, subject_of
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Term

MOST_COLUMNS = 1_000
MOST_ENTRIES = 500_000_000

Coding = dict[Node, bool]  # the factors of a product; True keeps the reference level
Part = tuple[
    str, Node, int | Floats
]  # a name, a variable, and its column, its level or a score for each level


@dataclass(frozen=True)
class Matrix:
    """Named columns; `terms` gives the formula term that each came from."""

    values: Floats  # (rows, columns), column-major
    names: tuple[str, ...]
    terms: tuple[str, ...]

    def select(self, columns: Sequence[int]) -> "Matrix":
        """Keep some of the columns."""
        names, terms = ([each[i] for i in columns] for each in (self.names, self.terms))
        return Matrix(self.values[:, list(columns)], tuple(names), tuple(terms))

    def each_column(self) -> list["Matrix"]:
        """A matrix for each column."""
        return [self.select([i]) for i in range(len(self.names))]


def _codings(term: Term, factors: Sequence[Node], spanned: set[tuple[frozenset[Node], ...]]) -> list[Coding]:
    """Choose how to code a term's factors so that it adds only what earlier terms lack.

    The term spans a product of contrasts for every subset of its factors. Two new subsets
    that differ by one factor merge into one in which that factor keeps all its levels.
    """
    if len(factors) > 8:
        raise InputError("An interaction may have at most 8 factors.")
    numeric = frozenset(term).difference(factors)
    codings: list[Coding] = []
    for size in range(len(factors) + 1):
        for subset in combinations(factors, size):
            if (numeric, frozenset(subset)) not in spanned:
                spanned.add((numeric, frozenset(subset)))
                codings.append(dict.fromkeys(subset, False))
    while len(codings) > 1 and (
        pair := next(
            (
                (short, long)
                for short, long in combinations(codings, 2)
                if len(long) == len(short) + 1
                and short.items() <= long.items()
                and not any(long[factor] for factor in long.keys() - short.keys())
            ),
            None,
        )
    ):
        short, long = pair
        codings.remove(short)
        long.update(dict.fromkeys(long.keys() - short.keys(), True))
    return codings


def _stem(variable: Node) -> str:
    """The name before a suffix: `sex` for factor(sex, ref="M"), `spline(size)` for a spline."""
    if variable.kind != "call" or not variable.children or variable.children[0].kind == "keyword":
        return str(variable)
    first = variable.children[0]
    if variable.value == "interaction":
        return str(variable)
    if variable.value not in FACTOR_CALLS:
        return f"{variable.value}({first})"
    return str(first if variable.value == "relevel" and first.value == "factor" else subject_of(variable))


def _parts(variable: Node, on: Evaluator, coding: Coding) -> list[Part]:
    """The columns that a variable brings."""
    value = on.variable(variable)
    if isinstance(value, Factor):
        if len(value.levels) == 1 and not coding[variable]:
            # A column of zeros, so that it is dropped and named like any constant.
            return [(f"{_stem(variable)}[{value.levels[0]}]", variable, 1)]
        if not coding[variable] and (contrasts := contrasts_of(variable, value.levels)):
            columns = zip(contrasts[1], contrasts[0].T, strict=True)
            return [(f"{_stem(variable)}[{name}]", variable, scores) for name, scores in columns]
        suffixes = value.levels
        first = 0 if coding[variable] else 1
    elif isinstance(value, Columns):
        suffixes = value.suffixes
        first = 0
    else:
        return [(str(variable), variable, 0)]
    stem = _stem(variable)
    return [(f"{stem}[{suffixes[i]}]", variable, i) for i in range(first, len(suffixes))]


def part_column(on: Evaluator, variable: Node, index: int | Floats) -> Floats:
    """The values of one part of a column."""
    value = on.variable(variable)
    if isinstance(value, Factor):
        scores = [level == index for level in range(len(value.levels))] if isinstance(index, int) else index
        return np.array([*scores, np.nan])[value.codes]
    return value.values[:, int(index)] if isinstance(value, Columns) else value


def _remedy(variable: Node, factor: Factor) -> str:
    """What to do with a factor that has a level for nearly every row."""
    if look_like_dates(factor.levels):
        return f"For a slope per day, write date({subject_of(variable)})."
    return "Leave it out; the id of a group belongs after a bar, as in (1 | school)."


def count_columns(terms: Sequence[Term], on: Evaluator) -> int:
    """How many columns `build_matrix` would give, without making them."""
    return len(plan_columns(terms, on))


def _products(term: Term, on: Evaluator, spanned: set[tuple[frozenset[Node], ...]]) -> list[list[list[Part]]]:
    """For each of a term's codings, the parts of each variable that it multiplies."""
    factors = []
    for variable in term:
        learning = ("levels", variable) not in on.memory  # new data may have few rows
        if isinstance(value := on.variable(variable), Factor):
            factors.append(variable)
            if learning:
                refuse_row_id(variable, len(value.levels), len(on.data), _remedy(variable, value))
    return [
        [_parts(variable, on, coding) for variable in term if variable in coding or variable not in factors]
        for coding in _codings(term, factors, spanned)
    ]


def plan_columns(terms: Sequence[Term], on: Evaluator) -> list[tuple[str, tuple[Part, ...]]]:
    """Each column's term, and the parts of which it is the product."""
    spanned: set[tuple[frozenset[Node], ...]] = set()
    plan: list[tuple[str, tuple[Part, ...]]] = []
    for term in terms:
        title = ":".join(map(str, term)) or "Intercept"
        for parts in _products(term, on, spanned):
            width = len(plan) + prod(map(len, parts))
            if width > MOST_COLUMNS or width * len(on.data) > MOST_ENTRIES:
                raise InputError(
                    f"'{title}' takes the model to {width:,} columns on {len(on.data):,} rows; the limits "
                    f"are {MOST_COLUMNS:,} columns and {MOST_ENTRIES:,} entries. If it is an id, it "
                    f"belongs after a bar, as in (1 | {title})."
                )
            plan += [(title, chosen[::-1]) for chosen in product(*parts[::-1])]
    return plan


def build_matrix(terms: Sequence[Term], on: Evaluator) -> Matrix:
    """Build the columns of `terms`, refusing an oversized matrix before allocating it."""
    plan = plan_columns(terms, on)
    values = np.empty((len(on.data), len(plan)), order="F")
    for column, (_, chosen) in enumerate(plan):
        values[:, column] = part_column(on, *chosen[0][1:]) if chosen else 1.0
        for _, variable, index in chosen[1:]:
            with np.errstate(all="ignore"):
                values[:, column] *= part_column(on, variable, index)
    names = [":".join([part[0] for part in chosen]) or "Intercept" for _, chosen in plan]
    if len(set(names)) < len(names):
        name = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two columns of the model would both be called '{name}'. Keep one, or rename it.")
    return Matrix(values, tuple(names), tuple(title for title, _ in plan))

"""Type II and III tests of each term, stated on cell means so that the coding of factors does not matter.

As in lmerTest, a term is contained in another that has the same covariates and more factors.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.data.columns import Factor
from mlstats.errors import InputError, listing
from mlstats.formula.call import Columns, Variable
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Term
from mlstats.model.design import Design
from mlstats.model.inference import Inference
from mlstats.model.summaries.columns import FixedPart, title_of, with_codes

AnovaType = Literal[2, 3]
_COLUMNS = {"statistic": float, "df": "Int64", "denominator_df": float, "p_value": float}
_COLLINEAR = 1e-7


def _covariates(part: FixedPart, term: Term) -> frozenset[Node]:
    return frozenset(term) - part.factors(term).keys()


def _containing(part: FixedPart, term: Term) -> list[Term]:
    same = [other for other in part.terms if _covariates(part, other) == _covariates(part, term)]
    return [other for other in same if set(term) < set(other)]


def _effects(part: FixedPart, term: Term) -> Iterator[tuple[Node, ...]]:
    """The sets of a term's factors whose interaction no earlier term has. The overall mean is no effect."""
    factors = list(part.factors(term))
    covariates = _covariates(part, term)
    earlier = [
        other for other in part.terms[: part.terms.index(term)] if _covariates(part, other) == covariates
    ]
    for size in range(0 if covariates else 1, len(factors) + 1):
        for subset in combinations(factors, size):
            if not any(set(subset) <= set(other) for other in earlier):
                yield subset


def _sorted_levels(factor: Factor) -> Ints:
    """The levels in an order that no choice of reference changes; F's denominator df depends on it."""
    numbers = Factor(np.arange(len(factor.levels)), factor.levels).as_numbers()
    return np.argsort(np.array(factor.levels, dtype=str) if np.isnan(numbers).any() else numbers)


def _size(value: Variable) -> int:
    if isinstance(value, Factor):
        return len(value.levels)
    return len(value.suffixes) if isinstance(value, Columns) else 1


def _in_state(value: Variable, states: Ints) -> Variable:
    """A factor at some of its levels, or a covariate with one of its columns at 1."""
    if isinstance(value, Factor):
        return with_codes(value, states)
    if isinstance(value, Columns):
        return Columns(np.eye(len(value.suffixes))[states], value.suffixes)
    return np.ones(len(states))


def _cells(part: FixedPart, term: Term, order: list[Node]) -> Floats:
    """The term's own columns in each of its cells; the first variable of `order` changes slowest."""
    states = np.indices([_size(part.variables[each]) for each in order]).reshape(len(order), -1)
    by_variable = dict(zip(order, states, strict=True))
    given = {
        variable: _in_state(value, by_variable.get(variable, 0 * states[0]))
        for variable, value in part.variables.items()
    }
    return part.at(pd.DataFrame(index=range(states.shape[1])), given).values * part.columns_of(term)


def _comparison(value: Variable, compared: bool) -> Floats:
    """Each level against the first, or the mean of the levels; for a covariate, each of its columns."""
    each = np.eye(_size(value))
    if not isinstance(value, Factor):
        return each
    order = _sorted_levels(value)
    return each[order[1:]] - each[order[0]] if compared else each.mean(axis=0, keepdims=True)


def _type_three(part: FixedPart, term: Term) -> Floats:
    """The term's contrasts, averaged equally over other factors, with other covariates at zero."""
    covariates = _covariates(part, term)
    hypothesis = [np.zeros((0, len(part.matrix.names)))]
    for factors in _effects(part, term):
        own = [each for each in term if each in factors or each in covariates]
        shares = []
        for other in part.terms:
            if set(own) <= set(other) and _covariates(part, other) == covariates:
                order = list(dict.fromkeys([*own, *other]))
                weights = reduce(np.kron, [_comparison(part.variables[each], each in own) for each in order])
                shares.append(weights @ _cells(part, other, order))
        hypothesis.append(np.sum(shares, axis=0))
    return np.vstack(hypothesis)


def _plain_columns(part: FixedPart, term: Term) -> Iterator[Floats]:
    """The term's columns for the data, as treatment contrasts in the order of `_sorted_levels`."""
    for factors in _effects(part, term):
        product = np.ones((len(part.weights), 1))
        for variable in term:
            value = part.variables[variable]
            if not isinstance(value, Factor):
                own = value.values if isinstance(value, Columns) else value[:, None]
            elif variable in factors:
                own = (value.codes[:, None] == _sorted_levels(value)[1:]).astype(float)
            else:
                continue
            product = (own[:, :, None] * product[:, None, :]).reshape(len(own), -1)
        yield product


class _TypeTwo:
    """Each term given all those that do not contain it, by Gram-Schmidt on the reduced rows."""

    def __init__(self, part: FixedPart, weights: Floats) -> None:
        self._part = part
        empty = np.zeros((len(part.weights), 0))
        blocks = [np.hstack([empty, *_plain_columns(part, term)]) for term in part.terms]
        columns = np.hstack([*blocks, part.matrix.values])
        if any(not _covariates(part, term) for term in part.terms):  # the model has an overall mean
            columns -= np.average(columns, axis=0, weights=weights)
        reduced = np.linalg.qr(columns * np.sqrt(weights)[:, None], mode="r")
        *plain, self._fitted = np.hsplit(reduced, np.cumsum([block.shape[1] for block in blocks]))
        self._plain = dict(zip(part.terms, plain, strict=True))

    def hypothesis(self, term: Term) -> tuple[Floats, int]:
        """The rows to test, and how many more there would be if no column were collinear."""
        later = [term, *_containing(self._part, term)]
        basis = np.zeros((len(self._fitted), 0))
        rows = []
        for other in [*(other for other in self._part.terms if other not in later), term]:
            for column in self._plain[other].T:
                left = column - basis @ (basis.T @ column)
                left -= basis @ (basis.T @ left)
                if (length := np.linalg.norm(left)) > _COLLINEAR * np.linalg.norm(column):
                    basis = np.column_stack([basis, left / length])
                    if other == term:
                        rows.append(left @ self._fitted / length**2)
        return np.reshape(rows, (-1, self._fitted.shape[1])), self._plain[term].shape[1] - len(rows)


def _estimable_rows(part: FixedPart, term: Term, rows: Floats) -> Floats:
    """A term within an interaction is tested whole or not at all; any other, as far as it can be."""
    if part.estimable(rows).all():
        return rows
    if _containing(part, term):
        return rows[:0]
    directions, sizes, _ = np.linalg.svd(part.unestimable_part(rows))
    return np.asarray(directions[:, (sizes > _COLLINEAR * sizes[0]).sum() :].T @ rows)


def _origin_note(part: FixedPart, term: Term) -> list[str]:
    larger = [other for other in part.terms if set(term) < set(other)]
    zeros = dict.fromkeys(
        str(each) for other in larger for each in other if each in _covariates(part, other) - set(term)
    )
    return [f"tested where {listing(zeros)} {'is' if len(zeros) == 1 else 'are'} 0"] if zeros else []


def _test(part: FixedPart, inference: Inference, term: Term, rows: Floats, lost: int) -> dict[str, object]:
    if not len(rows):
        return {"note": "not estimable: a cell is empty, or other terms explain it"}
    try:
        test = inference.wald_test(part.contrasts(rows))
    except InputError as error:
        return {"note": f"not tested. {error}".removesuffix(".")}
    notes = _origin_note(part, term)
    if lost:
        notes.append(f"only {test.df} of its {test.df + lost} df are estimable")
    if part.design.level_one.responses:
        notes.append("all the responses together")
    return {name: getattr(test, name) for name in _COLUMNS} | {"note": "; ".join(notes)}


def anova_table(design: Design, inference: Inference, type: int) -> pd.DataFrame:
    """A row for each term but the intercept."""
    if type not in (2, 3):
        raise InputError(f"type must be 2 or 3, not {type!r}. For terms in turn, use likelihood_ratio_test.")
    part = FixedPart(design)
    tests = []
    terms = [term for term in part.terms if term]
    contained = [term for term in terms if type == 2 and _containing(part, term)]  # the types differ in these
    equations = range(len(part.equations))
    second = [_TypeTwo(part, part.weights_in(equation)) for equation in equations] if contained else []
    for term in terms:
        if term in contained:
            found = [own.hypothesis(term) for own in second]
        else:
            found = [(_type_three(part, term), 0)] * len(equations)
        sums = [part.sums(rows, equation) for equation, (rows, _) in enumerate(found)]
        distinct = 1 if np.array_equal(sums[0], sums[-1]) else len(sums)  # ordinal equations share theirs
        whole = np.vstack(sums[:distinct])
        rows = _estimable_rows(part, term, whole)
        lost = len(whole) - len(rows) + sum(count for _, count in found[:distinct])
        tests.append({"term": title_of(term), **_test(part, inference, term, rows, lost)})
    return pd.DataFrame(tests, columns=["term", *_COLUMNS, "note"]).astype(_COLUMNS)

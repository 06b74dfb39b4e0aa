"""Evaluate the deviance of some responses at some points.

Where level 1 has parameters beyond its scale, each point has its own cross-products, and the score and the
information of those parameters come from the rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mlstats.arrays import Flags, Floats, Ints
from mlstats.model.crossed.likelihood import (
    AVERAGE_INFORMATION,
    EFFECTS,
    FACTOR,
    TRACES,
    conditional_blocks,
    evaluate,
    explained_roots,
    times_covariance,
)
from mlstats.model.crossed.problem import Problem
from mlstats.model.crossed.products import half_forms, to_effects, to_rows
from mlstats.model.crossed.records import Records, as_doubles, new_records
from mlstats.model.crossed.steps import profile_scale
from mlstats.model.crossed.workspace import Products
from mlstats.model.structures.innovations import Whitening

# What an evaluation is for.
DEVIANCE = FACTOR
SCORE = FACTOR | EFFECTS | TRACES
STEP = SCORE | AVERAGE_INFORMATION
_ONE = np.ones(1, dtype=bool)


class Conditional(NamedTuple):
    """The effects given the data and the parameters, on the internal scale."""

    effects: Floats  # (effects,)
    errors: Floats  # (rows,)
    blocks: Floats  # the effects' covariance, laid out as Z'QZ is
    diagonal: Ints  # (units,) the offset there of each unit's own block


class Objective:
    """The deviance of (fits, rows) internal responses, or of one for all the points. It serves one thread."""

    def __init__(self, problem: Problem, reml: bool, responses: Floats) -> None:
        self.problem = problem
        self.reml = bool(reml)
        self._responses = responses
        self._work = problem.new_workspace()
        if not problem.errors.count:
            reduced = problem.response_products(responses, responses / problem.errors.base)
            self._products = Products(*problem.shared_products, reduced)

    def at(self, points: Floats, purpose: int) -> Records:
        """Evaluate at each of the (fits, k) points."""
        records = new_records(points, self.problem.width - 1)
        self.fill(records, np.ones(len(records), dtype=bool), purpose)
        return records

    def fill(self, records: Records, active: Flags, purpose: int) -> None:
        """Evaluate the `active` records at their points."""
        problem = self.problem
        if problem.errors.count:
            for fit in np.flatnonzero(active):
                self._fill_structured(
                    records[fit : fit + 1], self._responses[fit % len(self._responses)], purpose
                )
        else:
            self._run(records, active, purpose)
        residual_df = float(problem.residual_df(self.reml))
        profile_scale(as_doubles(records), active, problem.size, residual_df, problem.errors.profiled)

    def _run(self, records: Records, active: Flags, stages: int) -> None:
        problem = self.problem
        structure = (problem.layout, problem.pattern, problem.nodes, problem.placement)
        evaluate(
            *structure,
            self._products,
            self._work,
            self.reml,
            stages,
            problem.size,
            active,
            as_doubles(records),
        )

    def _reduce(self, whitening: Whitening, response: Floats) -> None:
        """Form the cross-products for Q = U'U."""
        problem = self.problem
        own = whitening.coefficients
        pairs, entry = problem.errors.entries
        precision = np.bincount(entry.ravel(), (own[:, :, None] * own[:, None, :]).ravel(), len(pairs.others))
        weighted = whitening.transposed_times(whitening.times(np.vstack([problem.fixed.T, response])))
        reduced = problem.response_products(response[None], weighted[-1:])
        self._products = Products(*problem.products_of(precision.astype(float), weighted[:-1]), reduced)

    def _fill_structured(self, record: Records, response: Floats, purpose: int) -> None:
        point = record["point"][0, self.problem.bounded :]
        with np.errstate(all="ignore"):
            try:
                whitening = self.problem.errors.whitening(point)
            except np.linalg.LinAlgError:  # a correlation of one
                record["log_determinant"] = np.nan
                return
            self._reduce(whitening, response)
            self._run(record, _ONE, purpose & (FACTOR | EFFECTS))
            record["log_determinant"] -= 2 * np.log(whitening.coefficients[:, -1]).sum()
            if purpose & TRACES and np.isfinite(record["log_determinant"][0]):
                self._differentiate(record, response, whitening, bool(purpose & AVERAGE_INFORMATION))

    def _remainders(self, response: Floats) -> tuple[Floats, Floats]:
        """After `EFFECTS`, the effects' best fit to each column of [X y] over its root, and what that leaves.

        The second is (p + 1, rows): R V⁻¹ X over the root of X'V⁻¹X, and then the errors.
        """
        problem = self.problem
        root = self._work.root
        fitted = self._work.solved.copy()
        times_covariance(problem.layout, self._work, fitted)
        columns = lapack.dtrtri(root, lower=True)[0] @ np.vstack([problem.fixed.T, response])
        remainders = columns - to_rows(problem.rows, fitted.T)
        remainders[-1] *= root[-1, -1]
        return fitted[:, -1] * root[-1, -1], remainders

    def _conditional_blocks(self, record: Records) -> tuple[Floats, Ints]:
        problem = self.problem
        self._run(record, _ONE, TRACES)
        blocks = np.empty(problem.pattern.offsets[-1])
        diagonal = np.empty(len(problem.layout.level), dtype=np.int64)
        conditional_blocks(problem.layout, problem.pattern, problem.placement, self._work, blocks, diagonal)
        return blocks, diagonal

    def _differentiate(
        self, record: Records, response: Floats, whitening: Whitening, information: bool
    ) -> None:
        """Complete the score, and perhaps the information.

        With M the covariance of the fitted values given the data, a parameter of Q = U'U moves the log
        determinants by tr(M dQ) - 2 d log |U|, and y'Py by e' dQ e.
        """
        problem = self.problem
        own = whitening.coefficients
        slopes = problem.errors.derivatives(record["point"][0, problem.bounded :], whitening)
        remainders = self._remainders(response)[1]
        whitened = whitening.times(remainders)
        moved = np.array([slope.times(remainders[-1]) for slope in slopes])
        record["quadratic"][0, problem.bounded :] = -2 * moved @ whitened[-1]
        if information:
            pulled = np.vstack([slope.transposed_times(whitened[-1:]) for slope in slopes])
            of_effects = whitening.times(to_rows(problem.rows, self._work.variates[0].T))
            variates = np.vstack([of_effects, -moved - whitening.solve(pulled, transposed=True)])
            explained = np.ascontiguousarray(to_effects(problem.rows, whitening.transposed_times(variates)).T)
            explained_roots(problem.layout, problem.nodes, self._work, explained)
            by_fixed = whitened[:-1] @ variates.T
            record["information"] = variates @ variates.T - explained.T @ explained - by_fixed.T @ by_fixed

        halves = half_forms(problem.rows, problem.pairs, problem.pattern, self._conditional_blocks(record)[0])
        halves = halves[problem.errors.entries[1]]
        gradient = np.einsum("rab,rb->ra", halves + halves.mT, own)  # half that by U's coefficients
        if self.reml:
            gradient += np.einsum("cra,cr->ra", remainders[:-1, whitening.windows], whitened[:-1])
        gradient[:, -1] -= 1 / own[:, -1]
        record["trace"][0, problem.bounded :] = [
            2 * np.vdot(gradient, slope.coefficients) for slope in slopes
        ]

    def conditional(self, point: Floats) -> Conditional:
        """The effects and errors of the first response at a point."""
        record = self.at(point[None], FACTOR | EFFECTS)
        effects, remainders = self._remainders(self._responses[0])
        return Conditional(effects, remainders[-1], *self._conditional_blocks(record))

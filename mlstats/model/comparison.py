"""The likelihood-ratio test of two fits, and whether one is a restriction of the other."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats, Ints
from mlstats.errors import InputError
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import Design, known_variances, overall_weights, variance_groups
from mlstats.model.estimate import Estimate
from mlstats.model.inference import Test
from mlstats.model.parameters import describe_parameters
from mlstats.model.result import Fit, refuse_pooled
from mlstats.model.solvers import solve
from mlstats.model.spans import (
    Part,
    covariances,
    draw_probes,
    equation_rows,
    images,
    known_image,
    level_one_parts,
    level_parts,
)
from mlstats.notes import Note

_APART = 1e-7  # share of a matrix that lies outside a span, as for collinear columns
_NEGATIVE = 1e-6
_DIRECTIONS = 12


@dataclass(frozen=True)
class Nesting:
    """How a smaller model lies within a larger."""

    order: Ints  # the larger's row for each of the smaller's
    on_boundary: bool  # whether it makes one of the larger's covariance matrices singular


def _same(a: Floats | None, b: Floats | None, order: Ints) -> bool:
    return a is b if a is None or b is None else np.allclose(a, b[order], rtol=1e-12, atol=0)


def _row_labels(design: Design) -> pd.Index:
    """With several responses, a value is labelled by its row and its response."""
    if (responses := design.level_one.responses) is None:
        return design.data.index
    return pd.Index(list(zip(design.data.index, np.array(responses.names)[responses.which], strict=True)))


def _matching_rows(small: Design, large: Design) -> Ints:
    """The rows of `large` in the order of `small`'s; the data may have been sorted between the fits."""
    rows = len(small.response)
    indexes = [_row_labels(small), _row_labels(large)]
    orders = [np.arange(rows)] if len(large.response) == rows else []
    if orders and all(index.is_unique and len(index) == rows for index in indexes):
        by_label = indexes[1].get_indexer(indexes[0])
        orders += [by_label] if (by_label >= 0).all() else []
    for order in orders:
        pairs = [
            (small.response, large.response),
            (small.trials, large.trials),
            (overall_weights(small), overall_weights(large)),
        ]
        if all(_same(a, b, order) for a, b in pairs):
            return order
    raise InputError(
        f"The two models must have the same response, rows and weights; they use {rows:,} and "
        f"{len(large.response):,} rows. Drop rows with missing values before fitting both."
    )


def _spans(columns: Floats, others: Floats) -> bool:
    """Whether `others` are combinations of `columns`."""
    return all(kept < columns.shape[1] for kept in orthonormal_basis(np.hstack([columns, others])).kept)


def _fixed_part_within(small: Design, large: Design, order: Ints) -> bool:
    rows = np.arange(len(order))
    columns = equation_rows(small, small.fixed, rows)
    if small.offset is not None or large.offset is not None:
        shift = 0.0 if small.offset is None else small.offset
        shift = shift - (0.0 if large.offset is None else large.offset[:, order])
        columns = np.column_stack([columns, np.ravel(shift)])
    return _spans(equation_rows(large, large.fixed, order), columns)


def _parts_within(few: list[Part], many: list[Part], shift: Floats) -> tuple[bool, bool]:
    """Whether `many` give every matrix that `few` and `shift` do, and whether that takes a singular block."""
    if not many:
        return not few and not shift.any(), False
    generator = np.random.default_rng(0)
    inside = shift + sum(part.image(np.eye(len(part.forms))) for part in few)
    edges = [  # matrices of rank 1, of which all others are sums
        part.image(np.outer(direction, direction))
        for part in few
        for direction in generator.normal(size=(_DIRECTIONS if len(part.forms) > 1 else 1, len(part.forms)))
    ]
    targets = np.column_stack([inside, shift, *edges])
    columns = images(many)
    values, _, rank, _ = np.linalg.lstsq(columns, targets, rcond=1e-11)
    if (np.linalg.norm(targets - columns @ values, axis=0) > _APART * np.linalg.norm(targets, axis=0)).any():
        return False, False
    if rank < columns.shape[1]:  # other values would do as well, so their signs say nothing
        return True, True
    least = np.array(
        [min(np.linalg.eigvalsh(own)[0] for own in covariances(many, each)) for each in values.T]
    )
    margin = _NEGATIVE * np.abs(values).max(axis=0)
    return bool((least >= -margin).all()), bool(least[0] < margin[0])


def _log_variance_columns(design: Design, rows: Ints) -> Floats:
    level_one = design.level_one
    columns = 1.0 * (variance_groups(design)[rows, None] == np.flatnonzero(level_one.estimated))
    return (
        columns
        if level_one.log_variance is None
        else np.hstack([columns, level_one.log_variance.values[rows]])
    )


def _errors_within(small: Design, large: Design, order: Ints) -> bool:
    """Compare level-1 structures that are not linear: their series, and their variances on the log scale."""
    few = small.level_one
    many = large.level_one
    rows = np.arange(len(order))
    if few.series is not None:
        if many.series is None or np.ptp(few.series.times - many.series.times[order]):
            return False
        units = np.column_stack([few.series.grouping.codes, many.series.grouping.codes[order]])
        if not len(np.unique(units, axis=0)) == few.series.grouping.units == many.series.grouping.units:
            return False
    if few.responses is not None and many.responses is None:
        return False
    shift = np.log(known_variances(small) / known_variances(large)[order])
    return _spans(
        _log_variance_columns(large, order), np.column_stack([_log_variance_columns(small, rows), shift])
    )


def _random_part_within(small: Design, large: Design, order: Ints) -> tuple[bool, bool]:
    """As `_parts_within`, for the whole covariance matrix of the rows."""
    rows = np.arange(len(order))
    family = small.family
    count = sum(len(own.all) - own.n_fixed for own in map(describe_parameters, (small, large)))
    probes = draw_probes(len(rows) * family.n_equations, count)
    few = level_parts(small, rows, probes)
    many = level_parts(large, order, probes)
    if few is None or many is None:
        return False, False
    no_shift = np.zeros(probes.shape[1] ** 2)
    if family.name != "gaussian":
        return _parts_within(few, many, no_shift)
    if small.level_one.log_variance is None and small.level_one.series is None:
        known = known_image(small, rows, probes)
        shift = known - known_image(large, order, probes)
        within, singular = _parts_within(
            few + level_one_parts(small, rows, probes, curved=False),
            many + level_one_parts(large, order, probes, curved=False),
            shift / np.linalg.norm(shift)
            if np.linalg.norm(shift) > _APART * np.linalg.norm(known)
            else no_shift,
        )
        if within or large.level_one.log_variance is None:
            return within, singular
    return _parts_within(few, many, no_shift) if _errors_within(small, large, order) else (False, False)


def require_restriction(small: Design, large: Design) -> Nesting:
    """Refuse a pair unless `small` is `large` with restrictions, on the same data."""
    families = [(own.family.name, own.family.link, own.family.categories) for own in (small, large)]
    undispersed = (small.family.name, large.family.name) == ("poisson", "negative_binomial")
    if families[0] != families[1] and not undispersed:
        raise InputError(
            "The two models must have the same family, link and categories, or their deviances cannot be "
            "compared by a likelihood-ratio test."
        )
    order = _matching_rows(small, large)
    within, singular = _random_part_within(small, large, order)
    if not (within and _fixed_part_within(small, large, order)):
        part = "fixed" if within else "random"
        raise InputError(
            f"'{small.formula.text}' is not a restriction of '{large.formula.text}' in its {part} part, so a "
            "likelihood-ratio test does not apply. Compare their AIC under ML instead."
        )
    effects = [sum(len(level.effects) for level in own.levels) for own in (small, large)]
    return Nesting(order, undispersed or (singular and effects[1] > effects[0]))


def approximated_alike(small: Estimate, large: Estimate) -> tuple[Estimate, list[Note]]:
    """Refit the smaller of two discrete models, if need be, so that the errors of their deviances cancel."""
    asked = [own.design.quadrature if own.design.nested else 1 for own in (small, large)]
    if not small.quadrature or asked[0] == asked[1]:
        return small, []
    message = "The smaller model was refitted with the larger's approximation to the likelihood."
    return solve(replace(small.design, quadrature=asked[1]), reml=False), [Note("refitted", message)]


def likelihood_ratio_test(first: Fit, second: Fit) -> Test:
    """Test the smaller of two nested fits against the larger, as lme4's `anova` does.

    REML fits are refitted by ML unless they share their fixed part.

    Examples:
        >>> exam = mlstats.example("exam")
        >>> smaller = mlstats.fit("exam ~ reading + (1 | school)", exam)
        >>> larger = mlstats.fit("exam ~ reading + sex + (1 | school)", exam)
        >>> round(mlstats.likelihood_ratio_test(smaller, larger).statistic, 1)
        27.2
    """
    for fit in (first, second):
        refuse_pooled(fit, "A likelihood-ratio test")
    if not isinstance(first, Fit) or not isinstance(second, Fit):
        raise InputError("likelihood_ratio_test takes two results of mlstats.fit.")
    small, large = sorted((first, second), key=lambda fit: fit.n_parameters)
    nesting = require_restriction(small._design, large._design)
    df = large.n_parameters - small.n_parameters
    if df == 0:
        raise InputError("The two models are the same, so there is nothing to test.")
    smaller, notes = approximated_alike(small._estimate, large._estimate)
    optima = [smaller, large._estimate]
    same_fixed = np.array_equal(small._design.fixed.values, large._design.fixed.values[nesting.order])
    if any(optimum.reml for optimum in optima) and not (same_fixed and small.method == large.method):
        optima = [optimum.solver.estimate(reml=False) for optimum in optima]
        notes.append(
            Note("refitted", "Both models were refitted by ML, since their REML criteria cannot be compared.")
        )
    if not all(optimum.converged for optimum in optima):
        notes.append(Note("not_converged", "A fit did not converge: do not rely on this test."))
    if any(optimum.unidentified.any() for optimum in optima):
        notes.append(
            Note(
                "not_identified",
                "The data cannot determine every parameter, so the degrees of freedom are too many.",
            )
        )
    if nesting.on_boundary:
        notes.append(
            Note(
                "boundary_test",
                "A variance of zero is on the boundary, so this chi-square p-value is too large, "
                "often twofold.",
            )
        )
    statistic = max(optima[0].deviance - optima[1].deviance, 0.0)
    return Test("likelihood ratio", statistic, df, np.inf, float(special.chdtrc(df, statistic)), tuple(notes))

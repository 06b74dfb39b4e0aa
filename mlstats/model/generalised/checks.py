"""What is refused before a generalised fit, and what is noted after it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from mlstats.arrays import Floats
from mlstats.data.units import constant_within
from mlstats.errors import InputError, listing
from mlstats.model.conditioning import Basis
from mlstats.model.design import Design, overall_weights
from mlstats.model.estimate import Estimate
from mlstats.model.families.equations import dispersion_in
from mlstats.model.family import Discrete
from mlstats.model.generalised.laplace import Mode
from mlstats.model.generalised.layout import stacked_basis
from mlstats.model.generalised.optimum import Optimum, on_boundary, runaway
from mlstats.model.generalised.problem import Problem
from mlstats.model.identification import identify
from mlstats.notes import Note

_SURPRISE = 3.3  # standard deviations, which chance exceeds once in 2,000 times
_OVERDISPERSED = 1.2
_EXCESS_ZEROS = 1.1
_LITTLE_INFORMATION = 2.0  # about that of ten binary rows, or of a total count of two
_WIDE_POSTERIOR = 0.05  # a variance on the link's scale, within which any likelihood is nearly normal
_UNSETTLED = 0.1  # standard errors
_NODES, _WEIGHTS = special.roots_hermitenorm(7)


class Conditional(NamedTuple):
    """The effects given the data, as Laplace's approximation has them."""

    mode: Mode
    inverse: Floats  # their covariance, stored as the factor is
    variances: Floats  # of each sorted row's first predictor


def _require_variation(design: Design, family: Discrete, counted: Floats | None) -> None:
    present = slice(None) if counted is None else counted > 0
    response = design.response[present]
    name = design.formula.response
    if design.trials is not None:
        empty = not response.any() or np.array_equal(response, design.trials[present])
    else:
        empty = np.ptp(response) == 0 if family.categories else not response.any()
    if empty:
        value = family.categories[int(response[0])] if family.categories else "at one end of its range"
        raise InputError(f"The response '{name}' is {value} in every row, so there is nothing to model.")
    if not family.categories and not family.dispersion:
        return
    for level in design.levels:
        if level.membership is not None or "Intercept" not in map(family.source_column, level.effects):
            continue
        if level.grouping.units == len(design.response):
            raise InputError(
                f"'{level.name}' has one row per group, so its variance cannot be told from that of a "
                f"{family.name} response. Remove its random term."
            )
        if family.categories and constant_within(level.grouping.codes[present], response):
            raise InputError(
                f"The response '{name}' never varies within '{level.name}', so the variance between its "
                f"units is infinite. Model it with one row for each {level.name}."
            )


def identified(design: Design, family: Discrete) -> tuple[Design, Basis]:
    """Check a design and drop its collinear columns; return it with a basis for those that are left."""
    counted = overall_weights(design)
    _require_variation(design, family, counted)
    if not design.nested and any(level.weights is not None for level in design.levels):
        raise InputError("Only nested levels can have weights. Weight the rows, or remove the crossed term.")
    if not design.fixed.names and not design.levels and not family.dispersion:
        raise InputError(f"'{design.formula.text}' has no term to estimate.")
    if family.plain:
        return identify(design)
    design = replace(identify(replace(design, fixed=design.fixed.select([])))[0], fixed=design.fixed)
    basis = stacked_basis(design.fixed, family, counted)
    if lost := [name for i, name in enumerate(design.fixed.names) if i not in basis.kept]:
        note = Note(
            "collinear", f"Dropped {listing(lost, most=30)}: constant, or collinear with earlier columns."
        )
        design = replace(design, fixed=design.fixed.select(basis.kept), notes=(*design.notes, note))
    return design, basis


def _search_notes(estimate: Estimate) -> Iterator[Note]:
    terms = np.array(estimate.parameters.terms)
    p = estimate.parameters.n_fixed
    if not estimate.converged:
        message = "The search did not converge: do not use these estimates. Simplify the random part."
        if estimate.design.family.name == "ordinal" and any(
            "|" in term and ":" in term for term in terms[:p]
        ):
            message += " Thresholds may be crossing: relax fewer terms, or merge rare grades."
        yield Note("not_converged", message)
    if (separating := terms[:p][estimate.unidentified[:p]]).size:
        yield Note(
            "separation",
            "The response is predicted perfectly in some rows (separation), by "
            f"{listing(separating, most=10)}. The likelihood keeps rising as those coefficients go to "
            "infinity, so their values mean nothing, and they have no standard errors. Merge rare "
            "categories, or drop the term.",
        )
    if flat := [
        own for own in terms[p:][estimate.unidentified[p:]] if own not in estimate.design.unidentified
    ]:
        yield Note(
            "not_identified",
            f"The data cannot determine {'; '.join(flat)}: other values fit equally well. A random slope "
            "needs a variable that varies within groups, and groups with enough rows.",
        )


def _boundary_notes(problem: Problem, optimum: Optimum) -> Iterator[Note]:
    zero = on_boundary(problem, optimum.search)
    if zero[problem.n_fixed : problem.n_linear].any():
        yield Note(
            "no_overdispersion",
            f"{problem.family.dispersion} is on its boundary, infinity: the counts vary no more than Poisson "
            "counts do. Use family='poisson', which gives the same fit.",
        )
    for block in problem.layout.blocks:
        level = problem.design.levels[block.level].name
        if runaway(problem, optimum.search)[block.parameters].any():
            yield Note(
                "runaway_variance",
                f"The effects of '{level}' are so large that they alone predict the response, and their "
                "variance may have no finite estimate. Do not use this fit: simplify the random part.",
            )
        elif zero[problem.n_linear :][block.parameters].any():
            what = (
                f"The variance of {block.effects[0]} at the level '{level}' is zero"
                if len(block.effects) == 1
                else f"The covariance matrix of {listing(block.effects)} at the level '{level}' is singular"
            )
            yield Note(
                "singular",
                f"{what}, on the boundary. Its standard errors and intervals do not hold there: use a "
                "profile or a bootstrap test, or simplify the random part.",
            )


def _approximation_notes(problem: Problem, optimum: Optimum, conditional: Conditional) -> Iterator[Note]:
    """Laplace's approximation fails where a unit's rows say little and its effect is uncertain."""
    layout = problem.layout
    mode = conditional.mode
    small = []
    weights = problem.sample.weights.rows
    for level, tier, points in zip(problem.design.levels, layout.tiers, optimum.points, strict=True):
        if points > 1 or (problem.design.quadrature == "auto" and layout.nested and not optimum.unsettled):
            continue
        curvature = mode.rows.curvature[0, 0].sum() / (1.0 if weights is None else weights.mean())
        information = curvature / len(tier.units)
        variance = (mode.root[tier.entries] ** 2).sum() / problem.family.n_random
        if information < _LITTLE_INFORMATION and variance / (1 + variance * information) > _WIDE_POSTERIOR:
            small.append(level.name)
    if small:
        if problem.design.quadrature != "auto" and layout.nested:
            remedy = "Use quadrature='auto'."
        else:
            reason = "is not feasible with so many effects" if layout.nested else "needs nested levels"
            remedy = f"Quadrature {reason}, but a parametric bootstrap estimates the bias."
        yield Note(
            "laplace_biased",
            f"The units of {listing(map(repr, small))} are too small for Laplace's approximation: their "
            f"variance, and the size of the coefficients, are likely to be underestimated. {remedy}",
        )
    elif _UNSETTLED < optimum.unsettled < np.inf:
        yield Note(
            "quadrature_unsettled",
            f"The last quadrature points added moved the estimates by {optimum.unsettled:.2g} standard "
            "errors, and more would take long. Set quadrature to a larger number to check the answer.",
        )


def _count_notes(estimate: Estimate, problem: Problem, conditional: Conditional) -> Iterator[Note]:
    """Compare the spread of counts, and their zeros, with what the fit expects given the effects."""
    family = problem.family
    sample = problem.sample
    predictor = conditional.mode.predictors[:1]
    given = (sample.trials, dispersion_in(estimate.parameters, estimate.values))
    mean, variance = family.moments(predictor, *given)
    usable = variance > 1e-8
    if sample.trials is not None:
        usable &= sample.trials > 1
    if not usable.any():
        return
    df = (1 - variance * conditional.variances)[usable].sum() - problem.n_fixed
    if not family.dispersion and df > 1:
        ratio = float(((sample.response - mean)[usable] ** 2 / variance[usable]).sum() / df)
        error = np.sqrt((2 + 1 / variance[usable]).sum()) / df  # by the kurtosis of Poisson counts
        if ratio > max(_OVERDISPERSED, 1 + _SURPRISE * error):
            remedy = "Add" if sample.trials is not None else "Use family='negative_binomial', or add"
            yield Note(
                "overdispersion",
                f"The counts vary {ratio:.2f} times as much as the {family.name} family allows "
                f"(overdispersion), so standard errors are too small. {remedy} a random intercept for each "
                "row.",
            )
    spread = np.sqrt(conditional.variances.clip(0))
    chances = np.zeros(len(mean))
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        chances += weight * np.asarray(family.chance_of_zero(predictor + node * spread, *given))
    zeros = int((sample.response == 0).sum())
    expected = chances.sum()
    if zeros > max(_EXCESS_ZEROS * expected, expected + 2 + _SURPRISE * np.sqrt(chances @ (1 - chances))):
        yield Note(
            "excess_zeros",
            f"{zeros:,} counts are zero, where the model expects {expected:,.0f}. If some rows could not "
            "have had a count, model whether there is any (family='binomial') apart from how many.",
        )


def notes_on(estimate: Estimate, problem: Problem, optimum: Optimum, conditional: Conditional) -> list[Note]:
    """All that the solver has to say of a fit."""
    notes = [
        *_search_notes(estimate),
        *_boundary_notes(problem, optimum),
        *_approximation_notes(problem, optimum, conditional),
    ]
    if not problem.family.categories and estimate.converged and not problem.design.weighted:
        notes += _count_notes(estimate, problem, conditional)
    return notes

"""Allocate one chain's arrays, and move values between the user's rows and its blocks."""

import math
from typing import Any

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.bayes.gibbs.regression import Block, Coefficients, Regression, Tier, make_regression
from mlstats.bayes.measurement.columns import effect_map, states_of
from mlstats.bayes.measurement.error_model import PRIOR_SD
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.measurement.priors import RESIDUAL_TERM
from mlstats.bayes.measurement.variables import UNMEASURED
from mlstats.bayes.sampler.layout import LogitEffects, Rows
from mlstats.compiled.lanes import LANES, lane_array
from mlstats.model.design import Level

_IMPOSSIBLE = -1e30  # the log of a probability of zero


class Blocks:
    """Each row's block and lane, with the rows of a lowest unit together."""

    def __init__(self, codes: Ints, units: int = 0) -> None:
        counts = np.bincount(codes, minlength=units)
        order = np.argsort(codes, kind="stable")
        self.unit_start = np.cumsum([0, *-(-counts // LANES)])
        slots = np.empty_like(codes)
        slots[order] = np.arange(len(codes)) - (np.cumsum(counts) - counts)[codes[order]]
        self.unit = codes
        self.places = slots + LANES * self.unit_start[codes]  # in a flattened array of one column
        self.block, self.lane = np.divmod(self.places, LANES)

    def pack(self, values: Any) -> Floats:
        """Put (rows, ...) values in (blocks, columns, lanes), padded with zeros."""
        values = np.reshape(values, (len(values), math.prod(np.shape(values)[1:])))
        blocks = self.unit_start[-1]
        columns = values.shape[1]
        packed = lane_array(blocks * columns).reshape(blocks, columns, LANES)
        packed[self.block, :, self.lane] = values
        return packed

    def unpack(self, packed: Floats) -> Floats:
        """The inverse, as (rows, columns)."""
        return packed[self.block, :, self.lane]


def lowest_units(model: Model) -> Ints:
    """Each row's lowest unit; a model of one level has a single one."""
    levels = model.design.levels
    return levels[0].grouping.codes if levels else np.zeros(len(model.predictors), dtype=np.int64)


def prior_blocks(model: Model, level: Level) -> list[Block]:
    """The priors of a level's effects, on the internal scale."""
    blocks = []
    maps = iter(np.diag(effect_map([level])))
    for block in level.blocks:
        priors = [model.priors.by_term[f"var({name} | {level.name})"] for name in block.names]
        blocks.append(Block([each["scale"] / model.unit / next(maps) for each in priors], priors[0]["df"]))
    return blocks


def _outcome_tiers(model: Model) -> list[Tier]:
    tiers = [Tier(level.grouping.codes, prior_blocks(model, level)) for level in model.design.levels]
    return tiers or [Tier(lowest_units(model), [])]


def _exposure_tiers(model: Model) -> list[Tier]:
    """Each level has an effect on each continuous true value."""
    k = len(model.measurement.names)
    prior = model.priors.true_values
    if not (k and model.structural and model.design.levels):
        return [Tier(lowest_units(model), [])]
    return [
        Tier(level.grouping.codes, [Block([prior["scale"]] * k, prior["df"])])
        for level in model.design.levels
    ]


def _outcome(model: Model, tiers: list[Tier], values: Floats, stream: Any) -> Regression:
    priors = [model.priors.by_term[name] for name in model.design.fixed.names]
    sds, means = (np.array([each[key] for each in priors]) for key in ("sd", "mean"))
    means[0] -= model.centre
    root = model.columns.fixed_map * model.unit / sds[:, None]
    effects = sum(tier.effects for tier in tiers)
    at = Coefficients(values, 0, effects, root.T @ root, root.T @ (means / sds))
    residual = model.priors.by_term.get(RESIDUAL_TERM, {"scale": 1.0, "df": 1.0})
    count = 0 if model.holds_scale or model.response_error.any() else int(model.observed.seen.sum())
    return make_regression(tiers, at, stream, Block([residual["scale"] / model.unit], residual["df"]), count)


def _emission(model: Model) -> Floats:
    states = states_of(model.measurement)
    chance = np.ones((len(model.predictors), len(states)))
    for each, true in zip(model.measurement.categories, states.T, strict=True):
        chance *= np.where(each.lacking[:, None], 1.0, each.matrix[true][:, each.codes].T)
    return np.log(chance, where=chance > 0, out=np.full_like(chance, _IMPOSSIBLE))


def _errors(model: Model, blocks: Blocks) -> dict[str, Any]:
    """The fields of `Rows` for the continuous measurements."""
    measurement = model.measurement
    prior = model.error_prior
    k = len(measurement.names)
    sds = measurement.values.std(axis=0, ddof=1)
    known = measurement.covariance / np.outer(sds, sds) * (prior is None)
    both = ~measurement.lacking[:, :, None] & ~measurement.lacking[:, None]
    known = known * both + UNMEASURED * measurement.lacking[:, :, None] * np.eye(k)
    constant = (known == known[0]).all()
    groups = len(prior.scale) if prior else 0
    errors = lane_array(k * k) if constant else blocks.pack(known)
    membership = blocks.pack(measurement.groups.codes[:, None] == np.arange(groups))
    cells = int(model.cells.max())
    terms = len(model.error_model.owner)
    if constant:
        errors[:] = known[0].reshape(-1, 1)
    if groups == 1:  # padding too, since the first block's matrices serve all
        membership[:] = 1.0
    return {
        "measured": blocks.pack((measurement.values - measurement.values.mean(axis=0)) / sds),
        "error_stride": 0 if constant else k * k,
        "errors": errors,
        "uneven": not constant or groups > 1 or cells > 0 or terms > 0,
        "error_terms": terms,
        "error_columns": blocks.pack(model.error_model.columns),
        "error_owner": model.error_model.owner,
        "error_term_precision": PRIOR_SD**-2,
        "scatter": blocks.pack(model.error_model.scatter[:, : k * bool(terms)]),
        "groups": groups,
        "membership": membership,
        "cells": cells,
        "cell_membership": blocks.pack(model.cells[:, None] == 1 + np.arange(cells)),
        "error_df": prior.df if prior else 0.0,
        "error_spread": (prior and prior.spread) or 1.0,
        "error_scale": np.ascontiguousarray(prior.scale / np.outer(sds, sds)) if prior else np.zeros(0),
        "covariances": np.zeros(1 + (1 + groups + cells) * k * k),
        "covariance_scores": np.zeros(1 + (1 + groups + cells) * k * k),
    }


def _responses(model: Model, blocks: Blocks) -> dict[str, Any]:
    """The fields of `Rows` for the response."""
    seen = model.observed.seen
    response = model.design.response
    sign = (2 * response - 1) * seen * model.probit
    return {
        "present": blocks.pack(np.ones(len(seen))),
        "seen": blocks.pack(seen),
        "response": blocks.pack(sign if model.probit else (response - model.centre) / model.unit * seen),
        "response_error": blocks.pack(model.response_error),
        "offset": blocks.pack(np.zeros(len(seen))),
        "predicted": blocks.pack(np.zeros(len(seen))),
        "noisy": model.mixture or model.response_error.any(),
        "sign": blocks.pack(sign),
        "probit": model.probit,
        "imputing": not seen.all(),
    }


def make_rows(model: Model, blocks: Blocks, stream: Any) -> Rows:
    """Lay out `values` as: the outcome's effects, β, the covariances, the logits, Γ, γ, the effects on x."""
    k = len(model.measurement.names)
    count = model.predictors.shape[1]
    states = len(states_of(model.measurement))
    errors = _errors(model, blocks)
    prior = model.priors.true_values
    columns = model.columns
    outer = _outcome_tiers(model)
    inner = _exposure_tiers(model)
    spreads_at = sum(tier.effects for tier in outer) + len(model.design.fixed.names)
    logits_at = (
        spreads_at + 1 + (1 + errors["cells"]) * k * (k + 1) // 2 + errors["groups"] * k * (k + 3) // 2
    )
    means_at = logits_at + (states - 1) * count
    means = k * (count + states - 1)
    effects_at = means_at + means + errors["error_terms"]
    values = np.zeros(effects_at + sum(tier.effects for tier in inner))
    at = Coefficients(values, effects_at, means_at, np.eye(means) / prior["sd"] ** 2, np.zeros(means))
    outcome = _outcome(model, outer, values, stream)
    exposure = make_regression(inner, at, stream, Block([1], 1))
    piece_groups = np.bincount(
        columns.parts * (k + 1) + columns.pieces[:, 1], minlength=(states + 1) * (k + 1)
    )
    crossed = bool(model.observed.crossed) and model.structural
    widest = max(outcome.width, exposure.width)
    scores = outcome.width + effects_at - logits_at + len(errors["covariances"])
    return Rows(
        **errors,
        **_responses(model, blocks),
        outcome=outcome,
        exposure=exposure,
        values=values,
        gradient=np.zeros_like(values),
        size=len(values),
        stream=stream,
        variables=k,
        states=states,
        predictors=count,
        unit_start=blocks.unit_start,
        piece_start=np.cumsum([0, *piece_groups]),
        pieces=np.ascontiguousarray(columns.pieces[:, [0, 2]]),
        base_count=columns.bases.shape[1],
        bases=blocks.pack(columns.bases),
        exact=blocks.pack(model.predictors),
        emission=blocks.pack(_emission(model)),
        chosen=blocks.pack(np.ones((len(model.predictors), states))),
        truth=blocks.pack(np.zeros_like(model.measurement.values)),
        crossed=crossed,
        true_offset=blocks.pack(np.zeros((len(model.predictors), k * crossed))),
        departures=blocks.pack(np.zeros((len(model.predictors), k * crossed))),
        noise=blocks.pack(np.zeros((len(model.predictors), k + 1))),
        spreads_at=spreads_at,
        logits_at=logits_at,
        means_at=means_at,
        error_terms_at=means_at + means,
        logit_offsets=np.zeros((outcome.units, states)),
        true_df=prior["df"],
        true_scale=np.full(k, prior["scale"]),
        logit_precision=prior["logit_sd"] ** -2,
        scratch=np.zeros((4, k + 1, k + 1)),
        coefficients=np.zeros(outcome.width + k + states),
        matrices=lane_array(6 * k * k + 1),
        work=lane_array((states + 2) * (6 * k + 6)),
        features=lane_array(widest + (k + 1) * (k + 4) + states),
        sums=lane_array(max((widest + 1) ** 2, scores)),
    )


def _unit_predictors(predictors: Floats, codes: Ints) -> tuple[Floats, Floats]:
    """The combinations of the predictors that are constant within units, and each unit's values."""
    means = np.array([np.bincount(codes, column) for column in predictors.T]) / np.bincount(codes)
    within = predictors - means.T[codes]
    roots, vectors = np.linalg.eigh(np.einsum("ni,nj", within, within) / len(codes))
    directions = np.ascontiguousarray(vectors.T[roots < 1e-13])
    return directions, np.ascontiguousarray(np.einsum("dp,pu->du", directions, means))


def make_logit_effects(model: Model, rows: Rows) -> LogitEffects:
    """One effect in each lowest unit for each category but the first."""
    codes = model.design.levels[0].grouping.codes
    members = []
    information = []
    for flag, true in zip(model.measurement.categories, states_of(model.measurement).T, strict=True):
        for code in range(1, len(flag.levels)) if flag.name in model.clustered else ():
            share = flag.prevalence[code]
            recorded = flag.prevalence @ flag.matrix
            slopes = share * (flag.matrix[code] - recorded)  # of the recorded shares, in the logit
            members.append(true == code)
            information.append(np.bincount(codes) * (slopes**2 / recorded).sum())
    steady, features = _unit_predictors(model.predictors[:, model.steady_predictors], codes)
    directions = steady @ np.eye(rows.predictors)[model.steady_predictors]
    count = len(members)
    units = rows.outcome.units
    return LogitEffects(
        rows=rows,
        sets=count,
        members=np.array(members, dtype=float),
        effects=np.zeros((count, units)),
        variances=np.ones(count),
        scale=np.array([model.priors.true_values["scale"]], dtype=float),
        information=np.array(information),
        unit_predictors=len(directions),
        directions=directions,
        features=features,
        chances=lane_array(2 * int(rows.unit_start[-1])),
        origin=np.zeros(units),
        fit=np.zeros(units),
        proposed=np.zeros(units),
        scratch=np.zeros(4),
    )

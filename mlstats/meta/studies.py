"""Each study's effect: from its own rows alone, and shrunk towards the others'."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.errors import InputError, listing, suggestion
from mlstats.meta.evidence import Evidence, variance_groups
from mlstats.meta.heterogeneity import level_covariance, random_columns
from mlstats.model.design import Level
from mlstats.model.inference import t_columns
from mlstats.model.optimum import Optimum


@dataclass(frozen=True)
class _Products:
    """S'W[S X y] by study: S are its effects' columns, and W inverts its within-study covariance."""

    own: Floats  # (studies, q, q)
    fixed: Floats  # (studies, q, p)
    response: Floats  # (studies, q, 1)


def study_level(evidence: Evidence) -> Level | None:
    """The level whose units are the studies, if the model has one."""
    if not evidence.shared_levels:
        return None
    top = evidence.plain.levels[-1]
    return top if len(np.unique(top.grouping.codes[evidence.study >= 0])) == evidence.n_studies else None


def default_effects(evidence: Evidence) -> list[str]:
    """The coefficients that vary between studies, the intercept only if alone; or else the first term."""
    top, fixed = study_level(evidence), evidence.plain.fixed
    if top is not None:
        return [name for name in top.effects if name != "Intercept"] or ["Intercept"]
    return [name for name, term in zip(fixed.names, fixed.terms, strict=True) if term == fixed.terms[0]]


def effect_columns(evidence: Evidence, effects: Sequence[str]) -> dict[str, Floats]:
    """The columns that each study is fitted on: the effects, their terms' others, and the intercept."""
    top, fixed = study_level(evidence), evidence.plain.fixed
    columns = dict(zip(top.effects, random_columns(top).T, strict=True)) if top else {}
    known = [name for name in dict.fromkeys([*fixed.names, *columns]) if name not in evidence.covariates]
    for name in [name for name in effects if name not in known]:
        raise InputError(
            f"'{name}' is not an effect.{suggestion(name, known)} They are {listing(known, most=30)}."
        )
    terms = {
        "Intercept",
        *(term for name, term in zip(fixed.names, fixed.terms, strict=True) if name in effects),
    }
    for name, term, values in zip(fixed.names, fixed.terms, fixed.values.T, strict=True):
        if term in terms:
            columns.setdefault(name, values)
    return columns


def _sum_by(codes: Ints, values: Floats) -> Floats:
    order = np.argsort(codes, kind="stable")
    return np.add.reduceat(values[order], np.flatnonzero(np.diff(codes[order], prepend=-2)))


def _products(evidence: Evidence, optimum: Optimum, columns: Floats) -> _Products:
    """Absorb the levels within studies, from the lowest up."""
    design, q = optimum.problem.design, columns.shape[1]
    inner = design.levels[:-1] if study_level(evidence) else design.levels
    fitted = dict(zip(optimum.problem.parameters.terms, optimum.values, strict=True))
    multiples = np.array([fitted.get(term, 1.0) for term in design.level_one.terms])[variance_groups(design)]
    rows = (
        np.column_stack(
            [
                *map(random_columns, inner),
                evidence.decorrelator @ columns,
                design.fixed.values,
                design.response,
            ]
        )
        / np.sqrt(evidence.variances * multiples)[:, None]
    )
    codes = [*(level.grouping.codes for level in inner), evidence.study]
    order = np.argsort(codes[0], kind="stable")
    products = np.array(
        [part.T @ part for part in np.split(rows[order], np.flatnonzero(np.diff(codes[0][order])) + 1)]
    )
    for level, above in zip(inner, codes[1:], strict=True):
        size, spread = len(level.effects), level_covariance(optimum, level)
        gain = np.linalg.solve(
            np.eye(size) + spread @ products[:, :size, :size], spread @ products[:, :size, size:]
        )
        absorbed = products[:, size:, size:] - products[:, size:, :size] @ gain
        products = _sum_by(level.grouping.of_units(above), absorbed)
    products = products[-evidence.n_studies :]  # external information sorts first
    return _Products(products[:, :q, :q], products[:, :q, q:-1], products[:, :q, -1:])


def _generalised_inverse(own: Floats) -> tuple[Floats, Flags]:
    """Invert each study's information where it can; mark the effects that the study determines."""
    size = np.sqrt(np.einsum("sii->si", own).clip(0))
    scale = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    outer = scale[:, :, None] * scale[:, None]
    inverse = np.linalg.pinv(own * outer, rtol=1e-12, hermitian=True)
    return inverse * outer, np.einsum("sij,sji->si", inverse, own * outer) > 1 - 1e-6


def _prior(evidence: Evidence, optimum: Optimum, size: int) -> Floats:
    """Each study's covariance of its effects; the random ones come first."""
    spread, top, real = np.zeros((size, size)), study_level(evidence), evidence.study >= 0
    if top is not None:
        spread[: len(top.effects), : len(top.effects)] = level_covariance(optimum, top)
    return spread / evidence.weight[real][np.unique(evidence.study[real], return_index=True)[1], None, None]


def study_effects(evidence: Evidence, optimum: Optimum, effects: Sequence[str], level: float) -> pd.DataFrame:
    """A row for each study and effect."""
    columns, terms = effect_columns(evidence, effects), optimum.problem.design.fixed.names
    sums, names = _products(evidence, optimum, np.column_stack(list(columns.values()))), list(columns)
    inverse, determined = _generalised_inverse(sums.own)
    coefficients, to_user = optimum.values[: len(terms), None], optimum.problem.parameters.fixed_map
    covariance, pooled = to_user @ optimum.curvature.fixed @ to_user.T, ~np.isin(terms, evidence.covariates)
    own = inverse @ (sums.response - (sums.fixed * ~pooled) @ coefficients)

    # `implied` takes the coefficients to the effects that the fixed part gives each study.
    same = np.array([[float(name == term) for term in terms] for name in names]).reshape(
        len(names), len(terms)
    )
    implied = same + inverse @ (sums.fixed * pooled - sums.own @ same)
    moderated = any(term not in (*names, *evidence.covariates) for term in terms)
    fitted = np.where(determined | (not moderated), (implied @ coefficients)[..., 0], np.nan)
    prior = _prior(evidence, optimum, len(names))
    posterior = np.linalg.solve(np.eye(len(names)) + prior @ sums.own, prior)
    shrunken = fitted + (posterior @ (sums.response - sums.fixed @ coefficients))[..., 0]
    exposure = implied - posterior @ sums.fixed
    variance = np.einsum("sii->si", posterior + exposure @ covariance @ exposure.mT).clip(0)

    chosen = [names.index(name) for name in effects]

    def flat(values: Floats) -> Floats:
        return values[:, chosen].T.ravel()

    def limits(estimate: Floats, variance: Floats, df: Floats) -> dict[str, Floats]:
        found = t_columns(
            flat(estimate), flat(np.where(np.isnan(estimate), np.nan, variance)) ** 0.5, df, level
        )
        return {name: found[name] for name in ("estimate", "std_error", "lower", "upper")}

    alone = limits(np.where(determined, own[..., 0], np.nan), np.einsum("sii->si", inverse), np.array(np.inf))
    shrunk = limits(shrunken, variance, optimum.curvature.degrees_of_freedom(np.zeros((1, len(terms)))))
    labels = [evidence.names[code] for code in np.unique(evidence.study[evidence.study >= 0])]
    return pd.DataFrame(
        {
            "study": labels * len(effects),
            "effect": np.repeat(effects, len(labels)),
            **alone,
            "fitted": flat(fitted),
        }
        | {
            "shrunken" if name == "estimate" else f"shrunken_{name}": values
            for name, values in shrunk.items()
        }
    )

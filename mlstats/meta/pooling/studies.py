"""Each study's effect: from its own rows alone, and shrunk towards the others'."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from mlstats.arrays import Flags, Floats, Ints
from mlstats.errors import InputError, listing, suggestion
from mlstats.meta.pooling.evidence import Evidence
from mlstats.meta.pooling.heterogeneity import level_covariance
from mlstats.model.design import Level
from mlstats.model.inference import t_columns
from mlstats.model.result import Fit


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
    real = evidence.study >= 0
    for level in reversed(evidence.plain.levels):
        if level.name in evidence.shared_levels and evidence.within_studies(level):
            return level if len(np.unique(level.grouping.codes[real])) == evidence.n_studies else None
    return None


def default_effects(evidence: Evidence) -> list[str]:
    """The coefficients that vary between studies, the intercept only if alone; or else the first term."""
    top = study_level(evidence)
    fixed = evidence.plain.fixed
    if top is not None:
        return [name for name in top.effects if name != "Intercept"] or ["Intercept"]
    return [name for name, term in zip(fixed.names, fixed.terms, strict=True) if term == fixed.terms[0]]


def effect_columns(evidence: Evidence, effects: Sequence[str]) -> dict[str, Floats]:
    """The columns that each study is fitted on: the effects, their terms' others, and the intercept."""
    top = study_level(evidence)
    fixed = evidence.plain.fixed
    columns = dict(zip(top.effects, top.columns.T, strict=True)) if top else {}
    known = [name for name in dict.fromkeys([*fixed.names, *columns]) if name not in evidence.covariates]
    if unknown := [name for name in effects if name not in known]:
        name = unknown[0]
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


def _dense_products(evidence: Evidence, fit: Fit, columns: Floats) -> _Products:
    """Invert each study's own covariance matrix, which serves levels that are not nested."""
    design = fit._design
    q = columns.shape[1]
    top = study_level(evidence)
    within = sparse.diags_array(fit._estimate.parameters.row_variances(fit._estimate.values, design)).tocsr()
    for position, level in enumerate(evidence.plain.levels):
        if level is not top and evidence.within_studies(level):
            own = design.levels[position]
            for column in (own.columns @ fit._estimate.covariance_root(position)).T:
                loadings = own.incidence.multiply(column[:, None])
                within = within + loadings @ loadings.T
    rows = np.column_stack([evidence.decorrelator @ columns, design.fixed.values, design.response])
    studies = pd.Series(evidence.study).groupby(evidence.study).indices.values()
    products = np.array(
        [rows[own].T @ np.linalg.solve(within[own][:, own].toarray(), rows[own]) for own in studies]
    )
    products = products[-evidence.n_studies :]
    return _Products(products[:, :q, :q], products[:, :q, q:-1], products[:, :q, -1:])


def _products(evidence: Evidence, fit: Fit, columns: Floats) -> _Products:
    """Absorb the levels within studies, from the lowest up."""
    if not fit._design.nested:
        return _dense_products(evidence, fit, columns)
    design = fit._design
    q = columns.shape[1]
    inner = design.levels[:-1] if study_level(evidence) else design.levels
    variances = fit._estimate.parameters.row_variances(fit._estimate.values, design)
    rows = (
        np.column_stack(
            [
                *(level.columns for level in inner),
                evidence.decorrelator @ columns,
                design.fixed.values,
                design.response,
            ]
        )
        / np.sqrt(variances)[:, None]
    )
    codes = [*(level.grouping.codes for level in inner), evidence.study]
    order = np.argsort(codes[0], kind="stable")
    products = np.array(
        [part.T @ part for part in np.split(rows[order], np.flatnonzero(np.diff(codes[0][order])) + 1)]
    )
    for level, above in zip(inner, codes[1:], strict=True):
        size = len(level.effects)
        spread = level_covariance(fit, level)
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


def _prior(evidence: Evidence, fit: Fit, size: int) -> Floats:
    """Each study's covariance of its effects; the random ones come first."""
    spread = np.zeros((size, size))
    top = study_level(evidence)
    real = evidence.study >= 0
    if top is not None:
        spread[: len(top.effects), : len(top.effects)] = level_covariance(fit, top)
    return spread / evidence.weight[real][np.unique(evidence.study[real], return_index=True)[1], None, None]


def _study_residuals(evidence: Evidence, fit: Fit, size: int) -> Floats:
    """Each study's shrunken departures from the fixed part; the random ones come first."""
    departures = np.zeros((evidence.n_studies, size))
    for level, effects in zip(evidence.plain.levels, fit._estimate.residuals().effects, strict=True):
        if level is study_level(evidence):
            departures[level.grouping.of_units(evidence.study), : effects.shape[1]] = effects
    return departures


def study_effects(evidence: Evidence, fit: Fit, effects: Sequence[str], level: float) -> pd.DataFrame:
    """A row for each study and effect."""
    columns = effect_columns(evidence, effects)
    terms = fit._design.fixed.names
    sums = _products(evidence, fit, np.column_stack(list(columns.values())))
    names = list(columns)
    inverse, determined = _generalised_inverse(sums.own)
    coefficients = fit._estimate.values[: len(terms), None]
    covariance = fit.covariance.to_numpy()
    pooled = ~np.isin(terms, evidence.covariates)
    own = inverse @ (sums.response - (sums.fixed * ~pooled) @ coefficients)

    # `implied` takes the coefficients to the effects that the fixed part gives each study.
    same = np.array([[float(name == term) for term in terms] for name in names]).reshape(
        len(names), len(terms)
    )
    implied = same + inverse @ (sums.fixed * pooled - sums.own @ same)
    moderated = any(term not in (*names, *evidence.covariates) for term in terms)
    fitted = np.where(determined | (not moderated), (implied @ coefficients)[..., 0], np.nan)
    prior = _prior(evidence, fit, len(names))
    posterior = np.linalg.solve(np.eye(len(names)) + prior @ sums.own, prior)
    shrunken = fitted + (posterior @ (sums.response - sums.fixed @ coefficients))[..., 0]
    exposure = implied - posterior @ sums.fixed
    variance = np.einsum("sii->si", posterior + exposure @ covariance @ exposure.mT).clip(0)
    if not evidence.has_clusters:  # crossed effects link the studies, so only the whole fit can shrink them
        shrunken = fitted + _study_residuals(evidence, fit, len(names))
        variance = np.full_like(variance, np.nan)

    chosen = [names.index(name) for name in effects]

    def flat(values: Floats) -> Floats:
        return values[:, chosen].T.ravel()

    def limits(estimate: Floats, variance: Floats, df: Floats) -> dict[str, Floats]:
        found = t_columns(
            flat(estimate), flat(np.where(np.isnan(estimate), np.nan, variance)) ** 0.5, df, level
        )
        return {name: found[name] for name in ("estimate", "std_error", "lower", "upper")}

    alone = limits(np.where(determined, own[..., 0], np.nan), np.einsum("sii->si", inverse), np.array(np.inf))
    df = fit._inference.degrees_of_freedom(np.zeros((1, len(terms))))
    shrunk = limits(shrunken, variance, np.nan_to_num(df, nan=np.inf, posinf=np.inf))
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


def fitted_as(rows: pd.DataFrame, value: float) -> bool:
    """Whether the model gives every study this value of an effect; `rows` are its `study_effects`."""
    return bool((rows["fitted"] - value).abs().max() <= 1e-6 * rows["std_error"].min())

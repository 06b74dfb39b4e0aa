"""What the sampler's kernels read and write. `workspace.py` allocates it.

Every parameter and effect is an entry of one vector, `values`, on the internal scale. Rows are
sorted by lowest unit and cut into blocks of eight, a unit's last block being padded. Below, k counts
the continuous variables with error, and a state is one combination of true categories.
"""

from typing import NamedTuple

from mlstats.bayes.gibbs.regression import Regression
from mlstats.compiled.records import Doubles, Stream, Vectors, Wholes


class Rows(NamedTuple):
    """The data by block, and the two regressions that the true values join.

    A design column is a sum of pieces, each a base times one true value or times 1. Pieces common
    to all states come first, then each state's own; within those parts, they are grouped by true value.
    """

    outcome: Regression
    exposure: Regression  # of the true values; its columns are (feature, variable)
    values: Doubles
    gradient: Doubles  # laid out as `values`
    size: int  # of `values`
    stream: Stream
    variables: int  # k
    states: int
    predictors: int  # error-free columns in the models of the true values
    unit_start: Wholes  # (units + 1,) each unit's first block
    piece_start: Wholes  # ((states + 1)(k + 1) + 1,)
    pieces: Wholes  # (pieces, 2) column, base
    base_count: int
    bases: Vectors  # (blocks, base_count)
    exact: Vectors  # (blocks, predictors)
    measured: Vectors  # (blocks, k)
    error_stride: int  # k², or 0 if every row has the first block's errors
    errors: Vectors  # (blocks, k, k) known error covariances
    uneven: int  # whether Ω or Φ differs between blocks
    error_terms: int  # the coefficients γ of error_model.py
    error_columns: Vectors  # (blocks, error_terms)
    error_owner: Wholes  # (error_terms,)
    error_term_precision: float
    scatter: Vectors  # (blocks, k, 2) if there are any
    groups: int  # with an unknown error covariance
    membership: Vectors  # (blocks, groups)
    cells: int  # groups of rows, after the first, that have a Φ of their own
    cell_membership: Vectors  # (blocks, cells)
    emission: Vectors  # (blocks, states) log P(observed categories | state)
    present: Vectors  # (blocks,) 0 in padding
    seen: Vectors  # (blocks,) 0 in padding and where the response is missing
    response: Vectors  # (blocks,) less `offset`; drawn where it is missing or latent
    offset: Vectors  # (blocks,) crossed effects, and the mean of a mixture's component
    predicted: Vectors  # (blocks,) without `offset`
    response_error: Vectors  # (blocks,) what the row adds to σ²
    noisy: int  # whether any of those may not be zero
    sign: Vectors  # (blocks,) of a latent response; 0 if it is missing
    probit: int
    imputing: int
    chosen: Vectors  # (blocks, states) indicators
    truth: Vectors  # (blocks, k)
    crossed: int  # whether crossed levels have effects on the true values
    true_offset: Vectors  # (blocks, k) those effects
    departures: Vectors  # (blocks, k) the true values less μ, if so
    noise: Vectors  # (blocks, k + 1) normal deviates, then a uniform one
    # `values` holds, from spreads_at: log σ; Φ's Cholesky factor, with logs on its diagonal; and
    # for each group Ω's factor likewise, then log ξ; then the other cells' Φ. `covariances` holds
    # σ², Φ, each Ω and the other cells' Φ.
    spreads_at: int
    logits_at: int  # (states - 1, predictors) coefficients of the true categories
    means_at: int  # (predictors + states - 1, k) Γ, the coefficients of the continuous true values
    error_terms_at: int
    logit_offsets: Doubles  # (units, states) the sums of each lowest unit's effects on them
    covariances: Doubles
    covariance_scores: Doubles
    true_df: float
    true_scale: Doubles  # (k,)
    logit_precision: float
    error_df: float
    error_spread: float  # the SD of log ξ
    error_scale: Doubles  # (groups, k, k)
    scratch: Doubles  # (4, k + 1, k + 1)
    # One unit's or block's working values, in the symbols of marginal.py
    coefficients: Doubles  # (outcome.width + k + states,) the unit's own; its effects on x; its offsets
    matrices: Vectors  # (6, k, k) Ω, P, PΩ, V, V's factor and each w'γ; then the root of P's determinant
    work: Vectors  # (states + 2, 6k + 6)
    features: Vectors  # (the greater width + (k + 1)(k + 4) + states,)
    sums: Vectors  # accumulated scores or cross-products


class LogitEffects(NamedTuple):
    """Independent normal effects of the lowest units, each on the logits of a set of states."""

    rows: Rows
    sets: int
    members: Doubles  # (sets, states) indicators of the sets
    effects: Doubles  # (sets, units)
    variances: Doubles  # (sets,)
    scale: Doubles  # (1,) of their half-t prior
    information: Doubles  # (sets, units) roughly what a unit's records hold; it sizes the steps
    unit_predictors: int  # combinations of the predictors that are constant within units
    directions: Doubles  # (unit_predictors, predictors)
    features: Doubles  # (unit_predictors, units) their values
    chances: Vectors  # (blocks, 2) A and B, in the symbols of logit_effects.py
    origin: Doubles  # (units,) the effects at which those were taken
    fit: Doubles  # (units,) log-likelihoods, less those at the origin
    proposed: Doubles
    scratch: Doubles  # (4,)

"""The seam: all that the rest of the library knows of a solver.

Everything here is on the user's scale, with rows and units in the design's order. Refits come in batches,
so that a solver can keep its loop over replicates compiled. A solver's classes inherit from `Solver` and
`Estimate`, and so get the methods that have a default.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np
from scipy import special

from mlstats.arrays import Flags, Floats
from mlstats.chunks import Part
from mlstats.compiled.streams import draw_uniforms
from mlstats.errors import InputError
from mlstats.model.design import Design, variance_groups
from mlstats.model.parameters import Parameters
from mlstats.model.rank import flat_note
from mlstats.model.structures.innovations import Innovations, Whitening
from mlstats.notes import Note

Ability = Literal["draws", "multipliers", "counts", "scores", "profiles"]  # what a solver may lack
ROWS = -1  # in place of a level's position in `Design.levels`
REPLICATE_TOLERANCE = 1e-9  # in deviance: estimates are within 1e-4 standard errors


@dataclass(frozen=True)
class Covariance:
    """The covariance of some fits' estimates. In a Gaussian model the two parts are uncorrelated."""

    basis: Floats  # (p, p) to the user's coefficients, from ones in which sums lose no digits
    fixed: Floats  # (fits, p, p) in that basis
    random: Floats  # (fits, terms - p, terms - p); NaN for a term that the data cannot identify
    between: Floats | None = None  # (fits, p, terms - p), if the two parts are correlated

    def joint(self) -> Floats:
        """The (terms, terms) covariance of the first fit, with its fixed part in `basis`."""
        p = len(self.basis)
        between = np.zeros((p, self.random.shape[1])) if self.between is None else self.between[0]
        return np.block([[self.fixed[0], between], [between.T, self.random[0]]])

    def of_coefficients(self) -> Floats:
        """The (fits, p, p) covariance of the fixed effects."""
        unknown = np.isnan(self.fixed)  # a coefficient without a variance does not spoil the others
        return np.where(unknown, np.nan, self.basis @ np.where(unknown, 0.0, self.fixed) @ self.basis.T)

    def of_sums(self, rows: Floats) -> Floats:
        """The (fits, sums) standard errors of sums of fixed effects."""
        internal = rows @ self.basis
        return np.sqrt(np.column_stack([self.fixed @ row @ row for row in internal]).clip(0))

    def of_terms(self) -> Floats:
        """The (fits, terms) standard errors of the parameters."""
        fixed = (self.basis @ self.fixed * self.basis).sum(axis=2)
        return np.sqrt(np.hstack([fixed, np.diagonal(self.random, axis1=1, axis2=2)]).clip(0))

    def of_function(self, gradients: Floats) -> Floats:
        """The (fits,) standard errors of a function with (fits, terms) gradients."""
        p = len(self.basis)
        parts = ((gradients[:, :p] @ self.basis, self.fixed), (gradients[:, p:], self.random))
        variance = np.sum([np.einsum("fa,fab,fb->f", own, matrix, own) for own, matrix in parts], axis=0)
        if self.between is not None:
            variance += 2 * np.einsum("fa,fab,fb->f", parts[0][0], self.between, parts[1][0])
        return np.asarray(np.sqrt(variance.clip(0)))


@dataclass(frozen=True)
class Residuals:
    """Shrunken residuals. Their variances are given the data, with the parameters held at their estimates."""

    effects: list[Floats]  # per level: (units, q)
    effect_variances: list[Floats]
    errors: Floats  # (rows,)
    error_variances: Floats


class Refits(NamedTuple):
    """A batch of fits of one model."""

    values: Floats  # (fits, terms); NaN for a term that a resample lost
    converged: Flags
    singular: Flags
    deviance: Floats
    curvature: Part  # arrays with a row for each fit, which only `Estimate.covariance_of` reads


class Population(NamedTuple):
    """What new effects and errors are drawn from. None stands for the fitted normal distribution."""

    effects: Sequence[Floats] | None = None  # per level: (units, q) to resample, but for rows of NaN
    errors: Floats | None = None  # (rows,) innovations of variance 1, to resample within variance groups
    held: bool = False  # each unit keeps its own row of `effects`


class Simulator(Protocol):
    """Draws responses, each from the random stream of its seed and its replicate number."""

    def responses(self, seed: int, replicates: range) -> Floats:
        """The (replicates, rows) responses."""

    def refit(self, seed: int, replicates: range) -> Refits:
        """The fits to those responses."""


class Block(NamedTuple):
    """A covariance matrix of random effects, in a basis in which it is well conditioned."""

    level: str
    effects: tuple[str, ...]
    basis: Floats  # (q, q) to the user's effects
    covariance: Floats  # (q, q) at the optimum
    information: Floats  # (q, q) Z'PZ summed over the units, or a rough value; it sets the size of steps


class Surface(Protocol):
    """The deviance around an optimum, for profiles."""

    blocks: Sequence[Block]
    level_one_steps: Floats  # about one standard error of each level-1 parameter; of its log, for a variance
    scale: float  # a typical level-1 variance

    def rise(
        self, covariances: Sequence[Floats], level_one: Floats, held: tuple[int, float] | None
    ) -> Floats:
        """The rise in deviance at some points, with the fixed effects at their best.

        The points are (points, q, q) for each block, and (points, parameters) for level 1. `held` is the
        position and value of a coefficient that may not move.
        """


class Cost(NamedTuple):
    """What one refit takes, roughly."""

    work: int  # 80 million is a quarter of a second
    doubles: int  # held until its batch ends


class Solver(Protocol):
    """A way to fit, set up for one design. It can be pickled, and shared between threads."""

    design: Design  # less any collinear columns
    parameters: Parameters
    refusals: Mapping[Ability, str]  # what it cannot do for this design: the reason, and what to do instead

    @abstractmethod
    def estimate(self, reml: bool) -> "Estimate":
        """Find the optimum. Raise `InputError` if the data leave nothing to estimate."""

    @abstractmethod
    def refit_cost(self, by_row: bool = False) -> Cost:
        """The cost of a refit; `by_row` if its input is a value for each row."""

    def require(self, ability: Ability) -> None:
        """Refuse what the solver cannot do."""
        if ability in self.refusals:
            raise InputError(self.refusals[ability])


class Estimate(Protocol):
    """A solved model. A method that names an `Ability` may be left out if the solver refuses that."""

    solver: Solver
    reml: bool
    values: Floats  # as `parameters` lists them
    covariance: Covariance  # of this one fit, from the observed information
    deviance: float  # -2 log-likelihood or the REML criterion, with every constant
    converged: bool
    singular: bool
    notes: tuple[Note, ...]  # the design's too
    curvature: Part  # as that of `Refits`, for this one fit
    curvature_is_free: bool = True  # if not, refits find theirs only when it is read
    quadrature: Mapping[str, int] = {}  # the points for each effect of each level, if any are integrated

    @property
    def design(self) -> Design:
        """The model that was solved."""
        return self.solver.design

    @property
    def parameters(self) -> Parameters:
        """What `values` are of."""
        return self.solver.parameters

    @property
    def unidentified(self) -> Flags:
        """The terms along which the likelihood is flat."""
        flat = np.isnan(self.covariance.random[0].diagonal())
        if by_design := self.design.unidentified:
            flat |= np.isin(self.parameters.terms[self.parameters.n_fixed :], by_design)
        return np.concatenate([np.zeros(self.parameters.n_fixed, dtype=bool), flat])

    @property
    def fixed_part(self) -> Floats:
        """Each row's linear predictor in an average unit."""
        return self.design.fixed.values @ self.values[: self.parameters.n_fixed]

    def whitening(self) -> Whitening | None:
        """From standardised level-1 errors to independent innovations; None if they are independent."""
        level_one = self.design.level_one
        if not level_one.correlated:
            return None
        innovations = Innovations(level_one, len(self.design.response))
        return innovations.at(*self.parameters.error_correlations(self.values))

    @abstractmethod
    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        """Those of each row of `contrasts` times the fixed effects."""

    @abstractmethod
    def residuals(self) -> Residuals:
        """Each unit's effects and each row's error."""

    @abstractmethod
    def covariance_root(self, level: int) -> Floats:
        """A (q, rank) lower-triangular root of a level's covariance matrix; see `triangular_root`."""

    @abstractmethod
    def covariance_of(self, curvature: Part) -> Covariance:
        """The covariance of some refits' estimates, by a method that holds on the boundary too."""

    @abstractmethod
    def refit_responses(self, responses: Floats) -> Refits:
        """Fit each of (fits, rows) responses."""

    def refit_multiplied(self, multipliers: Floats) -> Refits:
        """Fit `multiplied_responses` ("multipliers")."""
        return self.refit_responses(self.multiplied_responses(multipliers))

    def multiplied_responses(self, multipliers: Floats) -> Floats:
        """Multiply each top-level unit's departures from the fixed part; `multipliers` are (fits, units)."""
        design = self.design
        fixed = self.fixed_part
        by_row = multipliers[:, design.levels[-1].grouping.codes] if design.levels else multipliers
        return np.asarray(fixed + by_row * (design.response - fixed))

    def simulator(self, population: Population) -> Simulator:
        """Prepare to draw new responses ("draws")."""
        return _RowSimulator(self, population, self.whitening())

    def refit_counts(
        self, level: int, counts: Floats, tolerance: float = REPLICATE_TOLERANCE, afresh: bool = False
    ) -> Refits:
        """Fit with each unit of a level counted as (fits, units) `counts` say, whole or not ("counts").

        A search starts at this optimum, or if `afresh` wherever a single fit's would.
        """
        raise InputError(self.solver.refusals["counts"])

    def unit_influences(self) -> Floats:
        """The inverse information times each top-level unit's score, as (units, terms) ("scores")."""
        raise InputError(self.solver.refusals["scores"])

    def surface(self) -> Surface:
        """The deviance away from the optimum ("profiles")."""
        raise InputError(self.solver.refusals["profiles"])


@dataclass(frozen=True)
class _RowSimulator:
    """Forms every response in full, which serves any solver."""

    estimate: Estimate
    population: Population
    whitening: Whitening | None

    def _effects(self, level: int, uniforms: Floats) -> Floats:
        """A level's (replicates, units, q) effects, from as many uniform deviates."""
        if self.population.effects is None:
            root = self.estimate.covariance_root(level)
            return np.asarray(special.ndtri(uniforms[..., : root.shape[1]]) @ root.T)
        pool = self.population.effects[level]
        if self.population.held:
            return np.broadcast_to(pool, uniforms.shape)
        pool = pool[~np.isnan(pool[:, 0])]
        return pool[(uniforms[..., 0] * len(pool)).astype(np.int64)]

    def _errors(self, uniforms: Floats) -> Floats:
        """(replicates, rows) errors of variance 1."""
        if self.population.errors is None:
            return np.asarray(special.ndtri(uniforms))
        group = variance_groups(self.estimate.design)
        sizes = np.bincount(group)
        pool = self.population.errors[np.argsort(group, kind="stable")]
        return pool[(np.cumsum(sizes) - sizes)[group] + (uniforms * sizes[group]).astype(np.int64)]

    def responses(self, seed: int, replicates: range) -> Floats:
        estimate = self.estimate
        design = self.estimate.design
        ends = np.cumsum(
            [len(design.response), *(own.grouping.units * len(own.effects) for own in design.levels)]
        )
        for_rows, *for_levels = np.hsplit(draw_uniforms(seed, replicates, int(ends[-1])), ends[:-1])
        sds = np.sqrt(estimate.parameters.row_variances(estimate.values, design))
        errors = self._errors(for_rows)
        if self.whitening is not None:
            errors = self.whitening.solve(errors)
        responses = estimate.fixed_part + sds * errors
        for level, (own, uniforms) in enumerate(zip(design.levels, for_levels, strict=True)):
            effects = self._effects(level, uniforms.reshape(len(replicates), own.grouping.units, -1))
            responses += own.contribution(effects)
        return np.asarray(responses)

    def refit(self, seed: int, replicates: range) -> Refits:
        return self.estimate.refit_responses(self.responses(seed, replicates))


def positive_qr(matrix: Floats) -> Floats:
    """The orthonormal factor that Gram-Schmidt would give."""
    basis, triangle = np.linalg.qr(matrix)
    return np.asarray(basis * np.where(np.diag(triangle) < 0, -1.0, 1.0))


def triangular_root(root: Floats) -> Floats:
    """Turn a (q, rank) root to be lower triangular. At full rank it is then the Cholesky factor."""
    return np.asarray(root @ positive_qr(root.T))


def boundary_note(level: str, effects: Sequence[str], is_zero: bool) -> Note:
    """The note for a block of effects whose covariance matrix is zero, or otherwise singular."""
    names = ", ".join(effects)
    if is_zero:
        what = f"the variance of {names} between {level} units is estimated as zero"
    else:
        what = f"the effects of {names} at the level {level} are estimated as perfectly related"
    message = f"Singular fit: {what}. This is a valid optimum; a simpler random part may fit as well."
    return Note("singular", message)


def search_notes(estimate: Estimate) -> list[Note]:
    """What any solver says of a search that did not converge, or of a flat likelihood."""
    notes = []
    if not estimate.converged:
        message = "The search did not converge: do not use these estimates. Simplify the random part."
        notes.append(Note("not_converged", message))
    if np.count_nonzero(flat := estimate.unidentified):
        terms = np.array(estimate.parameters.terms)[flat]
        if others := [term for term in terms if term not in estimate.design.unidentified]:
            notes.append(flat_note(others))
    return notes

"""Studies whose pupils' own scores are at hand: scaled (section 3.3), and joined to the table (equation 11).

A study's own levels go below the formula's. Every other row has zeros in their columns, and
sits there in a filler unit that only keeps the levels nested.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import label
from mlstats.data.conversion import any_frame
from mlstats.data.frames import require_columns
from mlstats.data.units import Hierarchy, require_nested
from mlstats.display import Displayed, Summary, format_number
from mlstats.errors import InputError, listing, suggestion
from mlstats.formula.matrix import Matrix
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Formula
from mlstats.meta.effect_sizes.conversions import Standardiser
from mlstats.meta.pooling.evidence import FILLER, map_level, map_matrix, regroup, row_labels, with_columns
from mlstats.model.building import build_design
from mlstats.model.design import RESIDUAL, Design, Level, LevelOne
from mlstats.model.families.designs import family_design
from mlstats.model.inference import INTERVAL_COLUMNS
from mlstats.model.result import Fit, make_fit
from mlstats.model.solvers import solve
from mlstats.notes import Note
from mlstats.options import require


@dataclass(frozen=True, repr=False, eq=False)
class PupilStudy(Displayed):
    """A pupil-level study, ready to pool. Make one with `mlstats.pupil_study`."""

    preliminary: Fit
    """the study alone, by ML, on its own scale"""
    origin: float
    """the mean score, or that of the reference arm"""
    scale: float
    """the SD that the scores are divided by; 1 for a binary outcome"""
    notes: tuple[Note, ...]
    _rows: pd.DataFrame  # those that the model uses, with every column and the study's values
    _reference: Flags
    _covariates: tuple[str, ...] | None
    standardiser: str = "residual"
    """which SD that is"""

    @property
    def estimates(self) -> pd.DataFrame:
        """term, estimate, std_error, lower, upper: the preliminary model on the standardised scale."""
        table = self.preliminary.estimates
        power = table["kind"].map({"fixed": 1, "variance": 2, "covariance": 2, "icc": 0})
        numbers = table[INTERVAL_COLUMNS].copy()
        numbers.loc[table["term"] == "Intercept", ["estimate", "lower", "upper"]] -= self.origin
        return table[["term"]].join(numbers.div(self.scale**power, axis=0))

    def _scores(self) -> Floats:
        return (self.preliminary._design.response - self.origin) / self.scale

    def _own_columns(self, shared: set[str]) -> Matrix:
        """The fixed terms that are this study's alone, centred like its scores."""
        design = self.preliminary._design
        own = set(design.formula.columns) - shared if self._covariates is None else set(self._covariates)
        terms = {
            ":".join(map(str, term))
            for term in design.formula.fixed
            if any(own.intersection(variable.columns()) for variable in term)
        }
        columns = design.fixed.select([i for i, term in enumerate(design.fixed.terms) if term in terms])
        return map_matrix(columns, lambda x: x - x[self._reference].mean(axis=0))

    def _summary(self) -> Summary:
        kind = "level-1" if self.standardiser == "residual" else "unadjusted"
        facts = [
            f"Preliminary model: {self.preliminary.formula}",
            f"{self.preliminary.n_obs:,} pupils; origin {format_number(self.origin)}, "
            f"{kind} SD {format_number(self.scale)}",
        ]
        if not self.standardiser:
            facts[1] = f"{self.preliminary.n_obs:,} pupils"
            return Summary("Pupil-level study", facts, [("As log odds", self.estimates)], self.notes)
        return Summary(
            "Pupil-level study", facts, [("On the standardised scale", self.estimates)], self.notes
        )


def _reference_rows(rows: pd.DataFrame, reference: Mapping[str, Any]) -> Flags:
    require_columns(rows, reference)
    chosen = np.ones(len(rows), dtype=bool)
    for column, value in reference.items():
        chosen &= rows[column].map(label).to_numpy() == label(value)
    if not chosen.any():
        raise InputError(
            f"No pupil is in the reference arm {dict(reference)}. Give values that the data has."
        )
    return chosen


@any_frame("data")
def pupil_study(
    formula: str,
    data: pd.DataFrame,
    *,
    hierarchy: Hierarchy | None = None,
    values: Mapping[str, Any] | None = None,
    reference: Mapping[str, Any] | None = None,
    covariates: Sequence[str] | None = None,
    standardiser: Standardiser = "residual",
    family: Literal["gaussian", "binomial"] = "gaussian",
) -> PupilStudy:
    """Centre a study's scores, and scale them by the level-1 SD of a preliminary model.

    Args:
        formula: The preliminary model, such as `read ~ size + pre + (1 | school) + (1 | class)`.
            Its levels and covariates stay with the study when it is pooled.
        data: A row per pupil.
        hierarchy: Id columns, outermost first, as for `mlstats.fit`.
        values: The study's value of any moderator, outcome or weight that `data` lacks.
        reference: Centre on the arm with these values, as in {"arm": "control"}, not on all pupils.
        covariates: The columns whose coefficients are this study's own. By default, those of
            `formula` that the pooled formula's fixed part does not read.
        standardiser: "residual" divides by the preliminary model's level-1 SD, and "unadjusted" by the SD of
            the scores in the reference arm, or of all pupils.
        family: "binomial" for a pass or fail, which is not scaled, and is for `binary_meta_analysis`.
    """
    require("standardiser", standardiser, Standardiser)
    require("family", family, Literal["gaussian", "binomial"])
    if family == "binomial":
        design = family_design(formula, data, family=family, hierarchy=hierarchy)
    else:
        design = build_design(formula, data, hierarchy=hierarchy)
    design.formula.require_plain("A pupil-level study")
    require_nested(design.groupings, "A pupil-level study")
    preliminary = make_fit(solve(design, reml=False), 0.95)
    if not preliminary.converged:
        raise InputError(f"The preliminary model '{formula}' did not converge. Simplify its random part.")
    if absent := [name for name in covariates or () if name not in design.formula.columns]:
        name = absent[0]
        raise InputError(
            f"The covariate '{name}' is not in '{formula}'.{suggestion(name, design.formula.columns)}"
        )
    if taken := [name for name in values or {} if name in design.formula.columns]:
        name = taken[0]
        raise InputError(
            f"values sets '{name}', which the study's own formula reads from its data. Remove it."
        )
    rows = data[design.used].assign(**(values or {}))
    base = _reference_rows(rows, reference or {})
    own = None if covariates is None else tuple(covariates)
    if family == "binomial":
        if design.offset is not None:
            raise InputError("A pupil-level study cannot have an offset. Make it a covariate.")
        return PupilStudy(preliminary, 0.0, 1.0, design.notes, rows, base, own, "")
    scores = design.response[base]
    variance = preliminary.estimates.set_index("term")["estimate"][f"var({RESIDUAL})"]
    if standardiser == "unadjusted":
        if not np.ptp(scores):
            raise InputError("The reference arm's scores do not vary, so they give no SD. Widen reference.")
        variance = scores.var(ddof=1)
    scale = float(np.sqrt(variance))
    return PupilStudy(preliminary, float(scores.mean()), scale, design.notes, rows, base, own, standardiser)


Pupils = Mapping[str, PupilStudy]


def read_pupils(pupils: Pupils | None, family: str) -> dict[str, PupilStudy]:
    """Check the argument `pupils` of a meta-analysis of this family."""
    if not isinstance(pupils, Mapping | None) or not all(
        isinstance(study, PupilStudy) for study in (pupils or {}).values()
    ):
        raise InputError(
            "pupils must map names to studies, as in {'STAR': mlstats.pupil_study(formula, data)}."
        )
    for name, study in (pupils or {}).items():
        if (own := study.preliminary._design.family.name) != family:
            raise InputError(
                f"Study {name} was prepared as {own}, but this meta-analysis is {family}. Give its "
                f"pupil_study family='{family}'; meta_analysis pools scores, and binary_meta_analysis events."
            )
    return {str(name): study for name, study in (pupils or {}).items()}


def _pupil_rows(
    name: str, study: PupilStudy, table: pd.DataFrame, set_here: Mapping[str, object]
) -> pd.DataFrame:
    """A study's pupils as rows of the table."""
    own = study._rows
    needed = [column for column in table.columns if column not in set_here]
    for column in needed:
        if column not in own:
            raise InputError(
                f"Study {name} has no column '{column}'.{suggestion(column, own.columns)} Add it to the "
                "pupils' data, or give the study's value of it in values."
            )
        if (gaps := own[column].isna()).any():
            raise InputError(
                f"Study {name} lacks '{column}' in rows {listing(own.index[gaps], int(gaps.sum()))}. Fill it "
                "in, or put it in the study's own formula so that those pupils are left out."
            )
        if (own[column].dtype.kind in "iufb") != (table[column].dtype.kind in "iufb"):
            raise InputError(
                f"'{column}' must be numbers in both study {name} and the study table, or text in both."
            )
    return own[needed].assign(**set_here)


def stack_rows(
    table: pd.DataFrame, pupils: Pupils, formula: Formula, variance: str, ids: Sequence[str]
) -> pd.DataFrame:
    """The table's rows, then each study's pupils; the study is one unit of every column in `ids`."""
    if not pupils:
        return table
    if formula.response.kind != "name":
        raise InputError(
            f"With pupil-level studies the response must be a plain column, not {formula.response}."
        )
    parts = [table]
    for name, study in pupils.items():
        set_here = {**dict.fromkeys(ids, name), formula.response.value: study._scores(), variance: 1.0}
        parts.append(_pupil_rows(name, study, table, set_here))
    stacked = pd.concat(parts)
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):  # keep the reference first
            order = dict.fromkeys([*column.cat.categories, *stacked[name].unique()])
            stacked[name] = pd.Categorical(stacked[name].astype(object), list(order))
    return stacked


def _placed(values: Floats, rows: slice, total: int) -> Floats:
    whole = np.zeros((total, values.shape[1]))
    whole[rows] = values
    return whole


def _own_levels(study: PupilStudy, prefix: str, rows: slice, around: Ints) -> tuple[list[Level], Ints]:
    """A study's levels, within the units `around`; and the units of the lowest of them."""
    levels = []
    total = len(around)
    for level in study.preliminary._design.levels:
        keys = around.copy()
        labels = np.full(total, FILLER, dtype=object)
        keys[rows] = around.max() + 1 + level.grouping.codes
        labels[rows] = row_labels(level.grouping)
        blocks = map_level(level, lambda z: _placed(z, rows, total)).blocks
        levels.append(Level(regroup(prefix + level.name, keys, labels), blocks))
    return levels, levels[0].grouping.codes if levels else around


def add_own_parts(design: Design, pupils: Pupils, study: Ints, column: str) -> tuple[Design, tuple[str, ...]]:
    """Give each pupil-level study its covariates, levels and level-1 variance; name the covariates."""
    total = len(design.response)
    formula = design.formula
    shared = {name for term in formula.fixed for variable in term for name in variable.columns()}
    fixed = design.fixed
    levels = list(design.levels)
    groups = np.zeros(total, dtype=np.int64)
    around = levels[0].grouping.codes if levels else study
    start = total - sum(each.preliminary.n_obs for each in pupils.values())
    for number, (name, each) in enumerate(pupils.items(), 1):
        rows = slice(start, start := start + each.preliminary.n_obs)
        own = each._own_columns(shared)
        names = {*own.names, *(level.name for level in each.preliminary._design.levels)}
        taken = {*design.fixed.names, *design.data.columns, *(level.name for level in design.levels)}
        prefix = f"{name}:" if len(pupils) > 1 or names & taken else ""
        fixed = with_columns(fixed, _placed(own.values, rows, total), [prefix + term for term in own.names])
        below, around = _own_levels(each, prefix, rows, around)
        levels = below + levels
        groups[rows] = number
    added = fixed.names[len(design.fixed.names) :]
    table = design.level_one
    terms = (*table.terms, *(f"var({RESIDUAL} | {column}[{name}])" for name in pupils))
    combined = replace(
        design,
        formula=replace(formula, fixed=(*formula.fixed, *((Node("name", name),) for name in added))),
        memory=design.memory | {("levels", Node("name", name)): () for name in added},
        fixed=fixed,
        levels=tuple(levels),
        level_one=LevelOne(groups, terms, (*table.estimated, *(True for _ in pupils)), table.known),
        data=design.data.assign(**{name: fixed.values[:, fixed.names.index(name)] for name in added}),
    )
    return combined, added

"""`binary_meta_analysis`: pool counts of events, and pupils' own outcomes, by the binomial likelihood."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Ints
from mlstats.chunks import Part, run_job, split
from mlstats.data.columns import label
from mlstats.data.conversion import any_frame
from mlstats.data.frames import complete_rows, require_columns
from mlstats.data.units import require_nested
from mlstats.display import Summary
from mlstats.errors import InputError, Problems, require_level, require_name
from mlstats.formula.terms import parse_formula
from mlstats.meta.effect_sizes.table import FURTHER_RULES, Rule, numbers, place, tidied, value_problems
from mlstats.meta.effect_sizes.unused import CLUSTER_LOOK_ALIKES
from mlstats.meta.pooling.assembly import number_studies
from mlstats.meta.pooling.estimation import few_studies_caution
from mlstats.meta.pooling.evidence import FILLER, real_units
from mlstats.meta.pooling.pupils import Pupils, PupilStudy, add_own_parts, read_pupils, stack_rows
from mlstats.model.building import build_design
from mlstats.model.design import OFFSETS, RESIDUAL, Design, LevelOne
from mlstats.model.families.choice import Quadrature, choose_family, require_quadrature
from mlstats.model.inference import INTERVAL_COLUMNS, t_columns
from mlstats.model.result import Fit, make_fit
from mlstats.model.solvers import solve
from mlstats.notes import Note
from mlstats.options import ConfidenceLevel

_PUPILS = Rule(lambda x: (x >= 1) & (x % 1 == 0), "a whole number of pupils, 1 or more")


@dataclass(frozen=True, repr=False, eq=False)
class BinaryMetaAnalysis(Fit):
    """A binomial `Fit` to several studies. Make one with `mlstats.binary_meta_analysis`."""

    n_studies: int
    _study: Ints  # each row's position in `_names`
    _names: tuple[str, ...]
    _treatments: tuple[str, ...]  # the shared coefficients that vary within studies
    _shared_levels: tuple[str, ...]
    _without: "Callable[[str], BinaryMetaAnalysis]"  # the same call, less a study

    @property
    def odds_ratios(self) -> pd.DataFrame:
        """term, estimate, lower, upper, prediction_lower, prediction_upper: of what varies within studies."""
        table = self.estimates.set_index("term")
        rows = table.loc[list(self._treatments)]
        spread = [
            table["estimate"]
            .reindex([f"var({term} | {level})" for level in self._shared_levels])
            .sum(min_count=1)
            for term in self._treatments
        ]
        wider = np.sqrt(rows["std_error"].to_numpy() ** 2 + spread)
        new = t_columns(rows["estimate"].to_numpy(), wider, np.array(np.inf), self.level)
        logs = rows[["estimate", "lower", "upper"]].assign(
            prediction_lower=new["lower"], prediction_upper=new["upper"]
        )
        with np.errstate(over="ignore"):
            return logs.apply(np.exp).reset_index()

    def study_effects(self) -> pd.DataFrame:
        """Each study's own log odds ratio, for a treatment with two values; a half fills empty cells."""
        design = self._design
        tables = []
        counts = pd.DataFrame({"events": design.response, "others": design.trials - design.response})  # type: ignore[operator]
        for term in self._treatments:
            column = design.fixed.values[:, design.fixed.names.index(term)]
            factor = design.fixed.terms[design.fixed.names.index(term)]
            siblings = design.fixed.values[:, np.array(design.fixed.terms) == factor]
            if len(np.unique(column)) != 2 or ":" in factor:
                continue
            rows = (column != 0) | ~siblings.any(axis=1)  # leave out a third arm
            cells = (
                counts[rows]
                .groupby([self._study[rows], column[rows] == column.max()])
                .sum()
                .unstack()
                .dropna()
            )
            cells = cells.add(0.5 * (cells == 0).any(axis=1), axis=0)
            odds = np.log(cells["events"] / cells["others"]) / np.ptp(column)
            errors = np.sqrt((1 / cells).sum(axis=1).to_numpy()) / np.ptp(column)
            found = t_columns(np.diff(odds, axis=1)[:, 0], errors, np.array(np.inf), self.level)
            tables.append(
                pd.DataFrame({"study": np.array(self._names)[cells.index], "effect": term, **found})
            )
        columns = ["study", "effect", "estimate", "std_error", "lower", "upper"]
        return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)

    def leave_one_out(self, workers: int = 1) -> pd.DataFrame:
        """Refit without each study: a row for each study and each coefficient that varies within studies."""
        return run_job(self._leave_one_out_job(), workers)

    def _leave_one_out_job(self) -> "_LeaveOneOut":
        return _LeaveOneOut(self._without, self._names, self._treatments or self._design.fixed.names)

    def residuals(self, level: str = RESIDUAL) -> pd.DataFrame:
        """As `Fit.residuals`."""
        table = super().residuals(level)
        return table if level == RESIDUAL else table[table["unit"] != FILLER].reset_index(drop=True)

    def _summary(self) -> Summary:
        plain = super()._summary()
        return Summary(
            f"Meta-analysis of {self.n_studies:,} studies by the binomial likelihood: {self.formula}",
            plain.facts,
            [("Odds ratios, with limits for a new study", self.odds_ratios), *plain.tables],
            self.notes,
        )


@dataclass(frozen=True)
class _LeaveOneOut:
    """A `Job` over the studies."""

    without: Callable[[str], BinaryMetaAnalysis]
    names: tuple[str, ...]
    terms: tuple[str, ...]

    def chunks(self) -> list[range]:
        return split(len(self.names), 5)

    def run(self, chunk: range) -> Part:
        found = np.full((len(chunk), len(self.terms), len(INTERVAL_COLUMNS)), np.nan)
        for position, study in enumerate(chunk):
            with suppress(InputError):
                if (fit := self.without(self.names[study])).converged:
                    found[position] = fit.estimates.set_index("term").reindex(self.terms)[INTERVAL_COLUMNS]
        return {"numbers": np.concatenate(list(found))}

    def combine(self, parts: Sequence[Part]) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([self.names, self.terms], names=["study", "term"])
        table = pd.DataFrame(np.concatenate([part["numbers"] for part in parts]), index, INTERVAL_COLUMNS)
        reasons = np.where(table["estimate"].isna(), "the other studies do not determine it", "")
        return table.assign(reason=reasons).reset_index()


def _without(
    call: Callable[..., BinaryMetaAnalysis], data: pd.DataFrame, study: str, pupils: Pupils, name: str
) -> BinaryMetaAnalysis:
    rest = data[tidied(data[study], is_label=True).map(label, na_action="ignore") != name]
    return call(rest, study=study, pupils={own: each for own, each in pupils.items() if own != name})


def _arms(
    data: pd.DataFrame, columns: list[str], events: str, n: str, study: str
) -> tuple[pd.DataFrame, Flags, list[Note]]:
    """The table's usable rows, which of the data's they are, and a note of any others."""
    require_columns(data, columns)
    table = pd.DataFrame({name: tidied(data[name], name == study) for name in columns})
    studies = table[study].tolist()
    problems = value_problems(studies, table[events], FURTHER_RULES["events"])
    problems += value_problems(studies, table[n], _PUPILS)
    problems += [
        f"{place(studies[row], [table.index[row]])}: {events} is more than {n}. Correct one of them."
        for row in np.flatnonzero(numbers(table[events]) > numbers(table[n])).tolist()
    ]
    if problems:
        raise Problems(problems)
    _, used, notes = complete_rows(table, columns)
    message = "The column '{}' is not used: counts are pooled as if pupils had been randomised one by one."
    unused = [name for name in CLUSTER_LOOK_ALIKES if name in data and data[name].notna().any()]
    return table[used], used, [*notes, *(Note("unused_column", message.format(name)) for name in unused)]


def _within_studies(design: Design, study: Ints) -> tuple[str, ...]:
    """The coefficients that vary within studies, once it is sure that each study has its own baseline."""
    fixed = design.fixed
    count = study.max() + 1
    varies = (pd.DataFrame(fixed.values).groupby(study).nunique() > 1).any().to_numpy()
    random = any("Intercept" in level.effects and level.grouping.units >= count for level in design.levels)
    per_study = fixed.values[np.unique(study, return_index=True)[1]][:, ~varies]
    if varies.any() and not random and (not per_study.size or np.linalg.matrix_rank(per_study) < count):
        raise InputError(
            "The studies need their own baseline risks, or arms would be compared across studies. Add "
            "factor(study), or a random intercept as in (arm | study)."
        )
    return tuple(name for name, own in zip(fixed.names, varies, strict=True) if own)


def _conditional_notes(pupils: Pupils, design: Design, shared: Design) -> list[Note]:
    if len(design.fixed.names) + len(design.levels) == len(shared.fixed.names) + len(shared.levels):
        return []
    message = (
        f"Odds ratios in {', '.join(pupils)} are given the pupils' covariates and units, so they tend to lie "
        "further from 1 than those of the studies' counts, which are not."
    )
    return [Note("conditional_odds", message)]


@any_frame("data")
def binary_meta_analysis(
    formula: str,
    data: pd.DataFrame,
    n: str = "n",
    *,
    study: str = "study",
    pupils: Mapping[str, PupilStudy] | None = None,
    quadrature: Quadrature = "auto",
    level: ConfidenceLevel = 0.95,
) -> BinaryMetaAnalysis:
    """Pool a binary outcome in a multilevel logistic model, with no correction for empty cells.

    Args:
        formula: The events and their terms, such as `events ~ arm + (arm | study)`.
        data: A row for each arm of each study.
        n: The column of each arm's number of pupils.
        study: The column that names the studies.
        pupils: Results of `mlstats.pupil_study` with family "binomial", by name, to join the counts in one
            likelihood.
        quadrature: The points for each random effect, as for `mlstats.fit`.
        level: The confidence level of intervals.
    """
    require_level(level)
    require_quadrature(quadrature)
    require_name("n", n)
    require_name("study", study)
    parsed = parse_formula(formula)
    own = read_pupils(pupils, "binomial")
    if parsed.response.kind != "name":
        raise InputError(
            f"The response must be the column of events, not {parsed.response}. "
            "Name the column of pupils in n."
        )
    parsed.require_plain("A meta-analysis")
    columns = list(dict.fromkeys([*parsed.columns, n, study]))
    table, used, notes = _arms(data, columns, parsed.response.value, n, study)
    ids = [study, *(name for term in parsed.random for name in term.grouping)]
    rows = stack_rows(table, own, parsed, n, ids)
    shared = build_design(formula, rows, also=[n, study])
    codes, names = number_studies(shared, study, own, table)
    treatments = _within_studies(shared, codes)
    design = shared
    if own:
        require_nested(shared.groupings, "With pupils, a meta-analysis")
        design = add_own_parts(shared, own, codes, study)[0]
    trials = [numbers(table[n])]
    for each in own.values():
        counts = each.preliminary._design.trials
        trials.append(np.ones(each.preliminary.n_obs) if counts is None else counts)
    notes += [
        Note(note.code, f"Study {name}: {note.message}") for name, each in own.items() for note in each.notes
    ]
    design = replace(
        design,
        family=choose_family("binomial", None),
        trials=np.concatenate(trials),
        level_one=LevelOne(estimated=(False,)),
        memory=design.memory | {OFFSETS: ()},
        quadrature=quadrature,
        used=np.concatenate([used, *(each.preliminary._design.used for each in own.values())]),
        notes=(*notes, *few_studies_caution(len(names)), *_conditional_notes(own, design, shared)),
    )
    fit = make_fit(solve(design, reml=False), level)
    call = partial(binary_meta_analysis, formula, n=n, quadrature=quadrature, level=level)
    return BinaryMetaAnalysis(
        **{field.name: getattr(fit, field.name) for field in fields(fit)} | {"n_units": real_units(design)},
        n_studies=len(names),
        _study=codes,
        _names=names,
        _without=partial(_without, call, data, study, own),
        _treatments=tuple(name for name in treatments if name in fit._design.fixed.names),
        _shared_levels=tuple(each.name for each in shared.levels),
    )

"""`standardise`: put what each study reported on one scale, recording each row's route."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal, Protocol

import numpy as np
import pandas as pd

from mlstats.data.columns import label
from mlstats.data.conversion import any_frame
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError, listing
from mlstats.meta.effect_sizes.conversions import Choices, Standardiser
from mlstats.meta.effect_sizes.records import standardise_rows
from mlstats.meta.effect_sizes.scales import Measure, OddsConversion
from mlstats.meta.effect_sizes.table import (
    CORRELATION,
    LABELS,
    RULES,
    Names,
    read_table,
    source_columns,
    tidied,
)
from mlstats.meta.effect_sizes.unused import idle_figure_notes, look_alike_notes, scale_notes
from mlstats.notes import Note
from mlstats.options import require

Origin = Literal["mean", "reference"]
REFERENCE = "reference_"  # before a column's name: its value in the reference arm
MADE = (*LABELS, "row_type", "y", "v", "shared_variance")
ADDED = ("standardiser", "null_variance")  # unless the table has columns of these names


class Refittable(Protocol):
    """What a sensitivity run needs of a `MetaAnalysis`."""

    @property
    def _data(self) -> pd.DataFrame: ...
    @property
    def _with_data(self) -> Callable[[pd.DataFrame], "Refittable"]: ...
    def _brief(self) -> pd.DataFrame: ...


@dataclass(frozen=True)
class _Request:
    studies: pd.DataFrame
    columns: Names | None
    choices: Choices


@dataclass(frozen=True, repr=False, eq=False)
class Standardised(Displayed):
    """Studies on one scale. Make one with `mlstats.standardise`."""

    table: pd.DataFrame
    """what each row became, the route that it took and what was assumed"""
    data: pd.DataFrame
    """the rows to pool, with `y` and its variance `v` beside the study table's own columns"""
    notes: tuple[Note, ...]
    _request: _Request

    @property
    def measure(self) -> str:
        """The scale of `y`."""
        return self._request.choices.measure

    def sensitivity(self, fit: Refittable, correlations: Sequence[float]) -> pd.DataFrame:
        """Standardise again under each assumed pre-test correlation, and refit `fit`'s model."""
        if np.ndim(correlations) != 1 or not len(correlations):
            raise InputError("Give at least one correlation to try, such as [0.5, 0.7, 0.9].")
        self._require_assumption()
        if fit._data is not self.data and not fit._data.equals(self.data):
            raise InputError(
                "The fit must be of this result's data, unchanged. Edit the study table instead."
            )
        runs = []
        for correlation in dict.fromkeys(correlations):
            require_correlation("A correlation to try", correlation)
            choices = replace(self._request.choices, pretest_correlation=correlation)
            again = fit._with_data(_standardise(replace(self._request, choices=choices)).data)
            runs.append(again._brief().assign(correlation=float(correlation)))
        table = pd.concat(runs, ignore_index=True)
        return table[["correlation", *table.columns[:-1]]]

    def _require_assumption(self) -> None:
        if not self.table["correlation_assumed"].any():
            raise InputError(
                "No study rests on an assumed pre-test correlation, so there is nothing to vary. Leave out "
                "the sensitivity run."
            )

    def _summary(self) -> Summary:
        shown = self.table[[*LABELS, "n", "pooled_sd", "y", "effect", "standardiser", "route", "assumed"]]
        facts = f"{len(shown):,} rows of {shown['study'].nunique():,} studies"
        used = shown.loc[:, (shown.notna() & (shown != "")).any()]
        return Summary("Standardised studies", [facts], [("Rows", used)], self.notes)


def require_correlation(setting: str, value: object) -> None:
    """Refuse a setting that is not a correlation."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < 1:
        raise InputError(f"{setting} must be {CORRELATION.wording}; it is {value!r}.")


def _as_differences(
    request: _Request, records: pd.DataFrame, own: pd.DataFrame
) -> dict[str, pd.Series | str]:
    """The columns that turn each arm into its difference from the reference arm."""
    arms = records["row_type"] == "arm"
    sources = source_columns(own.columns, request.columns)
    figures = {*LABELS, *RULES, *(sources[name] for name in (*LABELS, *RULES) if name in sources)} - {
        sources.get("arm")
    }
    columns: dict[str, pd.Series | str] = {}
    for name in own.columns if arms.any() else ():
        if name not in figures and not str(name).startswith(REFERENCE):
            base = own[name].iloc[records["against"]].set_axis(records.index)
            given = own.get(f"{REFERENCE}{name}")
            columns[f"{REFERENCE}{name}"] = base.astype(object).where(arms, given).infer_objects()
    if request.choices.measure != "means":
        return columns | {"y": records["effect"], "v": records["effect_variance"], "row_type": "effect"}
    variance = records["v"] + records["shared_variance"].where(arms, 0.0)
    return columns | {"v": variance, "row_type": records["row_type"].mask(arms, "contrast")}


def _model_rows(request: _Request, records: pd.DataFrame) -> pd.DataFrame:
    """The user's rows, with the standardised values beside them."""
    sources = source_columns(request.studies.columns, request.columns)
    own = pd.DataFrame(
        {
            name: tidied(column, name in map(sources.get, LABELS))
            for name, column in request.studies.reset_index(drop=True).items()
        }
    )
    if taken := sorted(set(MADE) & set(own.columns) - {*LABELS, *sources.values()}):
        name = taken[0]
        raise InputError(
            f"The study table has a column '{name}', which standardising would replace. Rename it, or say "
            "what it holds, as in columns={'effect': 'y', 'variance': 'v'}."
        )
    data = own.loc[records.index]
    # A label that the user gave keeps its type, and so its order as a factor.
    given = [name for name in LABELS if sources.get(name) == name and data[name].notna().all()]
    data = data.assign(**{name: records[name] for name in MADE if name not in given})
    data = data.assign(**{name: records[name] for name in ADDED if name not in data})
    data["outcome"] = data["outcome"].mask(records["outcome"] == "")
    if request.choices.measure == "means" and request.choices.origin == "mean":
        data["shared_variance"] = data["shared_variance"].mask(records["row_type"] == "arm")
        data = data[~records["is_reference"] | (records["row_type"] == "arm")]
    else:
        data = data.assign(**_as_differences(request, records, own))[~records["is_reference"]]
    return data.set_axis(request.studies.index[data.index])


def _notes(table: pd.DataFrame, records: pd.DataFrame) -> list[Note]:
    notes = []
    empty = table.iloc[np.setdiff1d(np.arange(len(table)), records.index)]
    if len(empty):
        where = f"{listing(empty.index)} (studies: {listing(empty['study'].unique())})"
        notes.append(Note("no_result", f"Left out rows that hold no mean, difference or effect: {where}."))
    for assumption, rows in records[records["assumed"] != ""].groupby("assumed", sort=False):
        studies = rows["study"].unique()
        which = f"{'study' if len(studies) == 1 else 'studies'} {listing(studies)}"
        notes.append(Note("assumed", f"Assumed for {which}: {assumption}."))
    return notes


def _require_one_direction(table: pd.DataFrame, records: pd.DataFrame) -> None:
    """Refuse effects whose signs would depend on the order of the rows."""
    rows = records[~records["is_reference"]]
    arms = table["arm"].tolist()
    seen = dict[tuple[str, str], str]()
    for row, against, study in zip(rows.index, rows["against"], rows["study"], strict=True):
        arm = arms[row]
        reference = arms[int(against)]
        if arm != reference and (reference, arm) in seen:
            raise InputError(
                f"Study {study} lists the arms '{arm}' and '{reference}' in another order than study "
                f"{seen[reference, arm]}, so their effects would have opposite signs. Name the reference "
                f"arm, as in reference='{arm}'."
            )
        seen.setdefault((arm, reference), study)


def _standardise(request: _Request) -> Standardised:
    table = read_table(request.studies, request.columns, request.choices.icc is not None)
    records = standardise_rows(table, request.choices)
    if records.empty:
        raise InputError(
            "No row of the study table holds a result. Each needs mean, adjusted_mean, standardised_mean, "
            "difference, effect, gain, coefficient, events, odds_ratio or r, or a test with its direction; "
            "if the table calls these something else, say so in columns."
        )
    if request.choices.measure != "means" or request.choices.origin == "reference":
        _require_one_direction(table, records)
    shown = records.drop(columns="against").set_axis(table.index[records.index])
    data = _model_rows(request, records)
    sources = source_columns(request.studies.columns, request.columns)
    notes = [
        *_notes(table, records),
        *idle_figure_notes(table, records, sources),
        *look_alike_notes(request.studies, sources, request.columns or {}),
        *scale_notes(data, {}),
    ]
    return Standardised(shown, data, tuple(notes), request)


@any_frame("studies")
def standardise(
    studies: pd.DataFrame,
    *,
    columns: Names | None = None,
    pretest_correlation: float | None = None,
    measure: Measure = "means",
    origin: Origin = "mean",
    reference: str | float = "first",
    standardiser: Standardiser = "residual",
    icc: float | None = None,
    continuity: float = 0.5,
    odds_conversion: OddsConversion = "logistic",
) -> Standardised:
    """Put a table of what studies reported on one scale: by default, that of a within-arm SD.

    Args:
        studies: A row per arm, or per comparison of two arms, in any of the forms that studies report.
        columns: The table's own name for any standard column, as in {"comparison": "grade"}.
            None as a name ignores that column.
        pretest_correlation: Assumed where a study needs one and reports none.
        measure: What to pool: each arm's standardised mean ("means"); or each arm against the
            reference, as Hedges' g ("effects"), "log_odds_ratio", "log_risk_ratio", "risk_difference" or
            "fisher_z". Rows in another form are converted.
        origin: Standardised means are about the comparison's weighted "mean" or its "reference" arm.
            About the reference they are pooled as differences from it (section 3.3).
        reference: The reference arm: a label in the column arm, "first" or "last".
        standardiser: Where there is a pre-test, divide by the "residual" SD that it leaves, or by the
            "unadjusted" SD, which keeps such studies on the scale of the others.
        icc: The intraclass correlation assumed where a study gives its clusters, but no ICC.
        continuity: Added to each cell of a 2 by 2 table that has an empty one.
        odds_conversion: Between log odds and SDs: by a "logistic" distribution, by "cox"'s 1.65, or by the
            "probit" of each arm's share.

    Examples:
        >>> arms = mlstats.standardise(mlstats.example("class_size_studies"), pretest_correlation=0.8)
        >>> arms.data[["study", "size", "y"]].head(2).round(3)
                study  size      y
        0  Balow 1969  15.0  0.125
        1  Balow 1969  30.0 -0.042
    """
    require("standardiser", standardiser, Standardiser)
    require("odds_conversion", odds_conversion, OddsConversion)
    for setting, value in {"icc": 0 if icc is None else icc, "continuity": continuity}.items():
        if (
            isinstance(value, bool)
            or not isinstance(value, Real)
            or not 0 <= value <= 1 - 1e-9 * (setting == "icc")
        ):
            raise InputError(
                f"{setting} must be a number from 0 to {'below ' * (setting == 'icc')}1; it is {value!r}."
            )
    require("measure", measure, Measure)
    require("origin", origin, Origin)
    if pretest_correlation is not None:
        require_correlation("pretest_correlation", pretest_correlation)
    kept = studies.copy(deep=False) if isinstance(studies, pd.DataFrame) else studies
    choices = Choices(
        measure, pretest_correlation, label(reference), origin, standardiser, icc, continuity, odds_conversion
    )
    return _standardise(_Request(kept, columns, choices))

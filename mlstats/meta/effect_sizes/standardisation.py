"""`standardise`: put what each study reported on one scale, recording each row's route."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal, Protocol

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.data.columns import label
from mlstats.data.conversion import any_frame
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError, Problems, listing
from mlstats.meta.effect_sizes.conversions import (
    Record,
    hedges,
    reported_contrast,
    reported_effect,
    summarise_arms,
)
from mlstats.meta.effect_sizes.table import (
    COLUMNS,
    CORRELATION,
    LABELS,
    RULES,
    Names,
    place,
    read_table,
    source_columns,
    tidied,
)
from mlstats.notes import Note
from mlstats.options import require

RECORD = {
    **dict.fromkeys(LABELS, str),
    "row_type": str,
    "n": float,
    "adjusted_mean": float,
    "pooled_sd": float,
    "y": float,
    "v": float,
    "effect": float,
    "effect_variance": float,
    "shared_variance": float,
    "is_reference": bool,
    "correlation": float,
    "correlation_assumed": bool,
    "route": str,
    "assumed": str,
}


@dataclass(frozen=True)
class Choices:
    """The reviewer's choices; see `standardise`."""

    pretest_correlation: float | None
    reference: str
    origin: str


def _row_types(table: pd.DataFrame) -> list[list[str]]:
    """What each row holds; a sound row holds one thing."""
    given = table[list(RULES)].notna()
    arm = given["mean"] | given["adjusted_mean"] | given["standardised_mean"]
    only_t = given["t_value"] & given["n_reference"] & ~arm & ~given["effect"]
    held = np.column_stack([arm, given["difference"] | only_t, given["effect"]])
    return [
        [name for name, has in zip(("arm", "contrast", "effect"), row, strict=True) if has] for row in held
    ]


def _reference_arm(arms: list[str], reference: str) -> int:
    labelled = [arm for arm in arms if arm]
    if len(set(labelled)) < len(labelled):
        raise InputError(
            "two rows have the same arm. Give separate comparisons their own label in comparison."
        )
    if reference in arms:
        return arms.index(reference)
    if reference not in ("first", "last"):
        found = f"The arms are {listing(labelled)}" if labelled else "Label the arms in a column arm"
        raise InputError(f"no arm is the reference '{reference}'. {found}, or use first or last.")
    return 0 if reference == "first" else len(arms) - 1


def _arm_records(reported: dict[str, Floats], labels: list[str], choices: Choices) -> list[Record]:
    """Equations 3a and 3b."""
    arms, n = summarise_arms(reported, choices.pretest_correlation), reported["n"]
    base, as_reported = (
        _reference_arm(labels, choices.reference),
        not np.isnan(reported["standardised_mean"][0]),
    )
    origin = 0.0 if as_reported else np.average(arms.means, weights=n)
    y = (arms.means - (arms.means[base] if choices.origin == "reference" else origin)) / arms.sd
    common = {
        "route": "; ".join(arms.route),
        "assumed": "; ".join(arms.assumed),
        "correlation": arms.correlation,
        "correlation_assumed": arms.correlation_assumed,
    }
    records = []
    for i in range(len(n)):
        record = common | {"y": y[i], "v": 1 / n[i], "is_reference": i == base, "against": base - i}
        if not as_reported:
            record |= {"adjusted_mean": arms.means[i], "pooled_sd": arms.sd}
        if i != base:
            record |= hedges(y[i] - y[base], n[i], n[base], arms.df, n.sum())
            record["shared_variance"] = 1 / n[base]
        records.append(record)
    return records


def _share_reference(records: list[Record], n_reference: Floats) -> None:
    """Contrasts of one comparison against arms of one size are against the same arm."""
    if len(records) > 1 and np.ptp(n_reference) == 0:
        for record in records:
            record |= {
                "shared_variance": 1 / n_reference[0],
                "assumed": "contrasts share their reference arm",
            }


def _records(
    kinds: list[str], reported: dict[str, Floats], labels: list[str], choices: Choices
) -> list[Record]:
    if kinds == ["arm"]:
        return _arm_records(reported, labels, choices)
    if len(kinds) > 1:
        raise InputError(
            f"the comparison mixes figures for {' and '.join(f'{kind}s' for kind in kinds)}. Keep one form, "
            "or give each its own label in comparison."
        )
    convert = reported_effect if kinds == ["effect"] else reported_contrast
    records = [convert({name: float(x[i]) for name, x in reported.items()}) for i in range(len(labels))]
    if kinds == ["contrast"]:
        _share_reference(records, reported["n_reference"])
    return records


def _unpaired_outcomes(table: pd.DataFrame) -> list[str]:
    """Unlabelled rows of different outcomes are paired by their order, so must be equally many."""
    unlabelled = table[(table["arm"] == "") & (table["outcome"] != "")].reset_index(drop=True)
    counts = unlabelled.groupby(["study", "comparison", "outcome"], sort=False).size()
    uneven = counts.groupby(["study", "comparison"], sort=False).nunique() > 1
    return [
        f"{place(study, table.index[(table['study'] == study) & (table['comparison'] == comparison)])}: its "
        "outcomes have different numbers of rows, so it is unclear which are of the same pupils. Label them "
        "in a column arm."
        for study, comparison in uneven.index[uneven]
    ]


def standardise_rows(table: pd.DataFrame, choices: Choices) -> pd.DataFrame:
    """A record for each row that holds a result, indexed by position, with its reference's position."""
    types, arms = _row_types(table), table["arm"].tolist()
    values = {name: table[name].to_numpy() for name in RULES}
    comparisons, records, problems = defaultdict(list), dict[int, Record](), _unpaired_outcomes(table)
    for position, key in enumerate(zip(table["study"], table["comparison"], table["outcome"], strict=True)):
        comparisons[key].append(position)
    for key, every in comparisons.items():
        kinds = sorted({kind for row in every for kind in types[row]})
        rows = every if "arm" in kinds else [row for row in every if types[row]]
        try:
            if not all(types[row] for row in rows):
                raise InputError(
                    "an arm has no mean. Give mean, adjusted_mean or standardised_mean for each."
                )
            reported = {name: column[rows] for name, column in values.items()}
            found = _records(kinds, reported, [arms[row] for row in rows], choices) if rows else []
        except InputError as error:
            problems.append(f"{place(key[0], table.index[rows])}: {error}")
            continue
        for i, record in enumerate(found):
            labels = dict(zip(LABELS, (*key, arms[rows[i]] or str(every.index(rows[i]) + 1)), strict=True))
            facts = {
                "row_type": kinds[0],
                "n": reported["n"][i],
                "against": rows[i + record.get("against", 0)],
            }
            blank = {"is_reference": False, "correlation_assumed": False, "assumed": ""}
            records[rows[i]] = blank | record | labels | facts
    if problems:
        raise Problems(problems)
    frame = pd.DataFrame(list(records.values()), list(records), [*RECORD, "against"])
    return frame.sort_index().astype(RECORD)


Measure = Literal["means", "effects"]
Origin = Literal["mean", "reference"]
REFERENCE = "reference_"  # before a column's name: its value in the reference arm
MADE = (*LABELS, "row_type", "y", "v", "shared_variance")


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
    measure: str


@dataclass(frozen=True, repr=False, eq=False)
class Standardised(Displayed):
    """Studies on one scale. Make one with `mlstats.standardise`."""

    table: pd.DataFrame
    """what each row became, the route that it took and what was assumed"""
    data: pd.DataFrame
    """the rows to pool, with `y` and its variance `v` beside the study table's own columns"""
    notes: tuple[Note, ...]
    _request: _Request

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
        shown = self.table[[*LABELS, "n", "pooled_sd", "y", "effect", "route", "assumed"]]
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
    arms, sources = records["row_type"] == "arm", source_columns(own.columns, request.columns)
    figures = {*COLUMNS, *sources.values()} - {sources.get("arm")}
    columns: dict[str, pd.Series | str] = {}
    for name in own.columns if arms.any() else ():
        if name not in figures and not str(name).startswith(REFERENCE):
            base, given = (
                own[name].iloc[records["against"]].set_axis(records.index),
                own.get(f"{REFERENCE}{name}"),
            )
            columns[f"{REFERENCE}{name}"] = base.astype(object).where(arms, given).infer_objects()
    if request.measure == "effects":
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
    data["outcome"] = data["outcome"].mask(records["outcome"] == "")
    if request.measure == "means" and request.choices.origin == "mean":
        data["shared_variance"] = data["shared_variance"].mask(records["row_type"] == "arm")
    else:
        data = data.assign(**_as_differences(request, records, own))[~records["is_reference"]]
    return data.set_axis(request.studies.index[data.index])


def _notes(table: pd.DataFrame, records: pd.DataFrame) -> list[Note]:
    notes, empty = [], table.iloc[np.setdiff1d(np.arange(len(table)), records.index)]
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
    rows, arms, seen = records[~records["is_reference"]], table["arm"].tolist(), dict[tuple[str, str], str]()
    for row, against, study in zip(rows.index, rows["against"], rows["study"], strict=True):
        arm, reference = arms[row], arms[int(against)]
        if arm != reference and (reference, arm) in seen:
            raise InputError(
                f"Study {study} lists the arms '{arm}' and '{reference}' in another order than study "
                f"{seen[reference, arm]}, so their effects would have opposite signs. Name the reference "
                f"arm, as in reference='{arm}'."
            )
        seen.setdefault((arm, reference), study)


def _standardise(request: _Request) -> Standardised:
    table = read_table(request.studies, request.columns)
    records = standardise_rows(table, request.choices)
    if records.empty:
        raise InputError(
            "No row of the study table holds a result. Each needs mean, adjusted_mean, standardised_mean, "
            "difference or effect; if the table calls these something else, say so in columns."
        )
    if request.measure == "effects" or request.choices.origin == "reference":
        _require_one_direction(table, records)
    shown = records.drop(columns="against").set_axis(table.index[records.index])
    return Standardised(shown, _model_rows(request, records), tuple(_notes(table, records)), request)


@any_frame("studies")
def standardise(
    studies: pd.DataFrame,
    *,
    columns: Names | None = None,
    pretest_correlation: float | None = None,
    measure: Measure = "means",
    origin: Origin = "mean",
    reference: str | float = "first",
) -> Standardised:
    """Put a table of what studies reported on the scale of a within-arm SD.

    Args:
        studies: A row per arm, contrast or effect size.
        columns: The table's own name for any standard column, as in {"comparison": "grade"}.
            None as a name ignores that column.
        pretest_correlation: Assumed where a study needs one and reports none.
        measure: What to pool: each arm's standardised mean ("means"), or Hedges' g of each arm
            against the reference ("effects").
        origin: Standardised means are about the comparison's weighted "mean" or its "reference" arm.
            About the reference they are pooled as differences from it (section 3.3).
        reference: The reference arm: a label in the column arm, "first" or "last".
    """
    require("measure", measure, Measure)
    require("origin", origin, Origin)
    if pretest_correlation is not None:
        require_correlation("pretest_correlation", pretest_correlation)
    kept = studies.copy(deep=False) if isinstance(studies, pd.DataFrame) else studies
    return _standardise(
        _Request(kept, columns, Choices(pretest_correlation, label(reference), origin), measure)
    )

"""Standardise a study table one comparison at a time, recording each row's route."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.errors import InputError, listing
from mlstats.meta.arms import summarise_arms
from mlstats.meta.effect_sizes import Record, hedges, reported_contrast, reported_effect
from mlstats.meta.table import LABELS, RULES, StudyProblems, place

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
            record |= hedges(y[i] - y[base], n[i], n[base], arms.freedom, n.sum())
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
            f"the comparison mixes figures for {' and '.join(f'{kind}s' for kind in kinds)}. Keep one "
            "form, or "
            "give each its own label in comparison."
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
        "outcomes have different numbers of rows, so it is unclear which are of the same pupils. "
        "Label them in "
        "a column arm."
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
        raise StudyProblems(problems)
    frame = pd.DataFrame(list(records.values()), list(records), [*RECORD, "against"])
    return frame.sort_index().astype(RECORD)

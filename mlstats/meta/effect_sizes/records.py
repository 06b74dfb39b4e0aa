"""Take each comparison of a study table by its route, and record what each row became."""

from collections import defaultdict
from collections.abc import Sequence
from math import isnan

import numpy as np
import pandas as pd

from mlstats.arrays import Flags
from mlstats.data.units import unit_codes
from mlstats.errors import InputError, Problems, listing
from mlstats.meta.effect_sizes.clusters import corrected_for_clusters, read_clustering
from mlstats.meta.effect_sizes.conversions import (
    Choices,
    Record,
    Row,
    annotated,
    arm_facts,
    hedges,
    reported_contrast,
    reported_effect,
    summarise_arms,
)
from mlstats.meta.effect_sizes.rows import derived_effect
from mlstats.meta.effect_sizes.scales import on_scale
from mlstats.meta.effect_sizes.table import FIGURES, LABELS, PAIRED, RULES, place, row_forms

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
    "standardiser": str,
    "null_variance": float,
    "design_effect": float,
    "route": str,
    "assumed": str,
}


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


def _arm_records(rows: Sequence[Row], labels: list[str], choices: Choices) -> list[Record]:
    """Equations 3a and 3b."""
    reported = {name: np.array([row[name] for row in rows]) for name in RULES}
    arms = summarise_arms(reported, choices)
    n = reported["n"]
    base = _reference_arm(labels, choices.reference)
    as_reported = not np.isnan(reported["standardised_mean"][0])
    origin = 0.0 if as_reported else np.average(arms.means, weights=n)
    y = (arms.means - (arms.means[base] if choices.origin == "reference" else origin)) / arms.sd
    design = read_clustering(rows, choices.icc)
    records = []
    for i in range(len(n)):
        record = arm_facts(arms) | {"y": y[i], "v": arms.share / n[i], "row_type": "arm"}
        record |= {"is_reference": i == base, "against": base - i}
        if not as_reported:
            record |= {"adjusted_mean": arms.means[i], "pooled_sd": arms.sd}
        if i != base:
            record |= hedges(y[i] - y[base], n[i], n[base], arms.df, n.sum(), arms.share)
        record = corrected_for_clusters(record, design) if design else record
        records.append(on_scale(record, choices.scale, choices.odds_conversion))
    return records


def _row_record(row: Row, form: str, choices: Choices) -> Record:
    """A row that holds a whole comparison."""
    if form == "contrast":
        record = reported_contrast(row, choices.standardiser)
    else:
        record = reported_effect(row, choices.scale) if form == "effect" else derived_effect(row, choices)
    record.setdefault("sizes", (row["n"], row["n_reference"]))
    if design := read_clustering(
        [{**row, "n": record["sizes"][0], "n_reference": record["sizes"][1]}], choices.icc
    ):
        record = corrected_for_clusters(record, design)
    record = on_scale(record, choices.scale, choices.odds_conversion)
    if form == "contrast":
        return record | {"row_type": form}
    return record | {"row_type": "effect", "y": record["effect"], "v": record["effect_variance"]}


def _is_lone_arm(row: Row) -> bool:
    """Whether a row has one arm's events or gain, and nothing of its reference arm."""
    own = not isnan(row["events"]) or not isnan(row["gain"])
    return own and all(isnan(row[f"{name}_reference"]) for name in PAIRED)


def _paired_records(rows: Sequence[Row], labels: list[str], choices: Choices) -> list[Record]:
    """Set each arm's events or gain beside those of the reference arm."""
    if len(rows) < 2:
        raise InputError(
            "the comparison has only one arm. Add the arm that it is compared with, on another row or in "
            "columns such as events_reference, gain_reference and n_reference."
        )
    base = _reference_arm(labels, choices.reference)
    records = []
    reference = {f"{name}_reference": rows[base][name] for name in (*PAIRED, "clusters")}
    common = {name: rows[base][name] for name in ("icc", "cluster_size", "correlation", "pooled_sd")}
    for i, row in enumerate(rows):
        if i == base:
            records.append({"row_type": "effect", "is_reference": True, "route": "the reference arm"})
        else:
            filled = {name: value for name, value in common.items() if isnan(row[name])}
            records.append(
                _row_record({**row, **reference, **filled}, "derived", choices) | {"against": base - i}
            )
    return records


def _share_reference(records: list[Record], forms: list[str], labels: list[str]) -> list[Record]:
    """Contrasts, or labelled arms, of one comparison against arms of one size are against the same arm."""
    distinct = all(labels) and len(set(labels)) == len(labels)
    same_size = len({record["sizes"][1] for record in records}) == 1
    known = all("shared_variance" in record for record in records)
    if len(records) > 1 and same_size and known and (distinct or set(forms) == {"contrast"}):
        return [annotated(record, "", "contrasts share their reference arm") for record in records]
    return [record | {"shared_variance": np.nan} for record in records]


def _records(rows: Sequence[Row], held: list[list[str]], labels: list[str], choices: Choices) -> list[Record]:
    """Those of one comparison's rows, each of which holds the forms in `held`."""
    if not all(held):
        raise InputError("an arm has no mean. Give mean, adjusted_mean or standardised_mean for each.")
    kinds = sorted({"effect" if form == "derived" else form for own in held for form in own})
    if kinds == ["arm"]:
        return _arm_records(rows, labels, choices)
    if "arm" in kinds or any(len(own) > 1 for own in held):
        raise InputError(
            f"the comparison mixes figures for {' and '.join(f'{kind}s' for kind in kinds)}. Keep one form, "
            "or give each its own label in comparison."
        )
    forms = [own[0] for own in held]
    if set(forms) == {"derived"} and all(map(_is_lone_arm, rows)):
        return _paired_records(rows, labels, choices)
    records = [_row_record(row, form, choices) for row, form in zip(rows, forms, strict=True)]
    return _share_reference(records, forms, labels)


def _fault(row: Row, form: str, choices: Choices) -> str:
    """What is wrong with a row that holds a whole comparison, if anything."""
    try:
        _row_record(row, form, choices)
    except InputError as error:
        return str(error)
    return ""


def _unpaired_outcomes(table: pd.DataFrame) -> Flags:
    """Mark the comparisons whose outcomes have different numbers of unlabelled rows, so cannot be paired."""
    comparison = unit_codes(table, ["study", "comparison"])
    unlabelled = ((table["arm"] == "") & (table["outcome"] != "")).to_numpy()
    rows = pd.DataFrame({"comparison": comparison, "outcome": table["outcome"].to_numpy()})[unlabelled]
    sizes = rows.value_counts().groupby("comparison").nunique()
    return np.isin(comparison, sizes.index[sizes > 1])


def _effects_of_one_arm(
    table: pd.DataFrame, forms: pd.DataFrame, values: Sequence[Row]
) -> tuple[Flags, list[str]]:
    """Mark the unlabelled rows that are several effects of one arm, not arms in order; list any unclear."""
    comparison = unit_codes(table, ["study", "comparison"])
    unpaired = _unpaired_outcomes(table)
    whole = forms["derived"].to_numpy() & ~np.array([_is_lone_arm(row) for row in values])
    whole |= unpaired & forms["effect"].to_numpy()
    one_arm = (np.bincount(comparison, whole)[comparison] > 0) & ~forms["arm"].to_numpy()
    problems = [
        f"{place(table['study'].iloc[rows[0]], table.index[rows])}: its outcomes have different numbers of "
        "rows, so it is unclear which are of the same pupils. Label them in a column arm."
        for rows in (np.flatnonzero(comparison == own) for own in np.unique(comparison[unpaired & ~one_arm]))
    ]
    return one_arm, problems


def standardise_rows(table: pd.DataFrame, choices: Choices) -> pd.DataFrame:
    """A record for each row that holds a result, indexed by position, with its reference's position."""
    forms = row_forms(table[list(FIGURES)].notna())
    held = [[form for form, has in zip(forms.columns, own, strict=True) if has] for own in forms.to_numpy()]
    values = [dict(zip(FIGURES, row, strict=True)) for row in table[list(FIGURES)].to_numpy().tolist()]
    arms = table["arm"].tolist()
    one_arm, problems = _effects_of_one_arm(table, forms, values)
    comparisons = defaultdict(list)
    records = dict[int, Record]()
    for position, key in enumerate(zip(table["study"], table["comparison"], table["outcome"], strict=True)):
        comparisons[key].append(position)
    for key, every in comparisons.items():
        of_arms = any("arm" in held[row] for row in every)
        rows = every if of_arms else [row for row in every if held[row]]
        if not rows:
            continue
        try:
            found = _records(
                [values[row] for row in rows],
                [held[row] for row in rows],
                [arms[row] for row in rows],
                choices,
            )
        except InputError as error:
            singly = (
                []
                if of_arms
                else [row for row in rows if len(held[row]) == 1 and not _is_lone_arm(values[row])]
            )
            faults = [(row, _fault(values[row], held[row][0], choices)) for row in singly]
            own = [f"{place(key[0], [table.index[row]])}: {fault}" for row, fault in faults if fault]
            problems += own or [f"{place(key[0], table.index[rows])}: {error}"]
            continue
        for i, (row, record) in enumerate(zip(rows, found, strict=True)):
            arm = arms[row] or ("1" if one_arm[row] else str(every.index(row) + 1))
            facts = {"n": values[row]["n"], "against": rows[i + record.get("against", 0)]}
            blank = {"is_reference": False, "correlation_assumed": False, "assumed": "", "standardiser": ""}
            records[row] = blank | record | dict(zip(LABELS, (*key, arm), strict=True)) | facts
    if problems:
        raise Problems(problems)
    frame = pd.DataFrame(list(records.values()), list(records), [*RECORD, "against"])
    return frame.sort_index().astype(RECORD)

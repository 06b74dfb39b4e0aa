"""Cautions about what a study table holds but nothing reads, and about effects on different scales."""

import re
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches

import pandas as pd

from mlstats.data.columns import label
from mlstats.errors import listing
from mlstats.meta.effect_sizes.table import COLUMNS, LABELS, PAIRED, blanked
from mlstats.notes import Note

# What reviewers call the standard columns.
_ALIASES = {
    "icc": ["intraclass_correlation", "intra_class_correlation"],
    "clusters": ["n_clusters", "n_schools", "n_classes", "number_of_clusters"],
    "cluster_size": ["mean_cluster_size", "average_cluster_size", "pupils_per_cluster"],
    "pre_mean": ["pretest_mean", "pre_test_mean", "mean_pre", "baseline_mean"],
    "pre_sd": ["pretest_sd", "pre_test_sd", "sd_pre", "baseline_sd"],
    "correlation": ["pretest_correlation", "pre_post_correlation", "r_pre_post"],
    "adjusted_mean": ["adj_mean", "mean_adjusted"],
    "std_error": ["se", "standard_error"],
    **{f"{name}_reference": [f"{name}_control", f"control_{name}"] for name in PAIRED},
}
_MEANINGS = {alias: name for name, aliases in _ALIASES.items() for alias in aliases}
_DESIGN_EFFECTS = ("design_effect", "deff")
LOOK_ALIKES = [*_MEANINGS, *_DESIGN_EFFECTS]
CLUSTER_LOOK_ALIKES = ["icc", "ICC", *_DESIGN_EFFECTS, "DEFF"]


def _unused(column: object, advice: str) -> Note:
    return Note("unused_column", f"The column '{column}' is not used{advice}")


def without_notes_on(notes: Iterable[Note], columns: Collection[object]) -> list[Note]:
    """Drop the notes on unused columns that a model goes on to read."""
    openings = tuple(_unused(column, "").message for column in columns)
    return [note for note in notes if not note.message.startswith(openings)]


def look_alike_notes(
    studies: pd.DataFrame, sources: Mapping[str, str], named: Mapping[str, object]
) -> list[Note]:
    """Note the columns that seem to be standard ones under another name."""
    notes = []
    free = [name for name in COLUMNS if name not in (*sources, *named, *LABELS)]
    for column in studies.columns:
        if column in (*sources.values(), *named) or blanked(studies[column]).isna().all():
            continue
        plain = re.sub(r"[^a-z0-9]+", "_", str(column).lower()).strip("_")
        meant = _MEANINGS.get(plain) or next(iter(get_close_matches(plain, COLUMNS, 1, 0.9)), None)
        if plain in _DESIGN_EFFECTS:
            notes.append(_unused(column, ". To correct for clustering, give icc and cluster_size."))
        elif meant in free:
            advice = f". If it holds {meant}, rename it, or say so with columns={{'{meant}': '{column}'}}."
            notes.append(_unused(column, advice))
    return notes


def idle_figure_notes(table: pd.DataFrame, records: pd.DataFrame, sources: Mapping[str, str]) -> list[Note]:
    """Note figures of the standard columns that would have changed a row, had it had what goes with them."""
    used = table.iloc[records.index].reset_index(drop=True)
    notes = []
    uncorrected = records["design_effect"].isna().to_numpy()
    left = table.iloc[pd.RangeIndex(len(table)).difference(records.index)]
    no_icc = "an ICC, so its variance is too small. Give or assume an icc"
    idle = {
        "icc": (
            used[uncorrected & (used["icc"] != 0)],
            "cluster_size or clusters, so its variance is too small",
        ),
        "cluster_size": (used[uncorrected], no_icc),
        "clusters": (used[uncorrected & used["cluster_size"].isna()], no_icc),
        "f_value": (left, "direction, 1 or -1, to give the effect its sign"),
        "p_value": (left, "direction, 1 or -1, to give the effect its sign"),
    }
    for name, (rows, lack) in idle.items():
        if len(studies := rows.loc[rows[name].notna(), "study"].unique()):
            notes.append(_unused(sources[name], f" for study {listing(studies)}: it lacks {lack}."))
    reported = used[used["effect"].notna()]
    if len(reported) > 2 and (reported["effect"] >= 1).all() and not (reported["effect"] % 1).any():
        message = (
            f"The column '{sources['effect']}' is read as the effect size, but holds whole numbers from 1 "
            "up. If it numbers the effects, give columns={'effect': None}."
        )
        notes.append(Note("effect_as_id", message))
    return notes


def unused_cluster_notes(data: pd.DataFrame, read: Collection[str]) -> list[Note]:
    """Note an ICC or a design effect beside effects that did not come from `standardise`."""
    if "row_type" in data:
        return []
    advice = (
        ", so the variances are pooled as they stand. If they do not allow for clustering yet, make them "
        "with standardise, which reads icc and cluster_size."
    )
    present = [name for name in CLUSTER_LOOK_ALIKES if name in data and name not in read]
    return [_unused(name, advice) for name in present if blanked(data[name]).notna().any()]


def scale_notes(rows: pd.DataFrame, pupils: Mapping[str, str]) -> list[Note]:
    """Note studies in units of a residual SD beside others in units of an unadjusted one."""
    kinds = list(pupils.items())
    if "standardiser" in rows and "study" in rows:
        kinds += zip(map(label, rows["study"]), rows["standardiser"].astype(str), strict=True)
    residual, unadjusted = (
        list(dict.fromkeys(study for study, own in kinds if own == kind))
        for kind in ("residual", "unadjusted")
    )
    if not residual or not unadjusted:
        return []
    message = (
        "Studies are on different scales. The SD that is left after a pre-test or covariates, which "
        f"makes an effect larger, is the unit for {listing(residual)}; the unadjusted SD is that for "
        f"{listing(unadjusted)}. Use standardiser='unadjusted' throughout."
    )
    return [Note("mixed_standardisers", message)]

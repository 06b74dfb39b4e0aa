"""Propose a hierarchy from a file's ids, and a multilevel model."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from mlstats.data.units import count_units
from tasks.starter.text import Proposal

_LEVELS = (  # outermost first
    "country|cnt|cntry|nation",
    "study|trial|site",
    "state|region|province",
    "district|lea|authority",
    "school|sch|schl|cntsch|schule|okul|ecole|escuela|centre|center",
    "teacher|tch|teach|tea",
    "class|classroom|cls|klasse|sinif|classe|group|cluster",
    "pupil|student|stud|stu|cntstu|child|subject|person|respondent|participant",
)
_UNKNOWN = len(_LEVELS)
_SCORE = re.compile(r"(?i)score|read|math|scien|post|exam|outcome|achiev|attain|result|^y$|^pv")
_NO_PREDICTOR = re.compile(r"(?i)wgt|weight|wt$|^w_|^jk|^pv\d|^[ab]s[msr]{2}[a-z]{2}\d")


def id_rank(name: str) -> int | None:
    """How far down a hierarchy a column's name suggests that it is; None if it suggests no id."""
    words = re.sub(r"[\W_]+", "", name.casefold())
    for rank, level in enumerate(_LEVELS):
        if re.fullmatch(rf"(id)?({level})(id|no|nr|num|number|code|name)?", words):
            return rank
    return _UNKNOWN if re.search(r"^ID|ID$|(?i:^id$|^id[\W_]|[\W_]id$)|[a-z]Id$", name) else None


def _runs_together(column: pd.Series) -> bool:
    """Whether a column has five or more groups, each in adjacent rows, as ids usually do."""
    codes, groups = pd.factorize(column)
    whole = column.dtype.kind != "f" or bool((column % 1 == 0).all())
    return (
        whole and 5 <= len(groups) <= len(column) / 2 and (codes[1:] != codes[:-1]).sum() == len(groups) - 1
    )


def propose_hierarchy(frame: pd.DataFrame) -> dict[str, Any]:
    """The keys hierarchy, id and filter, from the columns that are named like ids and that nest."""
    ranks = {
        name: rank
        for name in frame
        if (rank := id_rank(name)) is not None and frame[name].notna().mean() > 0.9
    }
    named = [name for name, rank in ranks.items() if rank < _UNKNOWN]
    if not named:
        ranks = {
            name: _UNKNOWN
            for name in frame
            if _runs_together(frame[name]) or (name in ranks and frame[name].is_unique)
        }
    complete = frame.dropna(subset=named or list(ranks))
    if not len(complete):
        return {}
    levels = list[str]()
    units = 1
    for name in sorted(ranks, key=lambda name: (ranks[name], complete[name].nunique())):
        within = count_units(complete, [*levels, name])
        alone = count_units(complete, [name])
        if 0.95 * len(complete) < within < len(complete):
            continue  # a pupil id with some copies, which is no level
        # A class may be numbered within its school; an id of unknown meaning must nest as it is.
        if within > units and (
            ranks[name] < _UNKNOWN or (within == alone and (not named or within == len(complete)))
        ):
            levels = [*levels, name]
            units = within
    keys: dict[str, Any] = (
        {"hierarchy": levels[:-1], "id": levels[-1]}
        if levels and units == len(complete)
        else {"hierarchy": levels}
    )
    keys["filter"] = [f"not is_missing({_in_formula(name)})" for name in levels if frame[name].isna().any()]
    return {key: value for key, value in keys.items() if value}


def _in_formula(name: str) -> str:
    reserved = ("and", "or", "not", "in", "na", "true", "false")
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) and name.lower() not in reserved else f"`{name}`"


def _measured(frame: pd.DataFrame, ids: list[str]) -> list[str]:
    return [name for name in frame if name not in ids and id_rank(name) is None and "`" not in name]


def likeliest_outcome(frame: pd.DataFrame, levels: list[str], ids: list[str]) -> str | None:
    """The column that looks most like a score."""
    distinct = {name: frame[name].nunique() for name in _measured(frame, ids)}
    scores = [name for name, count in distinct.items() if frame[name].dtype.kind == "f" and count > 1]
    varying = [
        name
        for name in scores
        if not levels or count_units(frame, [*levels, name]) > count_units(frame, levels)
    ]
    return max(
        varying or scores,
        key=lambda name: (
            distinct[name] > 5,
            bool(_SCORE.search(name)) and not re.search("(?i)pre", name),
            not re.search("(?i)wgt|weight", name),
            min(distinct[name], 20),
        ),
        default=None,
    )


def _formulas(frame: pd.DataFrame, levels: list[str], ids: list[str]) -> Iterator[str]:
    outcome = likeliest_outcome(frame, levels, ids)
    if outcome is None:
        return
    distinct = {name: frame[name].nunique() for name in _measured(frame, ids)}
    predictors = [
        name
        for name, count in distinct.items()
        if name != outcome
        and not _NO_PREDICTOR.search(name)
        and frame[name].notna().mean() > 0.9
        and count > 1
        and (frame[name].dtype.kind == "f" or (count <= 6 and frame[name].dtype.kind == "O"))
    ]
    random = [
        f"(1 | {_in_formula(level)})"
        for level in levels
        if len(levels) == 1 or count_units(frame, levels[: levels.index(level) + 1]) >= 5
    ]
    for fixed in (predictors[:3], []):
        yield f"{_in_formula(outcome)} ~ {' + '.join([*map(_in_formula, fixed), *random]) or '1'}"


def propose_models(frame: pd.DataFrame) -> Iterator[Proposal]:
    """Models to try in turn: with predictors and without, and on fewer and fewer levels."""
    keys = propose_hierarchy(frame)
    levels = keys.get("hierarchy", [])
    plainer = [
        {"hierarchy": levels[:depth], "filter": keys.get("filter")} for depth in range(len(levels), -1, -1)
    ]
    ids = [*levels, *filter(None, [keys.get("id")])]
    for each in (keys, *plainer):
        data = {key: value for key, value in each.items() if value}
        remarks = [
            "The hierarchy and the formula are guesses from the columns' names and values. Check both."
        ]
        if data != keys:
            remarks.append(
                f"The ids {', '.join(ids)} did not all pass as levels. Add them, and run `mlstats check` to "
                "see why."
            )
        for formula in _formulas(frame, data.get("hierarchy", []), ids):
            analysis = {"kind": "model", "data": "pupils", "formula": formula}
            yield Proposal("first", data, analysis, "bootstrap: {method: residual, replicates: 999}", remarks)

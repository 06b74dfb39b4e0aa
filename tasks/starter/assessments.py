"""Propose the headline table of an official file; or a weighted table, for any other survey."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from mlstats.errors import listing
from mlstats.survey.design.scales import PLAUSIBLE_VALUE, domain_of, levels_of
from tasks.starter.models import id_rank, likeliest_outcome, propose_hierarchy
from tasks.starter.recognition import LIKE_A_WEIGHT, Assessment
from tasks.starter.text import Proposal

_COUNTRIES = ("CNT", "CNTRY", "CTY", "CNTRYID_E", "CNTRYID", "IDCNTRY")  # the most readable first
_IDS = ("IDSCHOOL", "IDCLASS", "IDSTUD", "CNTSCHID", "CNTSTUID", "SCHOOLID", "STIDSTD")
_SEXES = ("ITSEX", "ST004D01T", "ST04Q01", "ST03Q01", "FEMALE", "S_SEX", "S_GENDER", "GENDER_R", "DSEX")
# Good first questions for a file without scores: a teacher's sex, and a school's location.
_FIRST_QUESTIONS = (
    "T_SEX",
    "T_GENDER",
    "TT3G01",
    "TT2G01",
    "ATBG02",
    "BTBG02",
    "ACBG05B",
    "BCBG05B",
    "SC001Q01TA",
)
_QUESTION = r"[AB][SCT]B[GH]\d\w*|I[STPIC]\dG\d\w*|T[TC]\dG\d\w*|B[TC]G\d\w*|S[CT]\d+Q\w*"
_MOST_RESPONSES = 8
_MORE = "items: [a column, another]  # a table for each"


def _questions(assessment: Assessment) -> list[str]:
    return list(dict.fromkeys([*assessment.present(*_FIRST_QUESTIONS), *assessment.matching(_QUESTION)[:20]]))


def telling_columns(assessment: Assessment) -> list[str]:
    """Those to look at."""
    values = [name for own in assessment.scales.values() for name in own]
    questions = [] if values and assessment.unit != "teacher" else _questions(assessment)
    return [*assessment.present(*_COUNTRIES, *_IDS, *_SEXES, "CYC", "JKZONE", "JKCZONE"), *values, *questions]


def first_question(assessment: Assessment, frame: pd.DataFrame) -> list[str]:
    """A question with a few responses, in a list that is empty if there is none."""
    return [
        name
        for name in _questions(assessment)
        if name in frame and 1 < frame[name].nunique() <= _MOST_RESPONSES
    ][:1]


def _design(assessment: Assessment, frame: pd.DataFrame) -> tuple[dict[str, Any], str]:
    """The design, and a remark on what the file is."""
    study = assessment.study
    year = assessment.year(frame)
    linked = assessment.unit == "teacher" and study in ("timss", "pirls")
    what = "pupils' teachers" if linked else f"{assessment.unit}s"
    remark = f"This is a file of {what} from {study.upper()}{f' {year}' if year else ''}."
    if year is None and (year := assessment.likeliest_year(frame)):
        remark += (
            f" Nothing in it gives the year, and {year} is assumed. Check the design: figures depend on it."
        )
    design: dict[str, Any] = {"preset": f"{study}-{year}" if year else study}
    if assessment.unit not in ("pupil", "adult"):
        design["unit"] = assessment.unit
    elif assessment.present("JKCZONE") and not assessment.present("JKZONE"):
        design |= dict(zip(("strata", "psu"), assessment.present("JKCZONE", "JKCREP"), strict=False))
        design["single_psu"] = "adjust"
    return design | ({} if study == "naep" else {"df": "normal"}), remark


def _pattern(values: Sequence[str], assessment: Assessment) -> str | list[str]:
    """A pattern for plausible values, if it matches no other column."""
    stem = re.split(r"\d+", values[0], maxsplit=1)
    matched = [
        name for name in assessment.headers.values() if name.startswith(stem[0]) and name.endswith(stem[1])
    ]
    return "*".join(stem) if matched == list(values) else list(values)


def headline(assessment: Assessment, frame: pd.DataFrame, answers: Sequence[str] = ()) -> Proposal:
    """A league table if there are several countries, and otherwise the sexes; or a first question.

    `answers` are questions of a file that is joined to this one.
    """
    design, remark = _design(assessment, frame)
    scales = {
        subject: own
        for subject, own in assessment.scales.items()
        if own[0] in frame and frame[own[0]].notna().any()
    }
    countries = [
        name for name in assessment.present(*_COUNTRIES) if name in frame and frame[name].nunique() > 1
    ][:1]
    name = f"{assessment.unit}s"
    analysis: dict[str, Any] = {"kind": "summary_table", "data": name, "design": design}
    subject = next(iter(scales), name)
    statistics = ["percent"]
    if scales:
        analysis["outcome"] = _pattern(scales[subject], assessment)
        levels = ["proficiency"] * (domain_of(scales[subject][0]) in levels_of(design["preset"]))
        statistics = ["percent", "mean"] if answers else ["mean", "sd", *levels]
    if answers or not scales:
        analysis["items"] = list(answers) or first_question(assessment, frame)
        analysis |= {"by": countries, "average": True} if countries else {}
    elif countries:
        analysis |= {"by": countries, "average": True, "differences": {countries[0]: "total"}}
    elif sexes := assessment.present(*_SEXES)[:1]:
        analysis |= {"by": sexes, "totals": True, "differences": sexes}
        statistics.insert(2, "percent")
    keys: dict[str, Any] = {}
    if assessment.unit == "pupil":
        keys = propose_hierarchy(
            frame[[each for each in assessment.present(*_COUNTRIES, *_IDS) if each in frame]]
        )
        keys.pop("filter", None)  # every row stays in the design
    others = ", ".join(
        f"{other}: {_pattern(own, assessment)}"
        for other, own in scales.items()
        if isinstance(_pattern(own, assessment), str)
    )
    more = f"outcome: {{{others}}}  # side by side" if others.count(":") > 1 and not answers else _MORE
    return Proposal(subject, keys, analysis | {"statistics": statistics}, more, [remark], name)


def survey_weights(headers: Sequence[str]) -> list[str]:
    """The columns that are named like survey weights, the likeliest full-sample one first."""
    designed = any(re.fullmatch(r"(?i)psu|strat(um|a)|.*zone", name) for name in headers)
    found = [
        name for name in headers if LIKE_A_WEIGHT.search(name) or (designed and name.lower() == "weight")
    ]
    return sorted(
        found,
        key=lambda name: (
            not re.search(r"(?i)^tot|stuwt$|final", name),
            bool(re.search(r"(?i)\d$|sch|adj|fac", name)),
        ),
    )


def _named(headers: Sequence[str], pattern: str) -> list[str]:
    return [name for name in headers if re.fullmatch(pattern, name, re.IGNORECASE)][:1]


def weighted_proposals(frame: pd.DataFrame, headers: Sequence[str]) -> Iterator[Proposal]:
    """A weighted mean, for a survey that has no preset: with its strata and clusters, and then fewer."""
    weights = survey_weights(headers)
    strata = _named(headers, r"strat(um|a)|\w*zone")
    ids = [name for name in frame if id_rank(name) is not None]
    psu = _named(headers, "psu") or propose_hierarchy(frame[ids]).get("hierarchy", [])[:1]
    series = [name for name in headers if PLAUSIBLE_VALUE.fullmatch(name)]
    outcome = (
        series[0]
        if series
        else likeliest_outcome(frame.drop(columns=[*weights, *strata, *psu], errors="ignore"), [], [])
    )
    if outcome is None:
        return
    same = [name for name in headers if re.sub(r"\d+", "", name) == re.sub(r"\d+", "", outcome)]
    values = same if series or len(same) in (5, 10, 20) else [outcome]
    found: Mapping[str, list[str]] = {"strata": strata, "psu": psu}
    for used in (("strata", "psu"), ("psu",), ()):
        design = {"method": "taylor", "weight": weights[0]} | {
            key: found[key][0] for key in used if found[key]
        }
        remark = (
            f"This looks like a survey with weights ({listing(weights, most=3)}), but of no study that has a "
            "preset. The outcome and the design are guesses from the columns' names. Check both: the "
            "standard errors depend on the strata, the PSUs and any replicate weights. For a multilevel "
            "model with weights, use kind: survey_model."
        )
        analysis = {"kind": "summary_table", "data": "pupils", "design": design, "outcome": values}
        yield Proposal("first", {}, analysis | {"statistics": ["mean", "sd"]}, _MORE, [remark])


def plausible_value_remarks(headers: Sequence[str]) -> list[str]:
    """What to say of a model of one column, if the file has plausible values."""
    values = [name for name in headers if PLAUSIBLE_VALUE.fullmatch(name)]
    remark = (
        f"This file has plausible values ({listing(values, most=3)}). The proposed model uses at most one, "
        "so do not report it. Use kind: survey_model, which pools them."
    )
    return [remark] if len(values) > 1 else []

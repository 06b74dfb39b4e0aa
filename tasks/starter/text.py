"""Lay out a proposed analysis file, with comments."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mlstats.data.columns import as_factor
from mlstats.errors import listing
from tasks.reading.dataset import Dataset

_MOST_DESCRIBED = 40
_COMMENTS = {
    "path": "or a pattern, such as *.sav",
    "hierarchy": "outermost first",
    "id": "has one row",
    "design": "weights and replication",
    "outcome": "plausible values",
    "formula": "as in lme4",
}
_TRY = "# Try it with `mlstats check` or `mlstats run`. `mlstats schema` prints its keys for an editor."
_EXAMPLES = """\
    # filter: age >= 9 and not is_missing(score)
    # derive: {older: age >= 10}
    # columns: {score: {missing: [999], min: 0, label: Reading score}}
    # join: {data: schools, on: school}  # another entry under data"""


@dataclass(frozen=True)
class Proposal:
    """Keys of the data set and of one analysis."""

    name: str
    data: Mapping[str, Any]
    analysis: Mapping[str, Any]
    more: str  # a further key of the analysis, shown as a comment
    remarks: Sequence[str] = field(default=())
    data_name: str = "pupils"
    others: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # further data sets' keys


def _flow(value: Any, inside: bool = False) -> str:
    """A value as YAML on one line, in quotes only where it needs them."""
    if isinstance(value, Mapping):
        return (
            "{" + ", ".join(f"{_flow(key, True)}: {_flow(each, True)}" for key, each in value.items()) + "}"
        )
    if isinstance(value, list):
        return f"[{', '.join(_flow(each, True) for each in value)}]"
    plain = r"[^\W\d][\w./()*-]*" if inside else r"(\.\./|/|[^\W\d])[\w./()*~|+ -]*(?<! )"
    if (
        isinstance(value, str)
        and re.fullmatch(plain, value)
        and value.lower() not in ("true", "false", "null")
    ):
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def _keys(keys: Mapping[str, Any]) -> Iterator[str]:
    for key, value in keys.items():
        yield f"    {key}: {_flow(value)}" + (f"  # {_COMMENTS[key]}" if key in _COMMENTS else "")


def _comment(text: str, start: str = "# ") -> list[str]:
    printable = "".join(sign if sign.isprintable() else " " for sign in text)
    return textwrap.wrap(printable, 100, initial_indent=start, subsequent_indent="#" + " " * (len(start) - 1))


def _describe(column: pd.Series, label: str | None) -> str:
    present = column.dropna()
    if column.dtype.kind in "iuf" and len(present):
        values = f"{present.min():.8g} to {present.max():.8g}"
    else:
        values = listing((f"{level:.30}" for level in as_factor(present).used()), most=4) or "empty"
    missing = f"; {len(column) - len(present):,} missing" if 0 < len(present) < len(column) else ""
    return f"{column.name}{f' ({label:.60})' if label else ''}: {values}{missing}"


def render(proposal: Proposal, keys: Mapping[str, Any], dataset: Dataset, problems: Sequence[str]) -> str:
    """The file's text. `keys` say where the data is, and `problems` which columns cannot be read yet."""
    frame = dataset.frame
    lines = _comment(
        f"A first analysis of {dataset.file}: {len(frame):,} rows, {len(dataset.available):,} columns."
    )
    lines.append(_TRY)
    for remark in [*proposal.remarks, *list(dict.fromkeys(problems))[:10]]:
        lines += ["#", *_comment(remark)]
    lines += [
        "",
        "seed: 1",
        "data:",
        f"  {proposal.data_name}:",
        *_keys({**keys, **proposal.data}),
        _EXAMPLES,
    ]
    for name, own in proposal.others.items():
        lines += [f"  {name}:", *_keys(own)]
    lines += ["analyses:", f"  {proposal.name}:", *_keys(proposal.analysis), f"    # {proposal.more}"]
    lines += ["", "# Columns:"]
    for name in frame.columns[:_MOST_DESCRIBED]:
        lines += _comment(_describe(frame[name], dataset.labels.get(name)), "#   ")
    if (others := len(dataset.available) - min(frame.shape[1], _MOST_DESCRIBED)) > 0:
        lines.append(f"#   and {others:,} more")
    return "\n".join(lines) + "\n"


def render_several(proposals: Sequence[Proposal], remarks: Sequence[str]) -> str:
    """The text of a file with a data set and an analysis for each proposal."""
    lines = ["# The headline table of each study, cycle and unit in a folder.", _TRY]
    lines += [line for remark in remarks for line in ("#", *_comment(remark))]
    lines += ["", "seed: 1", "data:"]
    for each in proposals:
        lines += [f"  {each.data_name}:", *_keys(each.data)]
    lines.append("analyses:")
    for each in proposals:
        lines += [f"  {each.name}:", *_keys(each.analysis), f"    # {each.more}"]
    return "\n".join(lines) + "\n"

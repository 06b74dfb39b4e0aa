"""Find the rows of a table that sum up others: by their labels, their gaps, and their places."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.arrays import Flags, Floats, Ints
from mlstats.io.numbers import flags, numbers_in
from mlstats.io.raw import Column, dictionary_encoded
from mlstats.io.summary_rows.arithmetic import MARKED, Blocks, Measure, summing_up
from mlstats.io.summary_rows.wording import (
    DEVIATIONS,
    MEDIANS,
    TOTALS,
    extends,
    is_plain,
    is_text,
    word_in,
    worded,
)

_PLAIN, _ODD = 3.5, 1.0  # the evidence of a label such as Total, and of one unlike the others of its column
_LONG = 5_000  # rows, beyond which the first and the last few show whether all need a close look
_HEAD, _TAIL = 1_000, 10
_MOST_MEASURES, _MOST_KEYS, _MOST_LABELS = 8, 4, 6
_LEVELS = 4  # of subtotals within subtotals


@dataclass(frozen=True)
class Suspects:
    """Rows of one sort."""

    rows: Ints
    prior: float  # the evidence of their labels or gaps
    blocks: Blocks | None = None  # if their place says what they would sum up
    label: str = ""  # if they share one, and so are all summaries or all a category
    word: str = ""  # such as "total"

    @property
    def statistic(self) -> str:
        """What they would hold, if not sums."""
        if re.fullmatch(MEDIANS, self.word):
            return "median"
        return "sd" if re.fullmatch(DEVIATIONS, self.word) else "mean"


def _codes(column: Column) -> Ints:
    return dictionary_encoded(column).indices.to_numpy()


def _isolated(rows: Ints, codes: Ints) -> Flags:
    """Which of some rows have no neighbour among them with their code."""
    joined = (np.diff(rows) == 1) & (np.diff(codes) == 0)
    return ~(np.append(joined, False) | np.append(False, joined))


@dataclass(frozen=True)
class Search:
    """A look through one table."""

    columns: Mapping[int, Column]  # by their position in the file
    values: Sequence[int]  # the positions of those that are read, but not as ids or groups
    mark: str  # the decimal mark
    is_sparse: Callable[[Ints], Flags]  # which of some rows are mostly empty, or have numbers alone

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @cached_property
    def _measured(self) -> list[int]:
        def has_numbers(place: int) -> bool:
            top = self.columns[place][:200]
            return bool(2 * np.isfinite(numbers_in(top, self.mark)).sum() > len(top) - top.null_count)

        return list(islice(filter(has_numbers, self.values), _MOST_MEASURES))

    @cached_property
    def _numbers(self) -> list[Floats]:
        return [numbers_in(self.columns[place], self.mark) for place in self._measured]

    @cached_property
    def _keys(self) -> list[tuple[Column, Ints]]:
        """The columns that may name a row or its group, each with a code for every row."""
        places = sorted(self.columns, key=lambda place: (place in self._measured, place))[:_MOST_KEYS]
        return [(self.columns[place], _codes(self.columns[place])) for place in places]

    @cached_property
    def _words(self) -> list[tuple[Column, pd.DataFrame]]:
        """For each column, the rows whose label has a word such as Total."""
        found = []
        for column in self.columns.values():
            if labels := worded(column):
                which = pc.fill_null(pc.index_in(column, pa.array(labels, column.type)), -1).to_numpy()
                rows = np.flatnonzero(which >= 0)
                about = pd.DataFrame({"label": labels}, dtype=object)
                about = about.assign(word=about["label"].map(word_in), plain=about["label"].map(is_plain))
                own = about.iloc[which[rows]].assign(row=rows, alone=_isolated(rows, which[rows]))
                found.append((column, own))
        return found

    def _prior(self, column: Column, rows: pd.DataFrame) -> float:
        """The evidence of a label. Among Good and Poor in no order, Average is just another category."""
        if not rows["plain"].iloc[0]:
            return _ODD
        codes = _codes(column[:_HEAD])
        codes = codes[~np.isin(codes, codes[rows["row"][rows["row"] < len(codes)]])]
        changes = np.count_nonzero(np.diff(codes))
        kinds = len(np.unique(codes))
        is_category = 2 * kinds < len(codes) and changes >= max(kinds, len(codes) / 4)
        if not is_category or re.fullmatch(TOTALS, rows["word"].iloc[0]):
            return _PLAIN
        return MARKED if len(rows) == 1 and rows["row"].iloc[0] >= len(self) - 3 else _ODD

    def _by_wording(self) -> Iterator[Suspects]:
        for column, own in self._words:
            counts = own["label"].value_counts()
            recurring = counts.index[counts > 1][:_MOST_LABELS]
            for label in recurring:
                rows = own[own["label"] == label]
                prior = self._prior(column, rows)
                if rows["alone"].mean() > (0.5 if prior == _PLAIN else 0.9):
                    yield Suspects(rows["row"].to_numpy(), prior, label=label, word=rows["word"].iloc[0])
            rest = own[own["alone"] & ~own["label"].isin(recurring)]
            for (word, _), rows in rest.groupby(["word", "plain"]):
                yield Suspects(rows["row"].to_numpy(), self._prior(column, rows), word=word)

    def _by_gaps(self) -> Iterator[Suspects]:
        first = self.columns[min(self.columns)]
        if 0 < first.null_count <= len(self) / 2:
            yield Suspects(np.flatnonzero(flags(first.is_null())), _ODD)

    def _by_oddness(self) -> Iterator[Suspects]:
        """Words among ids with digits, lone labels among groups, and labels that keep returning."""
        for column, codes in self._keys:
            if not is_text(column):
                continue
            counts = np.bincount(codes)
            has_letter = flags(pc.match_substring_regex(column, r"\pL"))
            has_digit = flags(pc.match_substring_regex(column, "[0-9]"))
            once = counts[codes] == 1
            if has_digit.mean() > 0.5:
                yield Suspects(np.flatnonzero(has_letter & ~has_digit), _ODD)
            if once.mean() < 0.4:
                yield Suspects(np.flatnonzero(has_letter & once), _ODD)
            apart = np.bincount(codes, _isolated(np.arange(len(codes)), codes) & has_letter) == counts
            returning = np.flatnonzero(apart & (counts > 1) & (counts <= len(self) / 3))
            for code in returning[np.argsort(-counts[returning], kind="stable")[:3]]:
                rows = np.flatnonzero(codes == code)
                yield Suspects(rows, 0.0, label=column[rows[0]].as_py())

    def _by_place(self, kept: Ints) -> Iterator[Suspects]:
        """The first and last rows of each run of one label, and single rows between such runs."""
        for _, codes in self._keys:
            starts = np.flatnonzero(np.append(True, np.diff(codes[kept]) != 0))
            sizes = np.diff(np.append(starts, len(kept)))
            first, last = kept[starts], kept[starts + sizes - 1]
            if len(starts) == 1 or sizes[sizes > 2].sum() < len(kept) / 2:
                continue
            run = np.flatnonzero(sizes > 1)
            yield Suspects(last[run], 0.0, (first[run], last[run]))
            yield Suspects(first[run], 0.0, (first[run] + 1, last[run] + 1))
            lone = np.flatnonzero(sizes == 1)
            for beside in (lone - 1, lone + 1):
                inside = (beside >= 0) & (beside < len(starts))
                yield Suspects(first[lone[inside]], 0.0, (first[beside[inside]], last[beside[inside]] + 1))

    def _at_the_ends(self, kept: Ints) -> Iterator[Suspects]:
        whole = (np.array([0]), np.array([len(self)]))
        yield Suspects(kept[:1], 0.0, whole)
        yield Suspects(kept[-1:], MARKED if self.is_sparse(kept[-1:])[0] else 0.0, whole)

    def _blocks(self, suspects: Suspects, kept: Ints, thorough: bool) -> Iterator[Blocks]:
        """The rows since the suspect before, those up to the next, all of them, and the group above."""
        rows = suspects.rows
        if suspects.blocks:
            yield suspects.blocks
            return
        yield np.append(0, rows[:-1]), rows
        yield rows, np.append(rows[1:], len(self))
        if suspects.prior and (len(rows) < 30 or suspects.statistic != "median"):
            yield np.zeros_like(rows), np.full_like(rows, len(self))
        if suspects.prior and thorough and len(kept):
            above = np.maximum(np.searchsorted(kept, rows) - 1, 0)
            for _, codes in self._keys:
                starts = np.flatnonzero(np.append(True, np.diff(codes[kept]) != 0))
                if len(starts) < len(kept) / 2:
                    yield np.minimum(kept[starts[np.searchsorted(starts, above, "right") - 1]], rows), rows

    def _judge(self, suspects: Suspects, ordinary: Flags, thorough: bool) -> Ints:
        ordinary = ordinary.copy()
        ordinary[suspects.rows] = False
        measures = [Measure(numbers, ordinary) for numbers in self._numbers]
        found = np.zeros(len(suspects.rows), dtype=bool)
        for blocks in self._blocks(suspects, np.flatnonzero(ordinary), thorough) if measures else ():
            columns = [measure.compare(suspects.rows, blocks, suspects.statistic) for measure in measures]
            found |= summing_up(columns, suspects.prior, singly=bool(suspects.prior and not suspects.label))
        return suspects.rows if suspects.label and found.any() else suspects.rows[found]

    def _evident(self) -> Iterator[Ints]:
        """Rows that need no arithmetic: a plain label and little else, or a label of Excel's Subtotal."""
        for column, own in self._words:
            lone = own[own["alone"] & (own["row"] > 0)]
            if 3 * len(lone) <= len(self):
                above = column.take(lone["row"].to_numpy() - 1).to_pylist()
                pairs = zip(lone["label"], above, strict=True)
                yield lone["row"].to_numpy()[[extends(label, other or "") for label, other in pairs]]
            for _, rows in islice(own[own["plain"]].groupby("word"), 20):
                tried = rows["row"].to_numpy()
                if 2 * self.is_sparse(tried[:100]).sum() > len(tried[:100]):
                    yield tried[self.is_sparse(tried)]

    def _add_neighbours(self, found: Flags, marked: Flags) -> None:
        """Add rows such as a standard deviation or a count, which stand with a mean."""
        plain = np.zeros(len(self), dtype=bool)
        for _, own in self._words:
            counts = own["label"].map(own["label"].value_counts())
            beside = np.append(found[1:], False) | np.append(False, found[:-1])
            near = pd.Series(beside[own["row"]], own.index).groupby(own["label"].to_numpy()).transform("mean")
            usual = own["alone"].to_numpy() & (near.to_numpy() > 0.5)
            plain[own["row"].to_numpy()[usual & (own["plain"] | (counts > 1)).to_numpy()]] = True
        found |= plain
        end = len(self)
        while end and len(self) - end < _TAIL and (found[end - 1] or marked[end - 1]):
            end -= 1
        found[end:] = np.maximum.accumulate(found[end:])

    def _find(self, suspects: Sequence[Suspects], thorough: bool) -> Flags:
        found = np.zeros(len(self), dtype=bool)
        for rows in self._evident():
            found[rows] = True
        marked = found.copy()
        for each in suspects:
            marked[each.rows] |= each.prior > 0 and 3 * len(each.rows) <= len(self) + 6
        for _ in range(_LEVELS):
            before = found.sum()
            for each in suspects:
                bases = [~found, ~(found | marked)] if each.prior else [~found]
                for at, ordinary in enumerate(bases):
                    left = replace(each, rows=each.rows[~found[each.rows]])
                    others = np.count_nonzero(marked & ~found) > np.count_nonzero(marked[left.rows])
                    if len(left.rows) and (not at or others):
                        found[self._judge(left, ordinary, thorough)] = True
            if (kept := np.flatnonzero(~found)).size > 2 and (thorough or self._has_odd_ends):
                for each in [*(self._by_place(kept) if thorough else ()), *self._at_the_ends(kept)]:
                    if len(each.rows) and not found[each.rows].any():
                        found[self._judge(each, ~found, thorough)] = True
            if found.any():
                self._add_neighbours(found, marked)
            if found.sum() == before:
                break
        return found

    @cached_property
    def _sample(self) -> tuple["Search", Ints]:
        """The top and the end of a long table, and the positions of those rows."""
        rows = np.append(np.arange(_HEAD), np.arange(len(self) - _TAIL, len(self)))
        columns = {place: _ends(column) for place, column in self.columns.items()}
        return replace(self, columns=columns, is_sparse=lambda own: self.is_sparse(rows[own])), rows

    @cached_property
    def _has_odd_ends(self) -> bool:
        """Whether the first or last row of a long table has a vast number, or the last is mostly empty."""
        vast = (
            np.fmax.reduce(np.abs(numbers[[0, -1]])) > 3 * np.fmax.reduce(np.abs(numbers[1:-1]))
            for numbers in self._sample[0]._numbers
        )
        return any(vast) or bool(self.is_sparse(np.array([len(self) - 1]))[0])

    def summaries(self) -> Flags:
        """Which rows are summaries. A long table is searched in full only if its top shows some."""
        with np.errstate(all="ignore"):
            if len(self) <= _LONG or self._sample[0].summaries().any():
                return self._find([*self._by_wording(), *self._by_gaps(), *self._by_oddness()], thorough=True)
            sample, rows = self._sample
            suspects = []
            for each in [*self._by_wording(), *self._by_gaps()]:
                common = np.searchsorted(each.rows, _HEAD) > 30  # and so were judged in the sample
                if not common:
                    suspects.append(each)
                elif not each.label:
                    suspects.append(replace(each, rows=each.rows[each.rows >= rows[_HEAD]]))
            for each in sample._by_oddness():
                if each.prior and len(each.rows) <= _TAIL:
                    at_an_end = each.rows[(each.rows < 3) | (each.rows >= _HEAD)]
                    suspects.append(replace(each, rows=rows[at_an_end]))
            return self._find(suspects, thorough=False)

    def doubtful(self) -> Ints:
        """Rows with a plain label such as Total that is out of place: once at an end, or among ids."""
        found = [np.zeros(0, dtype=np.int64)]
        for column, own in self._words:
            plain = own[own["plain"] & own["alone"]]
            once = plain["label"].map(own["label"].value_counts()) == 1
            at_an_end = (plain["row"] == 0) | (plain["row"] >= len(self) - len(plain[once]))
            if own["label"].str.match(r"(?i)(below|above)\b").any():
                continue  # a scale, of which Average is the middle
            top = column[:_HEAD]
            among_ids = flags(pc.match_substring_regex(top, "[0-9]")).mean() > 0.6
            codes = _codes(top)
            among_runs = _isolated(np.arange(len(top)), codes).mean() < 0.3 and own["alone"].all()
            found.append(plain["row"][(once & at_an_end) | among_ids | among_runs].to_numpy())
        return np.unique(np.concatenate(found))


def _ends(column: Column) -> pa.Array:
    parts = [column[:_HEAD], column[len(column) - _TAIL :]]
    return pa.concat_arrays([chunk for part in parts for chunk in getattr(part, "chunks", [part])])

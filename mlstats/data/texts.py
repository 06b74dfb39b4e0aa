"""Number the values of a column of text, straight from Arrow's buffers.

pandas's `factorize` does the same, but its fixed cost is a fifth of a small fit.
"""

from typing import Any, NamedTuple

import numpy as np
from pandas.arrays import ArrowStringArray

from mlstats.arrays import Ints
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.sorting import Numbering, enter, new_numbering, probe

_FNV_PRIME = np.uint64(0x100000001B3)
_FEW_TEXTS = 64  # up to here Python decodes them sooner than Arrow starts


class _Buffers(NamedTuple):
    starts: Ints  # (rows + 1,) in `letters`
    letters: Any  # bytes of UTF-8


@subroutine
def _same_text(texts: _Buffers, row: int, other: int) -> bool:
    start, other_start = texts.starts[row], texts.starts[other]
    length = texts.starts[row + 1] - start
    if texts.starts[other + 1] - other_start != length:
        return False
    at = 0
    while at < length and texts.letters[start + at] == texts.letters[other_start + at]:
        at += 1
    return at == length


@kernel
def _number(texts: _Buffers, numbering: Numbering) -> int:
    count = 0
    for row in range(len(numbering.codes)):
        digest = np.uint64(0)
        for at in range(texts.starts[row], texts.starts[row + 1]):
            digest = (digest ^ np.uint64(texts.letters[at])) * _FNV_PRIME
        for tries in range(len(numbering.table)):
            slot, first = probe(numbering, int(digest), tries)
            if first < 0 or _same_text(texts, row, first):
                count = enter(numbering, slot, row, count)
                break
    return count


def number_texts(array: ArrowStringArray) -> tuple[Ints, list[str]]:
    """Each row's code, in order of first appearance and -1 if it is missing; and the text of each code."""
    chunks = array.__arrow_array__()
    if chunks.null_count or not len(chunks):
        codes, texts = array.factorize()
        return codes, texts.__arrow_array__().to_pylist()
    whole = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
    _, starts, letters = whole.buffers()  # pandas's text is always Arrow's large_string
    rows = len(whole)
    letters = letters or b""
    texts = _Buffers(
        np.frombuffer(starts, np.int64, rows + 1, 8 * whole.offset), np.frombuffer(letters, np.uint8)
    )
    numbering = new_numbering(rows)
    firsts = numbering.firsts[: _number(texts, numbering)]
    if len(firsts) > _FEW_TEXTS:
        return numbering.codes, whole.take(firsts).to_pylist()
    edges = texts.starts.item
    content = memoryview(letters)
    labels = [str(content[edges(row) : edges(row + 1)], "utf-8") for row in firsts.tolist()]
    return numbering.codes, labels

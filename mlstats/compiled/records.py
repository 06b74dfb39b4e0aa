"""Records that kernels read by name, through one pointer.

A kernel checks and unpacks a named tuple at each call. Where one holds dozens of arrays and the calls are
short, Python packs their addresses into words once, and a kernel loads only the fields that it uses.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Annotated, Any, get_args, get_type_hints
from weakref import WeakValueDictionary

import numpy as np

from mlstats.arrays import Ints
from mlstats.compiled.compiler.code import Code, primitive
from mlstats.compiled.compiler.kinds import SCALARS, VECTOR_ELEMENT, Address, Field, Record, Value, element_of

# In Python each of these is a C-ordered array; in a kernel it is a pointer.
Doubles = Annotated[Any, np.float64, element_of(np.float64)]
Wholes = Annotated[Any, np.int64, element_of(np.int64)]
Stream = Annotated[Any, np.uint64, element_of(np.uint64)]
Vectors = Annotated[Any, np.float64, VECTOR_ELEMENT]  # from `lane_array`


_hints: Callable[[type], dict[str, Any]] = cache(partial(get_type_hints, include_extras=True))


@cache
def kind_of(record: type) -> Record:
    """Where `Packed` puts each field."""
    hints = _hints(record)
    fields = {}
    for word, (name, hint) in enumerate(hints.items()):
        if get_args(hint):
            pointer = Address(get_args(hint)[2])
            fields[name] = Field(pointer, (word, word, len(hints) + word)[: len(pointer.parts)])
        else:
            fields[name] = Field(SCALARS.get(hint) or kind_of(hint), (word,))
    return Record(record.__name__, fields, 2 * len(hints))


def reader(record: type) -> Callable[..., Any]:
    """Make the function by which a kernel sees `Packed.words` as the named tuple `record`."""

    @primitive
    def read(code: Code, words: Value) -> Value:
        return Value(kind_of(record), (words.register,))

    return read


class Packed:
    """A named tuple's fields as `words`, then where each array ends. It keeps those arrays alive."""

    def __init__(self, record: Any) -> None:
        self.record = record
        self._inner = list[Packed]()
        hints = _hints(type(record))
        words = [self._word(name, hint, getattr(record, name)) for name, hint in hints.items()]
        sizes = [value.nbytes if isinstance(value, np.ndarray) else 0 for value in record]
        self.words: Ints = np.concatenate([words, np.add(words, sizes)], dtype=np.int64)

    def _word(self, name: str, hint: Any, value: Any) -> int:
        if hint is int:
            return int(value)
        if hint is float:
            return int(np.float64(value).view(np.int64))
        if not get_args(hint):
            self._inner.append(packed(value))
            return self._inner[-1].words.ctypes.data
        _, dtype, element = get_args(hint)
        aligned = element is not VECTOR_ELEMENT or value.size == 0 or value.ctypes.data % 64 == 0
        if value.dtype != dtype or not value.flags.c_contiguous or not aligned:
            raise TypeError(f"{name} is not laid out as kernels read it")
        return value.ctypes.data


_IN_USE = WeakValueDictionary[int, Packed]()  # by the record's id, which is its own while it is held


def packed(record: Any) -> Packed:
    """Pack a record, unless that has been done for something that is still in use."""
    return _IN_USE.get(id(record)) or _IN_USE.setdefault(id(record), Packed(record))


class Table:
    """Records of one type, as the rows of `words`. A step that is given a table sees those."""

    def __init__(self, records: Sequence[Any]) -> None:
        self._rows = [packed(record) for record in records]
        self.words: Ints = np.array([row.words for row in self._rows] or np.zeros((0, 0)), dtype=np.int64)

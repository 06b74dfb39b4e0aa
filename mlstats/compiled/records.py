"""Records that kernels read by name, through one pointer.

Where routines share dozens of arrays, a tuple of them would be copied on every call. So
Python packs their addresses into words, and a kernel loads only the fields that it uses.
"""

from typing import Annotated, Any, get_args, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from mlstats.arrays import Ints
from mlstats.compiled.lanes import _lanes
from mlstats.compiled.pointers import make_pointer, pointer_type

# In Python each of these is a C-ordered array; in a kernel it is a pointer.
Doubles = Annotated[Any, np.float64, types.float64]
Wholes = Annotated[Any, np.int64, types.int64]
Stream = Annotated[Any, np.uint64, types.uint64]
Vectors = Annotated[Any, np.float64, _lanes]  # from `lane_array`


class _RecordType(types.Type):
    def __init__(self, record: type) -> None:
        hints = get_type_hints(record, include_extras=True)
        self.fields = {name: _field_type(hint) for name, hint in hints.items()}
        super().__init__(name=f"Record{record.__name__}")


def _field_type(hint: Any) -> Any:
    if get_args(hint):
        return pointer_type(get_args(hint)[2])
    return types.int64 if hint is int else types.float64 if hint is float else _RecordType(hint)


@register_model(_RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.IntType(64).as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:
        return record.fields.get(name)


@lower_getattr_generic(_RecordType)
def _load_field(context: Any, builder: Any, record: _RecordType, words: Any, name: str) -> Any:
    field, position = record.fields[name], list(record.fields).index(name)

    def load(word: int, numba_type: Any) -> Any:
        address = builder.gep(words, [ir.IntType(64)(word)])
        value = builder.load(builder.bitcast(address, context.get_value_type(numba_type).as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # no kernel writes to a record
        return value

    if not hasattr(field, "dtype"):
        return load(position, field)
    extent = [load(word, types.int64) for word in (position, len(record.fields) + position)]
    return make_pointer(context, builder, field.dtype, load(position, types.CPointer(field.dtype)), *extent)


def reader(record: type) -> Any:
    """Make the function by which a kernel sees `Packed.words` as the named tuple `record`."""
    record_type = _RecordType(record)

    @intrinsic
    def read(_: Any, words: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return context.make_array(words)(context, builder, arguments[0]).data

        return record_type(words), generate

    return read


class Packed:
    """A named tuple's fields as `words`, then where each array ends. It keeps those arrays alive."""

    def __init__(self, record: Any) -> None:
        self.record, self._inner = record, list[Packed]()
        hints = get_type_hints(type(record), include_extras=True)
        words = [self._word(name, hint, getattr(record, name)) for name, hint in hints.items()]
        sizes = [value.nbytes if isinstance(value, np.ndarray) else 0 for value in record]
        self.words: Ints = np.concatenate([words, np.add(words, sizes)], dtype=np.int64)

    def _word(self, name: str, hint: Any, value: Any) -> int:
        if hint is int:
            return int(value)
        if hint is float:
            return int(np.float64(value).view(np.int64))
        if not get_args(hint):
            self._inner.append(Packed(value))
            return self._inner[-1].words.ctypes.data
        _, dtype, element = get_args(hint)
        aligned = element is not _lanes or value.size == 0 or value.ctypes.data % 64 == 0
        if value.dtype != dtype or not value.flags.c_contiguous or not aligned:
            raise TypeError(f"{name} is not laid out as kernels read it")
        return value.ctypes.data

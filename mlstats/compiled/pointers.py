"""Pointers for kernels: bare addresses, or if `CHECK_BOUNDS` ones that know their array's extent."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from mlstats.compiled.jit import CHECK_BOUNDS

_ADDRESS = ir.IntType(64)


class _CheckedPointer(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Checked({dtype})")


@register_model(_CheckedPointer)
class _CheckedModel(models.StructModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        members = [("data", types.CPointer(numba_type.dtype)), ("start", types.int64), ("end", types.int64)]
        super().__init__(manager, numba_type, members)


def pointer_type(element: Any) -> Any:
    """The numba type of a pointer to `element`."""
    return _CheckedPointer(element) if CHECK_BOUNDS else types.CPointer(element)


def make_pointer(context: Any, builder: Any, element: Any, data: Any, start: Any, end: Any) -> Any:
    """Generate a pointer at `data`, into the array between two addresses."""
    if not CHECK_BOUNDS:
        return data
    made = cgutils.create_struct_proxy(pointer_type(element))(context, builder)
    made.data, made.start, made.end = data, start, end
    return made._getvalue()


def _parts(context: Any, builder: Any, source: Any, value: Any) -> tuple[Any, Any, Any]:
    """Where an array or a pointer points, and the addresses at which its array starts and ends."""
    if isinstance(source, types.Array):
        array = context.make_array(source)(context, builder, value)
        start = builder.ptrtoint(array.data, _ADDRESS)
        return array.data, start, builder.add(start, builder.mul(array.nitems, array.itemsize))
    if isinstance(source, _CheckedPointer):
        pointer = cgutils.create_struct_proxy(source)(context, builder, value)
        return pointer.data, pointer.start, pointer.end
    return value, None, None


def pointer_maker(element: Any) -> Any:
    """Make the function by which kernels point at the elements of an array, or move a pointer along it."""

    @intrinsic
    def point(_: Any, source: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            base, start, end = _parts(context, builder, source, arguments[0])
            base = builder.bitcast(base, context.get_value_type(types.CPointer(element)))
            data = builder.gep(base, [context.cast(builder, arguments[1], offset, types.intp)])
            return make_pointer(context, builder, element, data, start, end)

        return pointer_type(element)(source, offset), generate

    return point


def address_of(context: Any, builder: Any, source: Any, pointer: Any, offset: Any, count: int = 1) -> Any:
    """Generate the address of `pointer[offset]`, from which `count` elements are about to be used."""
    data, start, end = _parts(context, builder, source, pointer)
    address = builder.gep(data, [offset])
    if CHECK_BOUNDS:
        first, after = (builder.ptrtoint(builder.gep(address, [_ADDRESS(i)]), _ADDRESS) for i in (0, count))
        outside = builder.or_(builder.icmp_signed("<", first, start), builder.icmp_signed(">", after, end))
        with cgutils.if_unlikely(builder, outside):
            context.call_conv.return_user_exc(builder, IndexError, ("a pointer is outside its array",))
    return address


@intrinsic
def _checked(_: Any, pointer: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        offset = context.cast(builder, arguments[1], index, types.intp)
        return address_of(context, builder, pointer, arguments[0], offset)

    return types.CPointer(pointer.dtype)(pointer, index), generate


def _get(pointer: Any, index: Any) -> Any:
    def get(pointer: Any, index: Any) -> Any:
        return _checked(pointer, index)[0]

    return get if isinstance(pointer, _CheckedPointer) else None


def _set(pointer: Any, index: Any, value: Any) -> Any:
    def put(pointer: Any, index: Any, value: Any) -> None:
        _checked(pointer, index)[0] = value

    return put if isinstance(pointer, _CheckedPointer) else None


if CHECK_BOUNDS:
    overload(operator.getitem, jit_options={"_nrt": False})(_get)
    overload(operator.setitem, jit_options={"_nrt": False})(_set)

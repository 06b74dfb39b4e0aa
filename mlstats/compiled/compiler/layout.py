"""Where CPython and NumPy keep the fields that a kernel's entry reads, as their C macros do.

Neither promises to leave them there. So before anything is compiled, they are read from objects whose
contents are known.
"""

import ctypes
import platform
import sys
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

WORD = 8  # bytes in an address
CLASS = object.__basicsize__ - WORD  # the last word of every object's head, with or without the global lock
FIRST_MEMBER = tuple.__basicsize__
C_ORDER = 1  # of an array's flags
FOREIGN_BYTE_ORDER = b">" if sys.byteorder == "little" else b"<"

_HEAD = ("head", ctypes.c_char * object.__basicsize__)


class ArrayFields(ctypes.Structure):
    """The start of NumPy's PyArrayObject."""

    _fields_ = (
        _HEAD,
        ("data", ctypes.c_void_p),
        ("ndim", ctypes.c_int),
        ("shape", ctypes.POINTER(ctypes.c_int64)),
        ("strides", ctypes.POINTER(ctypes.c_int64)),
        ("base", ctypes.c_void_p),
        ("dtype", ctypes.c_void_p),
        ("flags", ctypes.c_int),
    )


class DtypeFields(ctypes.Structure):
    """The start of NumPy's PyArray_Descr."""

    _fields_ = (
        _HEAD,
        ("scalar_class", ctypes.c_void_p),
        ("kind", ctypes.c_char),
        ("letter", ctypes.c_char),
        ("byte_order", ctypes.c_char),
    )


def _word_at(owner: object, offset: int) -> int | None:
    return ctypes.c_void_p.from_address(id(owner) + offset).value


def _reads_rightly(array: NDArray[Any]) -> bool:
    """No address is followed until the fields on both sides of it have proved right."""
    fields = ArrayFields.from_address(id(array))
    dtype = DtypeFields.from_address(id(array.dtype))
    return (
        _word_at(array, CLASS) == id(np.ndarray)
        and _word_at((None, array), FIRST_MEMBER + WORD) == id(array)
        and (fields.data, fields.ndim, fields.dtype) == (array.ctypes.data, array.ndim, id(array.dtype))
        and bool(fields.flags & C_ORDER) == array.flags.c_contiguous
        and (*fields.shape[: array.ndim], *fields.strides[: array.ndim]) == (*array.shape, *array.strides)
        and dtype.letter == array.dtype.char.encode()
        and (dtype.byte_order != FOREIGN_BYTE_ORDER) == array.dtype.isnative
    )


@cache
def require_known_layout() -> None:
    """Refuse to go on if kernels would misread their arguments."""
    samples: list[NDArray[Any]] = [np.zeros((2, 3)), np.zeros((3, 4, 5), np.dtype(np.int32).newbyteorder()).T]
    addressable = sys.implementation.name == "cpython" and ctypes.sizeof(ctypes.c_void_p) == WORD
    if not (addressable and all(map(_reads_rightly, samples))):
        raise RuntimeError(
            f"mlstats cannot read arrays as {platform.python_implementation()} {platform.python_version()} "
            f"and NumPy {np.__version__} lay them out. It needs a 64-bit CPython and NumPy 2. If you have "
            "those, upgrade mlstats or go back to an earlier release of them."
        )

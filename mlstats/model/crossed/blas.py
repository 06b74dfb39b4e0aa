"""SciPy's BLAS and LAPACK, for kernels.

Each routine takes one tuple of its Fortran arguments, with matrices as pointers in column-major order. It
returns its last whole-number argument after the call, which for LAPACK is `info`.
"""

import ctypes
from collections.abc import Callable
from importlib import import_module
from typing import Any

from mlstats.compiled.compiler.code import Code, primitive
from mlstats.compiled.compiler.kinds import FLOAT, INT, Value, constant, members_of
from mlstats.compiled.compiler.memory import pointed_at

LEFT, RIGHT, LOWER, UPPER, PLAIN, TRANSPOSED = map(ord, "LRLUNT")

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _by_reference(code: Code, argument: Value) -> str:
    """The address of an argument, as Fortran takes it."""
    if argument.kind not in (INT, FLOAT):
        return pointed_at(code, argument, constant(0), count=0).address
    stored = (
        argument.typed if argument.kind is FLOAT else "i32 " + code.compute(f"trunc {argument.typed} to i32")
    )
    address = code.local(stored.split()[0])
    code.do(f"store {stored}, ptr {address}")
    return address


def _routine(library: str, name: str) -> Callable[..., Any]:
    symbol = f"mlstats_{name}"  # linked by name, so that kernels can be cached

    @primitive
    def call(code: Code, packed: Value) -> Value:
        capsule = import_module(f"scipy.linalg.cython_{library}").__pyx_capi__[name]
        code.module.addresses[symbol] = _capsule_address(capsule, _capsule_name(capsule))
        arguments = members_of(packed)
        addresses = [_by_reference(code, argument) for argument in arguments]
        code.call_outside("void", symbol, [f"ptr {address}" for address in addresses])
        last = max(position for position, argument in enumerate(arguments) if argument.kind is INT)
        return code.value(INT, f"sext i32 {code.compute(f'load i32, ptr {addresses[last]}')} to i64")

    return call


dgemm = _routine("blas", "dgemm")
dsymm = _routine("blas", "dsymm")
dsyrk = _routine("blas", "dsyrk")
dtrsm = _routine("blas", "dtrsm")
dpotrf = _routine("lapack", "dpotrf")
dpotri = _routine("lapack", "dpotri")

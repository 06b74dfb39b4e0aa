"""The decorators that compile kernels and cache them on disk.

With MLSTATS_CHECK_BOUNDS=1, every index into an array or through a pointer is checked, and raises
`IndexError`. That is slow, and is for tests.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

CHECK_BOUNDS = os.environ.get("MLSTATS_CHECK_BOUNDS") == "1"
Function = TypeVar("Function", bound=Callable[..., Any])

# numba compiles a callee again for each literal argument; `whole(1)` is a plain integer to it.
whole = cast(Callable[[int], int], np.int64)


@cache
def _source_digest(module_name: str) -> str:
    """Hash a module's source, those it imports constants from, and likewise its kernels' modules."""
    module = sys.modules[module_name]
    source = Path(str(module.__file__)).read_bytes()
    digest = hashlib.sha256(source)
    for imported in re.findall(rb"^from (mlstats\.\S+) import", source, re.MULTILINE):
        digest.update(Path(str(sys.modules[imported.decode()].__file__)).read_bytes())
    owners = {
        str(getattr(value, "__module__", ""))
        for value in vars(module).values()
        if type(value).__module__.startswith("numba")
        or (isinstance(value, type) and issubclass(value, tuple))
    }
    for owner in sorted(owners):
        if owner.startswith("mlstats.") and owner != module_name:
            digest.update(_source_digest(owner).encode())
    return digest.hexdigest()[:10]


def _compile(function: Function, **options: Any) -> Function:
    # numba notices a change only in a kernel's own file. The cache file is named after the
    # function, so a digest in the name also retires code inlined from other files.
    function.__qualname__ += "_" + _source_digest(function.__module__) + "_checked" * CHECK_BOUNDS
    compiler = numba.njit(error_model="numpy", no_cfunc_wrapper=True, boundscheck=CHECK_BOUNDS, **options)
    return cast(Function, compiler(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may not allocate: pass it its work arrays.

    Without allocation numba needs no reference counts, which would dominate small kernels.
    """
    return _compile(function, cache=True, nogil=True, _nrt=False)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a function into each caller, so that constant arguments unroll its loops."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)

"""Pointers for kernels. Each function takes a C-ordered array or a pointer, and an offset in elements."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mlstats.compiled.compiler.code import primitive
from mlstats.compiled.compiler.kinds import element_of
from mlstats.compiled.compiler.memory import point


def pointer_maker(dtype: Any) -> Callable[..., Any]:
    """Make the function by which kernels point at the elements of an array, or move a pointer along it."""
    return primitive(partial(point, element=element_of(dtype)))


wholes_at = pointer_maker(np.int64)

"""Building blocks for numba kernels: caching, SIMD lanes, small matrices, random streams."""

import os

import numba

from mlstats.system import private_scratch


def _find_a_cache() -> None:
    """numba refuses to define a cached kernel if it can write neither beside the source nor at home."""
    try:
        numba.njit(cache=True)(_find_a_cache)  # nothing is compiled
    except RuntimeError:
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = str(private_scratch("kernels"))


_find_a_cache()

"""Building blocks for numba kernels: caching, SIMD lanes, small matrices, random streams."""

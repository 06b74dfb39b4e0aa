"""Building blocks for kernels: their compiler, SIMD lanes, small matrices and random streams."""

"""From a kernel's Python source to machine code, through LLVM.

Kernels are loops over numbers in arrays, so each statement has a direct translation. `translation.py` makes
it, `entry.py` lets Python call the result, and `machine.py` optimises, caches and loads it.
"""

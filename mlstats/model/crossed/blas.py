"""SciPy's BLAS and LAPACK, for kernels.

Each routine takes one tuple of its Fortran arguments, with matrices as pointers in column-major order. It
returns its last whole-number argument after the call, which for LAPACK is `info`.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from mlstats.compiled.pointers import address_of

LEFT, RIGHT, LOWER, UPPER, PLAIN, TRANSPOSED = map(ord, "LRLUNT")
_ADDRESS = ir.IntType(8).as_pointer()


def _routine(library: str, name: str) -> Any:
    symbol = f"mlstats_{name}"  # linked by name, so that kernels can be cached
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    @intrinsic
    def call(_: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            addresses, integers = [], []
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, packed[0]), strict=True):
                if isinstance(kind, types.Integer):
                    narrow = context.cast(builder, value, kind, types.int32)
                    integers.append(cgutils.alloca_once_value(builder, narrow))
                    addresses.append(integers[-1])
                elif isinstance(kind, types.Float):
                    addresses.append(cgutils.alloca_once_value(builder, value))
                else:
                    addresses.append(address_of(context, builder, kind, value, ir.IntType(64)(0), count=0))
            prototype = ir.FunctionType(ir.VoidType(), [_ADDRESS] * len(addresses))
            function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
            builder.call(function, [builder.bitcast(address, _ADDRESS) for address in addresses])
            return builder.load(integers[-1])

        return types.int32(arguments), generate

    return call


dgemm = _routine("blas", "dgemm")
dsymm = _routine("blas", "dsymm")
dsyrk = _routine("blas", "dsyrk")
dtrsm = _routine("blas", "dtrsm")
dpotrf = _routine("lapack", "dpotrf")
dpotri = _routine("lapack", "dpotri")

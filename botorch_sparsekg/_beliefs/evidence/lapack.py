"""SciPy's BLAS and LAPACK, called in place from kernels.

numba's `np.linalg.cholesky` transposes its input into a fresh array, and its `np.dot` cannot add to
one. From a few hundred rows, those copies take as long as the arithmetic.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba.core import types
from numba.extending import get_cython_function_address

from botorch_sparsekg._compile import kernel

_UPPER, _PLAIN = ord("U"), ord("N")


def _routine(library: str, name: str, arguments: int) -> Any:
    """Linked by name, since a kernel that held an address could not be cached."""
    symbol = f"botorch_sparsekg_{name}"
    add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


_syrk, _potrf = _routine("blas", "dsyrk", 10), _routine("lapack", "dpotrf", 5)


@kernel
def factor_in_place(matrix: np.ndarray, root: np.ndarray) -> None:
    """Replace a symmetric `matrix` by the lower factor of `matrix + root.T @ root`.

    Both must hold doubles, in C order. LAPACK reads them as their transposes.
    """
    n = len(matrix)
    upper, plain = np.full(1, _UPPER, np.uint8).ctypes, np.full(1, _PLAIN, np.uint8).ctypes
    size, rank = np.full(1, n, np.int32).ctypes, np.full(1, len(root), np.int32).ctypes
    one, failed = np.ones(1).ctypes, np.zeros(1, np.int32)
    _syrk(upper, plain, size, rank, one, root.ctypes, size, one, matrix.ctypes, size)
    _potrf(upper, size, matrix.ctypes, size, failed.ctypes)
    # OpenBLAS does not report a NaN, but passes it on to the last pivot.
    if failed[0] or not matrix[-1, -1] > 0.0:
        raise np.linalg.LinAlgError("Matrix is not positive definite.")
    for i in range(n):
        matrix[i, i + 1 :] = 0.0

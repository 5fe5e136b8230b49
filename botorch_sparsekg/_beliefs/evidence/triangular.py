"""Cholesky factors and forward substitution, for the small matrices that the search makes.

A search needs hundreds of each. At 50 rows LAPACK runs far below its peak, and a plain numba loop
stores every partial sum. `_eliminate` keeps those in SIMD registers instead.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from botorch_sparsekg._beliefs.evidence.lapack import factor_in_place
from botorch_sparsekg._compile import vector_kernel

_BLOCK = 256  # bytes of a row that are eliminated together
_DOUBLES = _BLOCK // 8
_LINE = 64  # bytes in a cache line
_LINE_DOUBLES = _LINE // 8
_MOST_ROWS = 200  # above this, LAPACK is the faster


def _elimination(
    _: Any, target: Any, weights: Any, rows: Any, count: Any, i: Any, start: Any
) -> Any:
    """`target[i, block] -= weights[i, :count] @ rows[:count, block]`.

    The block is the `_BLOCK` bytes from `start`. Bounds are not checked: it must lie within both.
    """
    if target != rows or rows.layout != "C":
        return None  # numba then reports that no signature matches

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(which: int, *index: Any) -> Any:
            kind = signature.args[which]
            array = context.make_array(kind)(context, builder, arguments[which])
            return cgutils.get_item_pointer(context, builder, kind, array, index)

        size, (count, i, start) = rows.dtype.bitwidth // 8, arguments[3:]
        vector = ir.VectorType(context.get_value_type(rows.dtype), _BLOCK // size)
        zeros = ir.VectorType(ir.IntType(32), vector.count)(None)

        def block(which: int, row: Any) -> Any:
            return builder.bitcast(address(which, row, start), vector.as_pointer())

        rest = cgutils.alloca_once_value(builder, builder.load(block(0, i), align=size))
        with cgutils.for_range(builder, count) as loop:
            weight = builder.load(address(1, i, loop.index))
            weight = context.cast(builder, weight, weights.dtype, rows.dtype)
            lanes = builder.insert_element(vector(None), weight, ir.IntType(32)(0))
            lanes = builder.shuffle_vector(lanes, lanes, zeros)
            earlier = builder.load(block(2, loop.index), align=size)
            term = builder.fmul(lanes, earlier, flags=["contract"])
            builder.store(builder.fsub(builder.load(rest), term, flags=["contract"]), rest)
        builder.store(builder.load(rest), block(0, i), align=size)

    return types.void(target, weights, rows, types.intp, types.intp, types.intp), generate


_eliminate: Any = intrinsic(_elimination)


@vector_kernel
def aligned_zeros(rows: int, columns: int, dtype: type) -> np.ndarray:
    """A matrix that starts on a cache line, so that no SIMD load has to read two."""
    spare: np.ndarray = np.zeros(rows * columns + _LINE, dtype)
    first = (_LINE - np.int64(spare.ctypes.data) % _LINE) // spare.itemsize
    return spare[first : first + rows * columns].reshape(rows, columns)


@vector_kernel
def substitute(factor: np.ndarray, rows: np.ndarray) -> None:
    """Replace `rows` by `factor^-1 rows`. Their length must be a multiple of 256 bytes."""
    if rows.shape[1] * rows.itemsize % _BLOCK:
        raise ValueError("rows must hold whole blocks.")
    for i in range(len(rows)):
        for start in range(0, rows.shape[1], _BLOCK // rows.itemsize):
            _eliminate(rows, factor, rows, i, i, start)
        row, pivot = rows[i], rows.dtype.type(1.0 / factor[i, i])
        for j in range(len(row)):
            row[j] *= pivot


@vector_kernel
def cholesky(matrix: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The lower factor of `matrix + root.T @ root`. The symmetric `matrix` may be overwritten."""
    n = len(matrix)
    if n > _MOST_ROWS:
        factor_in_place(matrix, root)
        return matrix
    width = (n - 1) // _LINE_DOUBLES * _LINE_DOUBLES + _DOUBLES
    work, lower = aligned_zeros(n + len(root), width, np.float64), np.zeros((n, n))
    upper, padded, weights = work[:n], work[n:], root.T
    for k in range(len(root)):
        for j in range(n):
            padded[k, j] = root[k, j]
    # The sum is negated, so that subtraction forms it. What is below its diagonal is never read.
    for i in range(n):
        for j in range(n):
            upper[i, j] = -matrix[i, j]
    for i in range(n):
        for start in range(i - i % _LINE_DOUBLES, n, _DOUBLES):
            _eliminate(upper, weights, padded, len(root), i, start)

    inverses = np.empty(n)
    for i in range(n):  # Gaussian elimination, a row at a time
        for j in range(i):
            lower[i, j] = upper[j, i] * inverses[j]
        for start in range(i - i % _LINE_DOUBLES, n, _DOUBLES):
            _eliminate(upper, lower, upper, i, i, start)
        lower[i, i], inverses[i] = 1.0, 1.0 / upper[i, i]
    roots = np.empty(n)
    for i in range(n):
        if not upper[i, i] < 0.0:
            raise np.linalg.LinAlgError("Matrix is not positive definite.")
        roots[i] = math.sqrt(-upper[i, i])
    for i in range(n):
        for j in range(n):
            lower[i, j] *= roots[j]
    return lower

"""Cholesky factors and forward substitution, for the small matrices that the search makes.

A search needs hundreds of each, and at 50 rows LAPACK runs far below its peak.
"""

import math

import numpy as np

from botorch_sparsekg._beliefs.evidence.lapack import factor_in_place
from botorch_sparsekg._beliefs.evidence.tiles import elimination
from botorch_sparsekg._compile import vector_kernel

_BLOCK = 256  # bytes of a row that `substitute` eliminates together
BLOCK_SINGLES = _BLOCK // 4
_LINE = 64  # bytes in a cache line
_LINE_DOUBLES = _LINE // 8
_BAND = 4  # rows of a factor that are eliminated together
_MOST_ROWS = 200  # above this, LAPACK is the faster

# Either tile fills half of AVX2's registers. The squarer one overhangs a triangle less.
_eliminate_row, _eliminate_band = elimination(1, _BLOCK), elimination(_BAND, _LINE)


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
            _eliminate_row(rows, factor, rows, i, i, start)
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
    width = -(-n // _LINE_DOUBLES) * _LINE_DOUBLES
    work, lower = aligned_zeros(width + len(root), width, np.float64), np.zeros((width, n))
    upper, padded = work[:width], work[width:]
    for k in range(len(root)):
        for j in range(n):
            padded[k, j] = root[k, j]
    # The sum is negated, so that subtraction forms it. What is below its diagonal is never read.
    for i in range(n):
        for j in range(n):
            upper[i, j] = -matrix[i, j]

    weights, scales = padded.T, np.empty(n)
    for top in range(0, n, _BAND):  # Gaussian elimination: by earlier bands, then within this one
        first, bottom = top - top % _LINE_DOUBLES, min(top + _BAND, n)
        for i in range(top, bottom):
            for j in range(top):
                lower[i, j] = upper[j, i] * scales[j]
        for start in range(first, n, _LINE_DOUBLES):
            _eliminate_band(upper, weights, padded, len(root), top, start)
            _eliminate_band(upper, lower, upper, top, top, start)
        for i in range(top, bottom):
            row = upper[i, first:]
            for j in range(top, i):
                weight = lower[i, j] = upper[j, i] * scales[j]
                earlier = upper[j, first:]
                for c in range(len(row)):
                    row[c] -= weight * earlier[c]
            lower[i, i], scales[i] = 1.0, 1.0 / upper[i, i]
    for i in range(n):
        if not upper[i, i] < 0.0:
            raise np.linalg.LinAlgError("Matrix is not positive definite.")
        scales[i] = math.sqrt(-upper[i, i])
    for i in range(n):
        for j in range(n):
            lower[i, j] *= scales[j]
    return lower[:n]

"""A thin QR factorisation that gains and loses columns, and gains rows, in O(nq) each.

`Q` holds the `q` orthonormal vectors as its first rows, and `R[:q, :q]` is upper triangular.
Both have room to spare, and whatever lies outside those parts is undefined.
"""

import math

import numpy as np

from botorch_sparsekg._compile import kernel, vector_kernel


@vector_kernel
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """The inner product over the length of `b`."""
    total = 0.0
    for i in range(len(b)):
        total += a[i] * b[i]
    return total


@vector_kernel
def add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@vector_kernel
def _rotate(a: np.ndarray, b: np.ndarray, cos: float, sin: float) -> None:
    for i in range(len(a)):
        a[i], b[i] = cos * a[i] + sin * b[i], cos * b[i] - sin * a[i]


@kernel
def append_column(Q: np.ndarray, R: np.ndarray, q: int, least: float) -> bool:
    """Take in the column left in `Q[q]`, unless it lies within `least` of the others' span."""
    column = Q[q]
    for j in range(q):
        R[j, q] = 0.0
    norm = math.sqrt(dot(column, column))
    for _ in range(3):  # Gram-Schmidt is repeated only after cancellation.
        for j in range(q):
            overlap = dot(Q[j], column)
            R[j, q] += overlap
            add_multiple(column, -overlap, Q[j])
        before, norm = norm, math.sqrt(dot(column, column))
        if not norm > least:
            return False
        if norm > 0.3 * before:
            break
    R[q, q] = norm
    for i in range(len(column)):
        column[i] /= norm
    return True


@kernel
def delete_column(Q: np.ndarray, R: np.ndarray, q: int, position: int) -> None:
    for i in range(q):
        row = R[i, max(position, i - 1) : q]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for i in range(position, q - 1):
        radius = math.hypot(R[i, i], R[i + 1, i])
        cos, sin = R[i, i] / radius, R[i + 1, i] / radius
        _rotate(R[i, i : q - 1], R[i + 1, i : q - 1], cos, sin)
        _rotate(Q[i], Q[i + 1], cos, sin)


@kernel
def append_row(Q: np.ndarray, R: np.ndarray, row: np.ndarray) -> None:
    """Take in a last row, overwriting it. `Q` must end in a zero column, with `Q[q]` = e_n."""
    q = len(row)
    for i in range(q):
        radius = math.hypot(R[i, i], row[i])
        cos, sin = R[i, i] / radius, row[i] / radius
        _rotate(R[i, i:q], row[i:], cos, sin)
        _rotate(Q[i], Q[q], cos, sin)


@kernel
def solve(Q: np.ndarray, R: np.ndarray, costs: np.ndarray, residual: np.ndarray) -> None:
    """Minimise |y - Z u|^2 / 2 + costs . u, where Z = QR.

    `residual` comes in as y and leaves as y - Z u; `costs` leaves as u.
    """
    q = len(costs)
    for i in range(q):
        pull = costs[i] / R[i, i]
        add_multiple(costs[i + 1 :], -pull, R[i, i + 1 : q])
        costs[i] = dot(Q[i], residual) - pull
        add_multiple(residual, -costs[i], Q[i])
    for i in range(q - 1, -1, -1):
        costs[i] = (costs[i] - dot(R[i, i + 1 : q], costs[i + 1 :])) / R[i, i]

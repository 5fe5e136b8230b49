"""The rows seen so far. Immutable, so that copies of a homotopy share them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from botorch_sparsekg._compile import kernel
from botorch_sparsekg._lasso.factor import add_multiple, dot

# Penalties differ between groups by up to this fraction, which makes the set of active groups
# unique where twin columns would leave it to the order of the rows.
_TIE_BREAK = 1e-9


def _capacity(rows: int) -> int:
    return rows + 8 + rows // 8


@dataclass(frozen=True)
class Design:
    """`n` rows of `m` columns, sorted into `p` contiguous groups."""

    starts: np.ndarray  # p + 1: where each group's columns begin
    owners: np.ndarray  # m: each column's group
    weights: np.ndarray  # p: multiples of the penalty
    columns: np.ndarray  # m x (n or more): the transposed rows, with room to grow
    y: np.ndarray  # n
    squares: np.ndarray  # m: each column's sum of squares
    claims: dict[int, object] = field(default_factory=dict)  # who wrote each spare row

    @classmethod
    def of(cls, sizes: np.ndarray, X: np.ndarray, y: np.ndarray) -> Self:
        if len(X) > 2 * X.shape[1]:  # The triangular factor has the same objective in fewer rows.
            factor = np.asarray(np.linalg.qr(np.column_stack([X, y]), mode="r"))
            X, y = factor[:, :-1], factor[:, -1]
        columns = np.zeros((X.shape[1], _capacity(len(X))))
        columns[:, : len(X)] = X.T
        return cls(
            starts=np.concatenate([[0], np.cumsum(sizes)]),
            owners=np.repeat(np.arange(len(sizes)), sizes),
            weights=1.0 + _TIE_BREAK * np.random.default_rng(0).random(len(sizes)),
            columns=columns,
            y=y.copy(),
            squares=np.einsum("kn,kn->k", columns, columns),
        )

    def with_row(self, x: np.ndarray, y: float) -> Self:
        n, columns, claims = len(self.y), self.columns, self.claims
        # The first successor writes into the spare room; any other needs its own storage.
        token = object()
        if n == columns.shape[1] or claims.setdefault(n, token) is not token:
            columns, claims = np.zeros((len(x), _capacity(n))), {}
            columns[:, :n] = self.columns[:, :n]
        columns[:, n] = x
        return replace(
            self,
            columns=columns,
            y=np.append(self.y, y),
            squares=self.squares + x**2,
            claims=claims,
        )

    @cached_property
    def norms(self) -> np.ndarray:
        return np.sqrt(self.squares)

    @cached_property
    def reach(self) -> np.ndarray:
        """How far each group's correlations can move, in l1 norm, per unit of residual."""
        return self.group_sums(self.norms)

    @cached_property
    def scale(self) -> np.ndarray:
        """An upper bound on the l1 norm of each group's correlations."""
        return self.reach * np.linalg.norm(self.y)

    def group_sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts[:-1])

    def critical_penalty(self) -> float:
        """The smallest penalty at which every coefficient is zero."""
        return float(self.group_sums(np.abs(self.columns[:, : len(self.y)] @ self.y)).max())

    def check(self, coefficients: np.ndarray, penalty: float) -> tuple[float, np.ndarray]:
        """The worst breach of a group's optimality conditions, as a fraction of its `scale`.

        Also returns the l1 norm of each group's correlations with the residual.
        """
        norms = np.empty(len(self.weights))
        arrays = self.columns, self.y.copy(), self.starts, self.scale
        return _check(*arrays, coefficients, penalty, norms), norms


@kernel
def _check(
    columns: np.ndarray,
    residual: np.ndarray,
    starts: np.ndarray,
    scale: np.ndarray,
    coefficients: np.ndarray,
    penalty: float,
    norms: np.ndarray,
) -> float:
    """Uses nothing from the path but its coefficients. `residual` comes in as the outcomes."""
    for k in range(len(coefficients)):
        if coefficients[k] != 0.0:
            add_multiple(residual, -coefficients[k], columns[k])
    worst = 0.0
    for g in range(len(norms)):
        norms[g] = level = inner = 0.0
        for k in range(starts[g], starts[g + 1]):
            correlation = dot(columns[k], residual)
            norms[g] += abs(correlation)
            inner += correlation * coefficients[k]
            level = max(level, abs(coefficients[k]))
        if not norms[g] < np.inf:
            return np.inf
        # A subgradient lies in the l1 ball and, in an active group, attains the l-infinity norm.
        breach = max(norms[g] - penalty, penalty - inner / level if level > 0.0 else 0.0)
        if breach > worst * scale[g]:
            worst = breach / scale[g]
    return worst

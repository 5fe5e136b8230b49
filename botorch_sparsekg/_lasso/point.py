"""One solution on the path, with the factorisation needed to leave it. Immutable."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from botorch_sparsekg._lasso.design import Design
from botorch_sparsekg._lasso.events import follow
from botorch_sparsekg._lasso.factor import append_row


class PathLost(ArithmeticError):
    """Rounding error kept the path from its end."""


@dataclass(frozen=True)
class Point:
    """A solution with `q` unknowns, numbered as in `events`."""

    design: Design
    penalty: float
    unknowns: np.ndarray  # q
    values: np.ndarray  # p + m, by the unknown's number
    signs: np.ndarray  # m: the sign of a coefficient tied at its group's maximum, otherwise 0
    residual: np.ndarray  # n
    bounds: np.ndarray  # p: upper bounds on the l1 norm of each group's correlations
    Q: np.ndarray  # q x n and
    R: np.ndarray  # q x q: the factors of the unknowns' columns

    @classmethod
    def origin(cls, design: Design) -> Self:
        """The zero solution, at the critical penalty."""
        p, m, n = len(design.weights), len(design.owners), len(design.y)
        return cls(
            design,
            design.critical_penalty(),
            unknowns=np.zeros(0, dtype=np.int64),
            values=np.zeros(p + m),
            signs=np.zeros(m),
            residual=design.y,
            bounds=np.full(p, np.inf),
            Q=np.zeros((0, n)),
            R=np.zeros((0, 0)),
        )

    def coefficients(self) -> np.ndarray:
        p, owners = len(self.bounds), self.design.owners
        levels = np.maximum(self.values[:p], 0.0)[owners]
        result = np.where(
            self.signs == 0, self.values[p:].clip(-levels, levels), self.signs * levels
        )
        return np.where(self.design.squares > 0, result, 0.0)

    def with_row(self, design: Design) -> Self:
        """This solution on a design with one more row, whose outcome it is taken to fit exactly."""
        q, n = self.Q.shape
        x = design.columns[:, n]
        Q, R = np.zeros((q + 1, n + 1)), self.R.copy()
        Q[:q, :n], Q[q, n] = self.Q, 1.0
        append_row(Q, R, np.concatenate([design.group_sums(self.signs * x), x])[self.unknowns])
        return replace(self, design=design, residual=np.append(self.residual, 0.0), Q=Q[:q], R=R)

    def moved(self, penalty: float, precision: float = 1e-13) -> Self:
        """The solution for the design's own outcomes and this penalty, reached along the path."""
        design, q, n = self.design, len(self.unknowns), len(self.residual)
        room = min(n, len(self.signs)) + 1
        Q, R, unknowns = np.empty((room, n)), np.empty((room, room)), np.empty(room, np.int64)
        Q[:q], R[:q, :q], unknowns[:q] = self.Q, self.R, self.unknowns
        values, signs = self.values.copy(), self.signs.copy()
        residual, bounds = self.residual.copy(), self.bounds.copy()
        q = follow(
            design.columns, design.y, design.starts, design.owners,
            design.norms, design.reach, design.weights,
            Q, R, unknowns, q, values, signs, residual, bounds,
            self.penalty, penalty, precision,
        )  # fmt: skip
        if q < 0:
            raise PathLost
        factors = Q[:q].copy(), np.triu(R[:q, :q])
        return type(self)(design, penalty, unknowns[:q], values, signs, residual, bounds, *factors)

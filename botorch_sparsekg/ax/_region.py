"""Where a suggestion may lie, in the coordinates that Ax's transforms give the parameters."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
import torch
from ax.core.search_space import SearchSpaceDigest
from botorch.exceptions.errors import InfeasibilityError
from botorch.utils.sampling import HitAndRunPolytopeSampler
from torch import Tensor
from torch.quasirandom import SobolEngine

Constraints = tuple[np.ndarray, np.ndarray] | None

FEW_LEVELS = 20  # an ordered parameter with more is treated as a range and then rounded
_MAX_LISTED = 4_096
_MAX_FILTERED = 200_000
_TOLERANCE = 1e-9  # below the 1e-8 at which Ax rejects a point


class Region:
    """A box with discrete and fixed coordinates, cut by `A x <= b` and `C x = c`."""

    def __init__(
        self,
        digest: SearchSpaceDigest,
        inequalities: Constraints = None,
        equalities: Constraints = None,
        fixed: Mapping[int, float] | None = None,
    ) -> None:
        self.lower, self.upper = torch.tensor(digest.bounds, dtype=torch.float64).T.clone()
        self.levels = {
            j: torch.from_numpy(np.sort(np.array(values, dtype=np.float64)))
            for j, values in digest.discrete_choices.items()
        }
        for j, value in (fixed or {}).items():
            self.lower[j] = self.upper[j] = value
            self.levels[j] = self.lower[j : j + 1]
        # The coordinates whose levels are equally likely, however they are spaced.
        self.by_level = {
            j
            for j, levels in self.levels.items()
            if len(levels) <= FEW_LEVELS or j in digest.categorical_features
        }
        self.A, self.b = self._tensors(inequalities)
        self.C, self.c = self._tensors(equalities)
        self.constrained = (torch.cat([self.A, self.C]) != 0).any(0) & (self.lower < self.upper)

    def _tensors(self, constraints: Constraints) -> tuple[Tensor, Tensor]:
        matrix, bounds = constraints or (np.zeros((0, len(self.lower))), np.zeros(0))
        return torch.from_numpy(matrix), torch.from_numpy(bounds).flatten()

    def at(self, unit: Tensor) -> Tensor:
        """Points of the unit cube mapped to the box, with no regard for the constraints."""
        X = self.snap(torch.lerp(self.lower, self.upper, unit), self.levels.keys() - self.by_level)
        for j in self.by_level:
            X[..., j] = self.level_at(j, unit[..., j])
        return X

    def level_at(self, j: int, unit: Tensor) -> Tensor:
        levels = self.levels[j]
        return levels[(unit * len(levels)).long().clamp(max=len(levels) - 1)]

    def snap(self, X: Tensor, coordinates: Iterable[int] | None = None) -> Tensor:
        """The nearest points in the box, with the chosen coordinates, or all, on their levels."""
        X = X.clamp(self.lower, self.upper)
        for j in self.levels.keys() if coordinates is None else self.levels.keys() & coordinates:
            X[..., j] = self.levels[j][nearest(self.levels[j], X[..., j])]
        return X

    def allows(self, X: Tensor) -> Tensor:
        """Whether each point meets the constraints."""
        below = (self.b + _TOLERANCE >= X @ self.A.T).all(-1)
        return below & ((X @ self.C.T - self.c).abs() <= _TOLERANCE).all(-1)

    def listed(self) -> Tensor | None:
        """Every allowed point, or None if they are too many."""
        if len(self.levels) < len(self.lower):
            return None
        size = math.prod(map(len, self.levels.values()))
        if size > (_MAX_FILTERED if self.constrained.any() else _MAX_LISTED):
            return None
        X = self.lower.repeat(size, 1)
        positions = torch.arange(size)
        for j, levels in sorted(self.levels.items()):
            X[:, j] = levels[positions % len(levels)]
            positions = positions // len(levels)
        X = X[self.allows(X)]
        return X if len(X) <= _MAX_LISTED else None

    def sample(self, count: int, seed: int) -> Tensor:
        """Up to `count` allowed points that fill the region."""
        engine = SobolEngine(len(self.lower), scramble=True, seed=seed)
        X = self.at(engine.draw(count * (8 if self.constrained.any() else 1), dtype=torch.float64))
        allowed = X[self.allows(X)][:count]
        if len(allowed) > count // 2 or not self.constrained.any():
            return allowed
        X = self.snap(self._walk(X[:count], seed))
        return torch.cat([allowed, X[self.allows(X)]])[:count]

    def _walk(self, X: Tensor, seed: int) -> Tensor:
        """`X` with the constrained coordinates from a random walk inside the constraints."""
        free, rest = self.constrained, self.lower * ~self.constrained
        inequalities, equalities = (
            (matrix[:, free], (bounds - matrix @ rest)[:, None]) if len(matrix) else None
            for matrix, bounds in ((self.A, self.b), (self.C, self.c))
        )
        try:
            sampler = HitAndRunPolytopeSampler(
                inequalities,
                equalities,
                bounds=torch.stack([self.lower[free], self.upper[free]]),
                n_burnin=200,
                n_thinning=4,
                seed=seed,
            )
        except InfeasibilityError:
            return X[:0]
        X[:, free] = sampler.draw(len(X))
        return X


def nearest(levels: Tensor, values: Tensor) -> Tensor:
    """The position of each value's nearest among the sorted `levels`."""
    return torch.bucketize(values.detach().contiguous(), (levels[1:] + levels[:-1]) / 2)

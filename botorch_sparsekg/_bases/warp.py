"""Maps each feature's range to [0, 1], spreading out skewed ones so that knots follow the data."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._compile import in_shares, kernel

# Mean distance between a column's distinct values, on [0, 1], and equally spaced ones. A normal
# sample scores about 0.13 and is left alone; an exponential one scores 0.33.
_UNEVEN = 0.2


@dataclass(frozen=True)
class Warp:
    """Affine in each feature, with `asinh((u - centre) * sharpness)` midway in the skewed ones."""

    lower: Tensor  # d
    width: Tensor  # d, positive
    centre: Tensor  # d
    sharpness: Tensor  # d; zero where the map is affine
    origin: Tensor  # d: subtracted after the curve
    scale: Tensor  # d: the last factor

    @classmethod
    def affine(cls, bounds: Tensor) -> "Warp":
        width = bounds[1] - bounds[0]
        zeros = torch.zeros_like(width)
        return cls(bounds[0], torch.where(width > 0, width, 1.0), zeros, zeros, zeros, zeros + 1)

    @classmethod
    def fit(cls, bounds: Tensor, distinct: list[np.ndarray]) -> "Warp":
        """The mildest warp that evens out each column's sorted distinct values."""
        plain = cls.affine(bounds)
        centre, sharpness = np.zeros((2, len(distinct)))
        for feature, values in enumerate(distinct):
            if len(values) > 2:
                values = values[np.linspace(0, len(values) - 1, min(len(values), 65)).astype(int)]
                u = (values - values[0]) / (values[-1] - values[0])
                centre[feature], sharpness[feature] = _mildest(u)
        start, end = np.arcsinh(-centre * sharpness), np.arcsinh((1 - centre) * sharpness)
        curve = centre, sharpness, start, 1 / np.where(sharpness > 0, end - start, 1.0)
        return cls(plain.lower, plain.width, *map(torch.from_numpy, curve))

    def standardized(self, centres: Tensor | float, spreads: Tensor | float) -> "Warp":
        """This map less `d` centres, over `d` spreads."""
        return replace(self, origin=self.origin + centres / self.scale, scale=self.scale / spreads)

    def __call__(self, X: Tensor, features: Tensor) -> Tensor:
        """`... x d` to `... x len(features)`."""
        table = self._table[:, features.numpy()]
        if not X.requires_grad:
            rows = X.reshape(-1, len(self.lower)).contiguous().numpy()
            u = np.empty((len(rows), len(features)))
            task = partial(_warp, u, rows, features.numpy().astype(np.uint32), table.copy())
            in_shares(task, len(u), u.size)
            return torch.from_numpy(u).view(*X.shape[:-1], len(features))

        lower, width, centre, sharpness, origin, scale = torch.from_numpy(table)
        v, skewed = (X.index_select(-1, features) - lower) / width, sharpness.nonzero()[:, 0]
        if len(skewed):
            bent = ((v[..., skewed] - centre[skewed]) * sharpness[skewed]).asinh()
            v = v.index_copy(-1, skewed, bent)
        return (v - origin) * scale

    @cached_property
    def _table(self) -> np.ndarray:
        return np.stack([getattr(self, field.name).numpy() for field in fields(self)])


@kernel
def _warp(
    u: np.ndarray, X: np.ndarray, features: np.ndarray, table: np.ndarray, first: int, last: int
) -> None:
    """Fill rows `first` to `last` of `u`. torch would pass over them once for each operation."""
    lower, width, centre, sharpness, origin, scale = table
    skewed = np.nonzero(sharpness)[0]
    for i in range(first, last):
        row, target = X[i], u[i]
        for j in range(len(features)):
            target[j] = ((row[features[j]] - lower[j]) / width[j] - origin[j]) * scale[j]
        for k in skewed:
            bent = math.asinh(((row[features[k]] - lower[k]) / width[k] - centre[k]) * sharpness[k])
            target[k] = (bent - origin[k]) * scale[k]


def _mildest(u: np.ndarray) -> tuple[float, float]:
    even = np.linspace(0.0, 1.0, len(u))
    if np.abs(u - even).mean() <= _UNEVEN:
        return 0.0, 0.0
    centres = np.array([0.0, 1.0, u[len(u) // 2]])
    sharpness = 2.0 ** np.arange(2, 50)
    bent = np.arcsinh((u - centres[:, None]) * sharpness[:, None, None])
    bent = (bent - bent[..., :1]) / (bent[..., -1:] - bent[..., :1])
    uneven = np.abs(bent - even).mean(-1)
    enough = max(0.7 * _UNEVEN, 1.1 * uneven.min())
    level = int(np.argmax(uneven.min(1) <= enough))
    return centres[uneven[level].argmin()], sharpness[level]

"""How near a point is to each family of similar rows in a pool.

Real pools are seldom spread evenly: molecules share scaffolds, and plants share parents. Outcomes
then differ more between families than the distances between single rows suggest. Only the features
are read here, never an outcome. Shapes: `e` coordinates, `L` families.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

_FAMILIES = 32
_FEWEST_ROWS, _MOST_ROWS = 64, 1_024
_ROUNDS = 6  # of k-means
# 1 / lengthscale², times the rows' total variance: for a family itself, and for trends across them.
_SHARPNESS = (2.5, 0.25)
# The scores start at the first dependence, above what chance gives, and are whole at the second.
_DEPENDENCE = (0.3, 0.6)


@dataclass(frozen=True)
class Families:
    """Scores, each a sum of Gaussian kernels, whose variances over the pool sum to at most one."""

    centres: Tensor  # L x e
    inverse_lengths: Tensor  # 2: near, then far
    means: Tensor  # 2L: of the kernels at the centres
    mixing: Tensor  # 2L x 2L: from those kernels to the scores

    @classmethod
    def fit(cls, Z: Tensor) -> Self | None:
        """From a pool's `M x e` coordinates. None if it is small, or its features independent."""
        Z = _shuffled(Z)
        if len(Z) < _FEWEST_ROWS:
            return None
        strength = float(np.interp(_dependence(Z[:256]), _DEPENDENCE, (0.0, 1.0)))
        if strength == 0:
            return None

        centres, sizes, variances = _k_means(Z, min(_FAMILIES, len(Z) // 4))
        inverse_lengths = (Z.new_tensor(_SHARPNESS) / Z.var(0, correction=0).sum()).sqrt()
        kernels = _kernels(Z, centres, inverse_lengths)
        means = kernels.mean(0)
        # Likeness to a family's members, less that to the whole pool, weighted by its size.
        near = (torch.eye(len(sizes)) - sizes[:, None] / len(Z)) * sizes.sqrt()
        near *= (-0.5 * variances[:, None] * inverse_lengths[0] ** 2).exp()
        # Whitened, so that their products are the far kernel itself, as the centres see it.
        values, vectors = torch.linalg.eigh(_kernels(centres, centres, inverse_lengths[1:]))
        far = vectors / (values + 1e-4).sqrt()
        parts = zip((kernels - means).chunk(2, 1), (near, far), strict=True)
        scaled = (part / (seen @ part).square().sum(1).mean().sqrt() for seen, part in parts)
        mixing = torch.block_diag(*scaled) * (strength / 2) ** 0.5
        return cls(centres, inverse_lengths, means, mixing)

    def __call__(self, Z: Tensor) -> Tensor:
        """`... x e` coordinates to `... x 2L` scores."""
        return (_kernels(Z, self.centres, self.inverse_lengths) - self.means) @ self.mixing


def looks_independent(Z: Tensor) -> bool:
    """Whether `M x e` coordinates are enough to tell, and too little related to have families."""
    return len(Z) >= _FEWEST_ROWS and _dependence(Z) <= _DEPENDENCE[0]


def _squared_distances(Z: Tensor, centres: Tensor) -> Tensor:
    return torch.linalg.vecdot(Z, Z)[..., None] + centres.square().sum(1) - 2 * (Z @ centres.T)


def _kernels(Z: Tensor, centres: Tensor, inverse_lengths: Tensor) -> Tensor:
    distances = _squared_distances(Z, centres)[..., None, :]
    return (distances * (-0.5 * inverse_lengths[:, None] ** 2)).exp().flatten(-2)


def _shuffled(Z: Tensor) -> Tensor:
    """Some of the distinct rows, in a random order that does not depend on the one given."""
    rng = np.random.default_rng(0)
    heights = (Z @ torch.from_numpy(rng.normal(size=Z.shape[1]))).numpy()
    distinct = np.unique(heights.round(8), return_index=True)[1]
    return Z[rng.permutation(distinct)[:_MOST_ROWS]]


def _dependence(Z: Tensor) -> float:
    """The share of the squared covariance matrix that lies off its diagonal.

    Its whole sum is the variance of two rows' product. Unlike that of a sample covariance, this
    does not grow by chance where features outnumber rows.
    """
    Z, rows = Z - Z.mean(0), len(Z)
    products, couples = (Z @ Z.T).fill_diagonal_(0.0).flatten(), rows * (rows - 1)
    variance = (products @ products - products.sum() ** 2 / couples) / (couples - 1)
    return float(1 - (Z.square().sum(0) / (rows - 1)).square().sum() / variance)


def _k_means(Z: Tensor, count: int) -> tuple[Tensor, Tensor, Tensor]:
    """Centres, from the first `count` rows, with their sizes and the variance about each."""
    centres = Z[:count]
    for _ in range(_ROUNDS):
        # Ties abound with few-valued features. They go to the first centre, not by rounding.
        nearest = (_squared_distances(Z, centres) + 1e-8 * torch.arange(len(centres))).argmin(1)
        members = (nearest == nearest.unique()[:, None]).double()
        sizes = members.sum(1)
        centres = members @ Z / sizes[:, None]
    return centres, sizes, (members * _squared_distances(Z, centres).T).sum(1) / sizes

"""A wide pool in which only features 0 and 1 matter."""

import numpy as np
import torch

from botorch_sparsekg import SparseAdditiveModel, SplineBasis

NOISE = 0.09


def fitted(n, features=100, seed=0, basis=SplineBasis.from_pool, rows=60, noise=NOISE, **options):
    """The pool, and a model of its first `n` rows. Sixty rows are too few for contenders."""
    rng = np.random.default_rng(seed)
    pool = torch.from_numpy(rng.random((rows, features)))
    y = 4 * pool[:n, :1] - 3 * pool[:n, 1:2] + torch.from_numpy(rng.normal(0, noise**0.5, (n, 1)))
    variance = torch.full_like(y, noise)
    return pool, SparseAdditiveModel(pool[:n], y, variance, basis=basis(pool), **options)

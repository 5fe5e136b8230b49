"""Observations reduced to one standardised row for each distinct alternative."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._beliefs.base import Observations
from botorch_sparsekg._rows import row_keys

_EXACT = 1e-10  # stands in for a noise variance of zero


class Replicates(NamedTuple):
    """Sufficient statistics of each alternative's measurements, with and without known noise."""

    precision: np.ndarray  # n: summed over those with known noise
    known_mean: np.ndarray  # n: their precision-weighted mean
    counts: np.ndarray  # n: how many have unknown noise
    unknown_mean: np.ndarray  # n: their mean
    scatter: np.ndarray  # n: their sum of squares about it


def outcome_units(data: Observations) -> tuple[float, float]:
    """The centre and scale that standardise the outcomes."""
    if len(data) == 0:
        return 0.0, 1.0
    centre, noise = float(data.y.mean()), float(data.variance.nan_to_num(0.0).median().sqrt())
    if data.y.min() < data.y.max():
        return centre, max(float(data.y.std()), noise)
    # Nothing has varied yet, so all that hints at the scale is the noise or the value itself.
    return centre, 3 * noise or abs(centre) or 1.0


def replicates(data: Observations, centre: float, scale: float) -> tuple[Tensor, Replicates]:
    """The distinct rows, in an order that does not depend on the data's, and their statistics."""
    _, first, rows = np.unique(row_keys(data.X).numpy(), return_index=True, return_inverse=True)
    y, variance = (data.y.numpy() - centre) / scale, data.variance.numpy() / scale**2
    unknown = np.isnan(variance)
    weights = np.where(unknown, 0.0, 1.0 / np.fmax(variance, _EXACT))

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(rows, values, len(first)).astype(float)

    precision, count = total(weights), total(unknown)
    known_mean = total(weights * y) / np.where(precision > 0, precision, 1.0)
    unknown_mean = total(unknown * y) / np.maximum(count, 1.0)
    scatter = total(unknown * (y - unknown_mean[rows]) ** 2)
    statistics = Replicates(precision, known_mean, count, unknown_mean, scatter)
    return data.X[torch.from_numpy(first)], statistics

"""Synthetic objectives, each given only its active features."""

import numpy as np
import torch
from botorch.test_functions import Branin, Hartmann


def _component(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One smooth curve of a random kind, with unit range on `x`."""
    shape, place = rng.uniform(size=2)
    curves = (
        np.sin(2 * np.pi * ((0.5 + shape) * x + place)),
        (x - 0.2 - 0.6 * place) ** 2,
        np.exp((2 + 3 * shape) * (x if place < 0.5 else 1 - x)),
        np.tanh((4 + 6 * shape) * (x - 0.25 - 0.5 * place)),
        np.exp(-0.5 * ((x - 0.2 - 0.6 * place) / (0.1 + 0.1 * shape)) ** 2),
        x,
    )
    curve = curves[rng.integers(len(curves))]
    return curve / np.ptp(curve)


def _amplitudes(count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(1, 2, count) * rng.choice([-1, 1], count)


def additive(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A sum of sinusoids, quadratics, exponentials, sigmoids, bumps and lines, one a column."""
    return np.column_stack([_component(x, rng) for x in X.T]) @ _amplitudes(X.shape[1], rng)


def linear(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A plane whose slopes are within a factor of two of each other in size."""
    return X @ _amplitudes(X.shape[1], rng)


def logarithmic(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Such a plane in the logarithms of positive features."""
    return linear(np.log(X), rng)


def hartmann6(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The six-dimensional Hartmann function on the unit cube, negated."""
    return -Hartmann(dim=6).evaluate_true(torch.from_numpy(X)).numpy()


def branin(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The Branin function on the unit square, negated."""
    function = Branin()
    lower, upper = function.get_buffer("bounds")
    return -function.evaluate_true(lower + (upper - lower) * torch.from_numpy(X)).numpy()

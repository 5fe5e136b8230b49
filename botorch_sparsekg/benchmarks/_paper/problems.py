"""The problems of section 6 of the paper. docs/paper.md gives the choices it leaves open."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy.special import eval_legendre
from torch import Tensor

from botorch_sparsekg._bases import Basis, LinearBasis, SplineBasis

_RANGE_OF_100_NORMALS = 5.015  # its expectation, in standard deviations


@dataclass(frozen=True)
class Problem:
    """`M` alternatives and their true values, with what every policy is told."""

    X: Tensor
    truth: np.ndarray
    noise_sd: float
    basis: Basis
    prior_mean: Tensor
    prior_variance: float  # of each coefficient, given that its group is in
    active: np.ndarray  # p, bool
    beta_counts: dict[int, tuple[float, float]] | None = None


def linear_coefficients(rng: np.random.Generator) -> np.ndarray:
    means = np.arange(11.0, 31.0)
    return np.append(rng.normal(means, 0.3 * means), np.zeros(80))


def sparse_linear(noise_percent: float, rng: np.random.Generator) -> Problem:
    """100 predictors in ten groups, of which the first two matter."""
    coefficients, X = linear_coefficients(rng), rng.standard_normal((100, 100))
    mean_square = 1.09 * float(np.mean(np.arange(11.0, 31.0) ** 2))
    return Problem(
        torch.from_numpy(X),
        X @ coefficients,
        noise_sd=noise_percent / 100 * _RANGE_OF_100_NORMALS * math.sqrt(20 * mean_square),
        basis=LinearBasis(torch.arange(100) // 10),
        prior_mean=torch.zeros(100, dtype=torch.float64),
        prior_variance=mean_square,
        active=np.arange(10) < 2,
    )


def matyas(x: np.ndarray) -> np.ndarray:
    return 0.26 * (x**2).sum(0) - 0.48 * x[0] * x[1]


def trid(x: np.ndarray) -> np.ndarray:
    return ((x - 1) ** 2).sum(0) - (x[1:] * x[:-1]).sum(0)


def bohachevsky(x: np.ndarray) -> np.ndarray:
    ripple = 0.3 * np.cos(3 * np.pi * x[0]) + 0.4 * np.cos(4 * np.pi * x[1])
    return x[0] ** 2 + 2 * x[1] ** 2 - ripple + 0.7


def six_hump_camel(x: np.ndarray) -> np.ndarray:
    u, v = x
    return (4 - 2.1 * u**2 + u**4 / 3) * u**2 + u * v + (4 * v**2 - 4) * v**2


# Each with the half-widths of its domain, and its polynomial degree.
TEST_FUNCTIONS = {
    "Matyas": (matyas, [10, 10], 2),
    "Trid": (trid, [36] * 6, 2),
    "Bohachevsky": (bohachevsky, [100, 100], 2),
    "Six-hump camel": (six_hump_camel, [3, 2], 6),
}


def hidden_function(name: str, noise_sd: float, rng: np.random.Generator) -> Problem:
    """A negated test function of one block of 200 variables, scaled to a range of 100.

    Each block is one group: the Legendre polynomials of its variables, and the products of
    neighbours. That is a sparse linear model, in which the function is one group.
    """
    function, widths, degree = TEST_FUNCTIONS[name]
    blocks = np.array_split(rng.uniform(-1, 1, (200, 100)), range(len(widths), 200, len(widths)))
    hidden = rng.integers(200 // len(widths))
    truth = -function(blocks[hidden] * np.array(widths)[:, None])
    truth = 100 * (truth - truth.mean()) / np.ptp(truth)
    groups = [
        np.vstack(
            [math.sqrt(2 * k + 1) * eval_legendre(k, u) for k in range(1, degree + 1)]
            + [3 * u[1:] * u[:-1]]
        )
        for u in blocks
    ]
    labels = torch.repeat_interleave(torch.tensor([len(group) for group in groups]))
    return Problem(
        torch.from_numpy(np.vstack(groups).T.copy()),
        truth,
        noise_sd,
        basis=LinearBasis(labels),
        prior_mean=torch.zeros(len(labels), dtype=torch.float64),
        prior_variance=20.0**2 / len(groups[0]),  # A range of 100 is about five deviations.
        active=np.arange(len(groups)) == hidden,
    )


# Negated, since the paper maximises the negative of the three-hump camel function.
COMPONENTS: dict[Any, Callable[..., Tensor]] = {
    (0, 1): lambda u, v: -(2 * u**2 - 1.05 * u**4 + u**6 / 6 + u * v + v**2),
    (2,): lambda x: 2 * torch.sin(2 * math.pi * x),
    (3,): lambda x: 8 * (x - 0.5) ** 2,
    (4,): lambda x: 2 * torch.exp(-3 * x),
}


def anova(noise_percent: float | None, guessed: bool, rng: np.random.Generator) -> Problem:
    """The three-hump camel and three curves among 100 variables.

    Args:
        noise_percent: Of the range of the truth, or None for a standard deviation of one.
        guessed: Whether to keep to the camel's key region, with a rough guess of each component.
    """
    bounds = torch.tensor([[0.0], [1.0]], dtype=torch.float64).repeat(1, 100)
    bounds[:, :2] = torch.tensor([[-1.0], [1.0]]) * (2 if guessed else 5)
    basis = SplineBasis(bounds, order=4, knots=4, interactions=[(0, 1)])
    X = bounds[0] + (bounds[1] - bounds[0]) * torch.from_numpy(rng.random((400, 100)))
    truth = torch.stack([f(*X[:, features].T) for features, f in COMPONENTS.items()]).sum(0).numpy()
    active = np.isin(np.arange(101), [0, 1, 2, 3, 4, 100])
    mean, variance = torch.zeros_like(basis.amplitudes), float(truth.var() / active.sum())
    if guessed:
        variance = 0.5
        error = rng.normal(0, math.sqrt(variance), len(mean)) * active[basis.column_groups]
        mean = basis.coefficients_of(COMPONENTS) + torch.from_numpy(error)
    noise_sd = 1.0 if noise_percent is None else noise_percent / 100 * float(np.ptp(truth))
    return Problem(X, truth, noise_sd, basis, mean, variance, active)


def anova_with_counts(rng: np.random.Generator) -> Problem:
    """The key region, with Beta counts that vouch for the guessed components."""
    problem = anova(None, True, rng)
    return replace(
        problem, beta_counts=dict.fromkeys(problem.active.nonzero()[0].tolist(), (99, 1))
    )

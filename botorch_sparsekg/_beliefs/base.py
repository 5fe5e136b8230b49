"""What the model and the acquisition functions need from a belief.

Shapes: `K` patterns, `p` groups, `m` coefficients, `d` features. Everything is in raw units.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor


@dataclass(frozen=True)
class Observations:
    """Measurements in the order they were made."""

    X: Tensor  # n x d
    y: Tensor  # n
    variance: Tensor  # n; NaN where the noise is unknown

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: slice | Tensor) -> "Observations":
        return Observations(self.X[rows], self.y[rows], self.variance[rows])

    def __add__(self, other: "Observations") -> "Observations":
        return Observations(
            torch.cat([self.X, other.X]),
            torch.cat([self.y, other.y]),
            torch.cat([self.variance, other.variance]),
        )


class Projection(ABC):
    """Each pattern's Gaussian at `... x q` points, held in O(q) memory.

    The pattern axis stands just before the point axis, so batch axes broadcast.
    """

    mean: Tensor  # ... x K x q
    variance: Tensor  # ... x K x q

    @abstractmethod
    def covariance(self, other: Self, plus: Tensor | float = 0.0) -> Tensor:
        """A new `... x K x q x q'` tensor: covariance with another projection's points.

        `plus` is added to every pattern's, which can save the caller a pass over the result. It
        must be symmetric if `other` is this projection.
        """


@dataclass(frozen=True)
class Draws:
    """`c` functions drawn from a belief, each up to a rising map, which keeps its optimum."""

    features: Tensor  # c x d, bool: the features on which each function depends
    evaluate: Callable[[int, Tensor], Tensor]  # (which draw, N x d) -> N


class Belief(ABC):
    """A mixture of Gaussian processes, one for each kept sparsity pattern. Immutable."""

    data: Observations
    groups: tuple[tuple[int, ...], ...]  # the features of each group
    inclusion_probabilities: Tensor  # p
    patterns: Tensor  # K x p, bool
    weights: Tensor  # K, summing to one
    noise_variance: Tensor  # K: the variance expected of the next measurement
    # Whether the weights follow Bayes' rule, so that a measurement also tells patterns apart.
    learns_patterns = False
    # The share by which predictions raise the part of a variance that exceeds the noise's.
    widening = 0.0

    @abstractmethod
    def updated(self, new: Observations) -> Self:
        """The belief after one homotopy step for each new row."""

    @abstractmethod
    def reconditioned(self, data: Observations) -> Self:
        """A quick fit to other data that keeps this belief's patterns, for cross-validation."""

    def for_choosing(self, alternatives: Tensor) -> Self:
        """The belief under which the knowledge gradient values a measurement among these."""
        return self

    @abstractmethod
    def project(self, X: Tensor) -> Projection:
        """The belief at `... x q x d` points, differentiable in `X`."""

    @abstractmethod
    def component(self, features: tuple[int, ...], values: Tensor) -> tuple[Tensor, Tensor]:
        """Mean and variance, each `K x N`, of one centred term at `N x len(features)` values."""

    @abstractmethod
    def draw(self, count: int, generator: torch.Generator) -> Draws:
        """Plausible functions, whose optima are worth adding to the alternatives."""

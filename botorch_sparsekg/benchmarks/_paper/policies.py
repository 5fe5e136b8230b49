"""The sparse knowledge gradient with either update, and the paper's two baselines."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._acquisition import LogSparseKnowledgeGradient
from botorch_sparsekg._bases import Basis
from botorch_sparsekg._envelope import Envelopes
from botorch_sparsekg._model import SparseAdditiveModel
from botorch_sparsekg.benchmarks._paper.problems import Problem


@dataclass(frozen=True)
class Policy:
    """A policy and its settings.

    Attributes:
        kind: Exploration measures at random and learns by fusion, as in the paper.
        starts: Random measurements to begin with. Fusion takes them as its warm start.
        penalty: For fusion, the constant of `penalty_schedule`.
        subgradient_bounds: For fusion, C_min and C_max.
        scaled: For KGLin, whether to shrink its prior variance by the true share of active groups,
            which is more than the other policies are told.
    """

    kind: Literal["evidence", "fusion", "kglin", "exploration"]
    starts: int = 2
    penalty: float = 1.0
    subgradient_bounds: tuple[float, float] | None = None
    scaled: bool = False


def penalty_schedule(basis: Basis, noise_sd: float, constant: float, length: int) -> Tensor:
    """The theorems' `constant * noise * d * sqrt(n log p)` for `n` from 1 to `length`.

    `d` is a typical group's size, with each column counted by its root mean square.
    """
    sizes = torch.bincount(basis.column_groups, basis.amplitudes)
    n = torch.arange(1, length + 1, dtype=torch.float64)
    return constant * noise_sd * sizes.median() * (n * math.log(len(sizes))).sqrt()


def posterior_means(model: SparseAdditiveModel, X: Tensor) -> Tensor:
    return model.belief.weights @ model.belief.project(X).mean


class SparseLearner:
    """The package's model and acquisition function, given the problem's prior."""

    def __init__(self, problem: Problem, policy: Policy, budget: int, seed: int) -> None:
        self._problem = problem
        options: dict[str, Any] = {}
        if policy.kind != "evidence":
            options = {
                "update": "fusion",
                "penalty": penalty_schedule(
                    problem.basis, problem.noise_sd, policy.penalty, budget
                ),
                "subgradient_bounds": policy.subgradient_bounds,
                "warm_start": policy.starts,
            }
        self.model = SparseAdditiveModel(
            problem.X[:0],
            problem.X[:0, :1],
            basis=problem.basis,
            prior_mean=problem.prior_mean,
            prior_covariance=problem.prior_variance,
            beta_counts=problem.beta_counts,
            seed=seed,
            **options,
        )

    def observe(self, rows: list[int], outcomes: list[float]) -> None:
        Y = torch.tensor(outcomes, dtype=torch.float64)[:, None]
        noise = torch.full_like(Y, self._problem.noise_sd**2)
        self.model = self.model.condition_on_observations(self._problem.X[rows], Y, noise)

    def log_values(self) -> Tensor:
        X = self._problem.X
        return LogSparseKnowledgeGradient(self.model, X)(X[:, None])

    def means(self) -> np.ndarray:
        return posterior_means(self.model, self._problem.X).numpy()

    def selected(self) -> np.ndarray:
        return self.model.inclusion_probabilities.numpy() > 0.5

    def component(self, features: tuple[int, ...], values: Tensor) -> Tensor:
        return self.model.component(features, values)[0]


class KGLin:
    """The knowledge gradient with a dense linear belief, updated by recursive least squares.

    The recursion's covariance is held between alternatives and between coefficients and
    alternatives, which is all that it needs, and is smaller than `m x m` on these problems.
    """

    def __init__(self, problem: Problem, policy: Policy) -> None:
        self._basis, self._noise = problem.basis, problem.noise_sd**2
        design = problem.basis(problem.X).numpy()
        variance = problem.prior_variance * (problem.active.mean() if policy.scaled else 1.0)
        self._coefficients = problem.prior_mean.numpy().copy()
        self._means = design @ self._coefficients
        self._cross = variance * design.T
        self._covariance = design @ self._cross
        self._covariance += 1e6 * self._covariance.diagonal().mean()  # The unknown constant.

    def observe(self, rows: list[int], outcomes: list[float]) -> None:
        for row, outcome in zip(rows, outcomes, strict=True):
            shared, cross = self._covariance[row].copy(), self._cross[:, row].copy()
            gamma, error = self._noise + shared[row], outcome - self._means[row]
            self._means = self._means + shared * error / gamma
            self._coefficients += cross * error / gamma
            self._covariance -= np.outer(shared, shared / gamma)
            self._cross -= np.outer(cross, shared / gamma)

    def log_values(self) -> Tensor:
        slopes = self._covariance / np.sqrt(self._noise + self._covariance.diagonal())[:, None]
        envelopes = Envelopes(torch.from_numpy(self._means)[None])
        return envelopes.log_gain(torch.from_numpy(slopes)[None])[0]

    def means(self) -> np.ndarray:
        return self._means

    def selected(self) -> np.ndarray:
        return np.bincount(self._basis.column_groups, np.abs(self._coefficients)) > 0

    def component(self, features: tuple[int, ...], values: Tensor) -> Tensor:
        return linear_effect(self._basis, torch.from_numpy(self._coefficients), features, values)


def linear_effect(
    basis: Basis, coefficients: Tensor, features: tuple[int, ...], values: Tensor
) -> Tensor:
    """One group's part of `basis(X) @ coefficients`, at `N x len(features)` values."""
    columns = basis.columns_of(features)
    return basis.evaluate(basis.embed(features, values), columns) @ coefficients[columns]

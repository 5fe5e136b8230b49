"""One policy on one problem."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg.benchmarks._paper.policies import KGLin, Policy, SparseLearner, linear_effect
from botorch_sparsekg.benchmarks._paper.problems import COMPONENTS, Problem

Learner = KGLin | SparseLearner
Family = Callable[[np.random.Generator], Problem]


def replay(
    problem: Problem, policy: Policy, checkpoints: Sequence[int], seed: int
) -> Iterator[Learner]:
    """Yield the learner after each of the ascending `checkpoints` numbers of measurements.

    With one seed, all policies share their random rows, and the noise of each alternative's first,
    second, ... measurement.
    """
    budget, size = checkpoints[-1], len(problem.truth)
    random_rows = np.random.default_rng([seed, 1]).integers(size, size=budget)
    noise = np.random.default_rng([seed, 2]).normal(0, problem.noise_sd, (budget, size))
    repeats = np.zeros(size, dtype=int)
    learner: Learner = (
        KGLin(problem, policy)
        if policy.kind == "kglin"
        else SparseLearner(problem, policy, budget, seed)
    )
    starts = budget if policy.kind == "exploration" else policy.starts
    rows: list[int] = []
    outcomes: list[float] = []
    for n in range(1, budget + 1):
        if n <= starts:
            row = int(random_rows[n - 1])
        else:
            with torch.no_grad():
                row = int(learner.log_values().argmax())
        rows.append(row)
        outcomes.append(problem.truth[row] + noise[repeats[row], row])
        repeats[row] += 1
        if n >= starts or n in checkpoints:
            learner.observe(rows, outcomes)
            rows, outcomes = [], []
        if n in checkpoints:
            yield learner


def score(
    family: Family, policy: Policy, checkpoints: Sequence[int], seed: int
) -> dict[str, list[float]]:
    """Opportunity cost in percent of the range, and misclassified groups, at each checkpoint."""
    problem = family(np.random.default_rng([seed, 0]))
    truth = problem.truth
    result: dict[str, list[float]] = {"cost": [], "misclassified": []}
    for learner in replay(problem, policy, checkpoints, seed):
        result["cost"].append(100 * (truth.max() - truth[learner.means().argmax()]) / np.ptp(truth))
        result["misclassified"].append(int((learner.selected() != problem.active).sum()))
    return result


def fitted_components(
    family: Family, policy: Policy, checkpoints: Sequence[int], seed: int
) -> dict[str, Any]:
    """The four ANOVA components on their grids, centred, as estimated at each checkpoint."""
    problem = family(np.random.default_rng([seed, 0]))
    basis, line = problem.basis, torch.linspace(0, 1, 41, dtype=torch.float64)
    grids = dict.fromkeys(COMPONENTS, line[:, None])
    grids[0, 1] = torch.cartesian_prod(4 * line - 2, 4 * line - 2)

    def on_grids(effect: Callable[[tuple[int, ...], Tensor], Tensor]) -> list[list[float]]:
        """The camel is the sum of two main effects and their interaction."""
        values = [effect(features, grid) for features, grid in grids.items()]
        values[0] = values[0] + sum(effect((j,), grids[0, 1][:, [j]]) for j in (0, 1))
        return [(value - value.mean()).tolist() for value in values]

    truths = [COMPONENTS[features](*grid.T) for features, grid in grids.items()]
    return {
        "truth": [(truth - truth.mean()).tolist() for truth in truths],
        "prior": on_grids(partial(linear_effect, basis, problem.prior_mean)),
        "estimates": [on_grids(at.component) for at in replay(problem, policy, checkpoints, seed)],
    }

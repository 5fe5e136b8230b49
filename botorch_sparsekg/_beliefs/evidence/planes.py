"""Draws made flat, where a plane in their groups fits the data better than they do.

The prior shrinks curves, interactions, small effects and the residual one by one, so the chains
hardly visit a state that has none of them, however well it fits.
"""

import math
from collections.abc import Sequence

import numpy as np

from botorch_sparsekg._beliefs.evidence.likelihood import factorize
from botorch_sparsekg._beliefs.evidence.problem import Problem
from botorch_sparsekg._beliefs.evidence.scales import (
    BANDWIDTH,
    BEND,
    DENSE,
    JOINT,
    RESIDUAL,
    Hyperprior,
    State,
    latent_of,
)

# On fewer distinct rows, planes fitted real tables by chance.
_FEWEST_ROWS = 20
_ROWS_PER_COEFFICIENT = 3
_MOST = 0.75  # share of the draws: a curve can hide where nothing has been measured
_STRAIGHT = -8.0  # a bandwidth's latent that leaves only the columns without turning points
_DENSE_LEFT = 1e-5  # as a variance
_RESIDUAL_LEFT = 0.01  # as a share of the draw's own


def with_planes(
    problem: Problem, states: Sequence[State], log_likelihoods: Sequence[float]
) -> list[State]:
    """The draws, with those that gain most by it replaced by their planes."""
    design, result = problem.design, list(states)
    # A linear basis has nothing to flatten, and a prior of the user's own is taken as it is.
    if design.num_varying == 0 or len(design.root) or len(design.offsets):
        return result
    gains = {
        k: factorize(problem, plane_of(problem.hyperprior, state))[0] - log_likelihoods[k]
        for k, state in enumerate(states)
        if _testable(problem, state)
    }
    for k in sorted(gains, key=gains.__getitem__, reverse=True)[: int(_MOST * len(states))]:
        if gains[k] > 0:
            result[k] = plane_of(problem.hyperprior, states[k])
    return result


def plane_of(prior: Hyperprior, state: State) -> State:
    """The same groups, variances and noise, with straight lines and next to nothing else."""
    shared = state.shared.copy()
    shared[[BANDWIDTH, JOINT, BEND]] = _STRAIGHT, prior.joint_threshold, 0.0
    shared[DENSE] = min(shared[DENSE], latent_of(prior.dense, _DENSE_LEFT))
    shared[RESIDUAL] += math.log(_RESIDUAL_LEFT) / prior.residual[1]
    return state._replace(shared=shared)


def _testable(problem: Problem, state: State) -> bool:
    """Whether each group has one slope, and there are rows enough to test them all.

    A skewed feature has two. Planes in such features were too sure of the extreme candidates.
    """
    design, size = problem.design, len(state.active)
    if size == 0 or design.columns.shape[1] < max(_FEWEST_ROWS, _ROWS_PER_COEFFICIENT * (size + 1)):
        return False
    degrees = (design.degrees[design.starts[g] : design.starts[g + 1]] for g in state.active)
    return all(np.count_nonzero(each == 0) == 1 for each in degrees)

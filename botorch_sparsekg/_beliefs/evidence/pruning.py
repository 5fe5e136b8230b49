"""Patterns without the groups that the data do not speak for."""

import numpy as np

from botorch_sparsekg._bases import Basis, SplineBasis
from botorch_sparsekg._beliefs.evidence.likelihood import factorize
from botorch_sparsekg._beliefs.evidence.problem import Problem
from botorch_sparsekg._beliefs.evidence.proposals import prior_odds
from botorch_sparsekg._beliefs.evidence.scales import Hyperprior, State

_RARE = 0.1  # share of the pool, at most, in which a rare feature leaves its usual value


def pruned(problem: Problem, state: State, groups: np.ndarray, log_odds: float) -> State:
    """Drops each of these active groups in turn if its posterior odds of being in, given the scales
    and the other groups, are below `log_odds`.
    """
    if len(groups) == 0:
        return state
    value = factorize(problem, state)[0]
    for group in groups:
        others = state.active != group
        smaller = State(state.active[others], state.own[others], state.shared)
        rest = factorize(problem, smaller)[0]
        if value - rest + np.log(prior_odds(problem, smaller.active)[group]) < log_odds:
            state, value = smaller, rest
    return state


def in_doubt(problem: Problem, frequencies: np.ndarray) -> np.ndarray:
    """Which groups have no Beta counts of their own, and are in at most half of all draws."""
    return problem.patterns.shares & (frequencies <= 0.5)


def without_strays(problem: Problem, state: State, doubtful: np.ndarray, log_odds: float) -> State:
    """A draw for choosing measurements.

    Among hundreds of features, most draws hold one or two that hundreds of others could replace.
    The knowledge gradient of a few draws would chase those, to other rows at every step.
    """
    return pruned(problem, state, state.active[doubtful[state.active]], log_odds)


def count_common(basis: Basis) -> int:
    """How many features often leave their usual value in the pool; none without splines."""
    if not isinstance(basis, SplineBasis):
        return 0
    quantiles = basis.reference.numpy()
    unusual = (quantiles != quantiles[(len(quantiles) - 1) // 2]).mean(0)
    return int((unusual > _RARE).sum())


def dense_stands_for_strays(common: int, prior: Hyperprior) -> bool:
    """Whether there are common features enough for the dense term's full size.

    A rare feature hardly moves a row in that term, so only a stray draws the policy to try it.
    """
    return prior.small_effect * common >= prior.most_dense

"""Patterns without the groups that the data do not speak for."""

import numpy as np

from botorch_sparsekg._beliefs.evidence.likelihood import factorize
from botorch_sparsekg._beliefs.evidence.problem import Problem
from botorch_sparsekg._beliefs.evidence.proposals import prior_odds
from botorch_sparsekg._beliefs.evidence.scales import State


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


def without_strays(
    problem: Problem, state: State, frequencies: np.ndarray, log_odds: float
) -> State:
    """A draw for choosing measurements, given the share of all draws that each group is in.

    Among hundreds of features, most draws hold one or two that hundreds of others could replace.
    The knowledge gradient of a few draws would chase those, to other rows at every step. The dense
    term stands for them all, so none is dropped unless there are features enough for its full size.
    """
    prior = problem.hyperprior
    if prior.small_effect * problem.design.num_varying < prior.most_dense:
        return state
    doubtful = problem.patterns.shares[state.active] & (frequencies[state.active] <= 0.5)
    return pruned(problem, state, state.active[doubtful], log_odds)

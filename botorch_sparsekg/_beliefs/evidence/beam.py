"""A beam search for a pattern that fits far better than its neighbours.

With few rows and many groups, a few groups can explain everything together although none stands
out alone. The chain seldom comes upon such a pattern, but stays once it is there.
"""

import math

import numpy as np

from botorch_sparsekg._beliefs.evidence.borrowing import borrowed
from botorch_sparsekg._beliefs.evidence.elementary import logarithm
from botorch_sparsekg._beliefs.evidence.likelihood import factorize
from botorch_sparsekg._beliefs.evidence.problem import Problem
from botorch_sparsekg._beliefs.evidence.proposals import addition_scores, prior_odds
from botorch_sparsekg._beliefs.evidence.scales import OWN, State
from botorch_sparsekg._compile import kernel

_STEP = 0.45  # of the tuned latent: about a third of its variance
_HOPELESS = 10.0  # log odds below the best at which larger patterns are given up


@kernel
def beam_search(
    problem: Problem, patterns: np.ndarray, shared: np.ndarray, tuned: int, width: int, depth: int
) -> tuple[State, float]:
    """The best state of one row of `patterns` and up to `depth` more groups, and its log posterior.

    All scales stay at `shared` except the `tuned` one, which holds what is still unexplained.
    """
    problem = borrowed(problem)
    count, first = patterns.shape
    levels, log_priors = np.full(count, shared[tuned]), np.zeros(count)
    for node in range(count):
        for j in range(first):
            log_priors[node] += math.log(prior_odds(problem, patterns[node, :j])[patterns[node, j]])
    best, best_value = State(patterns[0], np.zeros((first, OWN)), shared), -math.inf
    for size in range(first, first + depth + 1):
        values, keys = np.full(width, -math.inf), np.zeros(width)
        children = np.empty((width, size + 1), np.int64)
        child_levels, child_priors = np.empty(width), np.empty(width)
        worst, leader = 0, -math.inf
        for node in range(len(patterns)):
            # A new group leaves less unexplained: shrink it for as long as that pays.
            state = State(patterns[node], np.zeros((size, OWN)), shared.copy())
            state.shared[tuned] = levels[node]
            value, factor, whitened = factorize(problem, state)
            while True:
                state.shared[tuned] -= _STEP
                trial = factorize(problem, state)
                if not trial[0] > value + 0.1:
                    state.shared[tuned] += _STEP
                    break
                value, factor, whitened = trial
            value += log_priors[node]
            leader = max(leader, value)
            if value > best_value:
                best, best_value = state, value
            if size == first + depth:
                continue

            odds = prior_odds(problem, state.active)
            scores = addition_scores(problem, state.shared, np.zeros(OWN), factor, whitened)
            key = 0.0  # the same for a set of groups in any order, up to rounding
            for group in state.active:
                key += math.sin(group * group + 1.0)
            for group in range(len(odds)):
                scores[group] += value + logarithm(odds[group])
            for group, promise in enumerate(scores):
                if promise > values[worst] and odds[group] > 0.0:
                    child_key, slot = key + math.sin(group * group + 1.0), worst
                    for other in range(width):
                        if abs(keys[other] - child_key) < 1e-12:
                            slot = other
                    if promise > values[slot]:
                        values[slot], keys[slot] = promise, child_key
                        child_levels[slot] = state.shared[tuned]
                        child_priors[slot] = log_priors[node] + math.log(odds[group])
                        for j in range(size + 1):
                            children[slot, j] = state.active[j] if j < size else group
                        worst = int(values.argmin())
        count = width if values[worst] > -math.inf else worst
        if count == 0 or leader < best_value - _HOPELESS:
            break
        patterns, levels, log_priors = children[:count], child_levels, child_priors
    return best, best_value

"""A Metropolis-Hastings chain over patterns and their scales."""

import math
from typing import NamedTuple

import numpy as np

from botorch_sparsekg._beliefs.evidence.likelihood import factorize
from botorch_sparsekg._beliefs.evidence.problem import Problem
from botorch_sparsekg._beliefs.evidence.proposals import addition_scores
from botorch_sparsekg._beliefs.evidence.scales import (
    BANDWIDTH,
    OWN,
    SHARED,
    VARIANCE,
    State,
    group_scale,
)
from botorch_sparsekg._compile import kernel

_BLIND = 0.1  # share of proposals that follow the prior alone, for what the scores cannot see
_SCALE_MOVES = 2  # in each sweep, after its pattern move


class Fit(NamedTuple):
    state: State
    log_likelihood: float
    factor: np.ndarray
    whitened: np.ndarray


def run_chain(problem: Problem, start: State, sweeps: int, rng: np.random.Generator) -> list[State]:
    """The state after each sweep."""
    fit = Fit(start, *factorize(problem, start))
    uniforms = rng.random((sweeps, 1 + _SCALE_MOVES, 4))
    normals = rng.standard_normal((sweeps, 1 + _SCALE_MOVES, SHARED))
    states = []
    for sweep in range(sweeps):
        fit = _sweep(problem, fit, uniforms[sweep], normals[sweep])
        states.append(fit.state)
    return states


@kernel
def _sweep(problem: Problem, fit: Fit, uniforms: np.ndarray, normals: np.ndarray) -> Fit:
    fit = _pattern_move(problem, fit, uniforms[0], normals[0])
    for move in range(1, len(uniforms)):
        fit = _scale_move(problem, fit, uniforms[move], normals[move])
    return fit


@kernel
def _fit(problem: Problem, state: State) -> Fit:
    log_likelihood, factor, whitened = factorize(problem, state)
    return Fit(state, log_likelihood, factor, whitened)


@kernel
def _pattern_move(problem: Problem, fit: Fit, uniform: np.ndarray, normal: np.ndarray) -> Fit:
    """Empty one slot of the pattern, or open a new one, and fill it with any group or none.

    That is an add, a drop or a swap. With exact scores it would be a Gibbs step.
    """
    active, own, shared = fit.state
    p = len(problem.patterns.log_odds)
    slot = int(2 * uniform[0] * len(active))
    if len(active) == 0 and uniform[0] < 0.5:
        return fit
    if slot < len(active):
        current, latents = active[slot], own[slot]
        base = _fit(problem, _without(fit.state, slot))
    else:
        current, latents, base = p, normal[:OWN], fit

    # Option p leaves the slot empty. The odds include the chance of choosing this slot again.
    odds = _slot_odds(problem, base.state.active)
    prior = problem.hyperprior
    variance = group_scale(prior.variance, shared[VARIANCE], latents[VARIANCE])
    bandwidth = group_scale(prior.bandwidth, shared[BANDWIDTH], latents[BANDWIDTH])
    scores = addition_scores(problem, base.factor, base.whitened, variance, bandwidth)
    best = 0.0
    for group in range(p):
        if odds[group] > 0.0:
            best = max(best, scores[group])
    chances = np.zeros(p + 1)
    for option in range(p + 1):
        if odds[option] > 0.0:
            chances[option] = odds[option] * math.exp(
                (scores[option] if option < p else 0.0) - best
            )
    informed, blind = (1.0 - _BLIND) / chances.sum(), _BLIND / odds.sum()
    choice, below = p, 0.0
    for option in range(p + 1):
        chances[option] = informed * chances[option] + blind * odds[option]
        if below <= uniform[1] < below + chances[option]:
            choice = option
        below += chances[option]
    if choice == current:
        return fit

    proposal = base if choice == p else _fit(problem, _with(base.state, choice, latents))
    ratio = odds[choice] / chances[choice] * chances[current] / odds[current]
    gain = proposal.log_likelihood - fit.log_likelihood
    return proposal if math.log(uniform[2]) < gain + math.log(ratio) else fit


@kernel
def _slot_odds(problem: Problem, active: np.ndarray) -> np.ndarray:
    prior = problem.patterns
    sharing = 0
    for group in active:
        sharing += prior.shares[group]
    shared_odds = (prior.counts[0] + sharing) / (prior.counts[1] - sharing - 1.0)
    odds = np.ones(len(prior.shares) + 1)
    for group in range(len(prior.shares)):
        own_odds = shared_odds if prior.shares[group] else math.exp(prior.log_odds[group])
        odds[group] = own_odds / (len(active) + 1)
    for group in active:
        odds[group] = 0.0
    return odds


@kernel
def _without(state: State, slot: int) -> State:
    active, own = state.active[:-1].copy(), state.own[:-1].copy()
    if slot < len(active):
        active[slot] = state.active[-1]
        for j in range(OWN):
            own[slot, j] = state.own[-1, j]
    return State(active, own, state.shared)


@kernel
def _with(state: State, group: int, latents: np.ndarray) -> State:
    size = len(state.active)
    active, own = np.full(size + 1, group), np.empty((size + 1, OWN))
    for slot in range(size):
        active[slot] = state.active[slot]
    for slot in range(size + 1):
        for j in range(OWN):
            own[slot, j] = state.own[slot, j] if slot < size else latents[j]
    return State(active, own, state.shared)


@kernel
def _scale_move(problem: Problem, fit: Fit, uniform: np.ndarray, normal: np.ndarray) -> Fit:
    """Turn a few latents towards a fresh draw, which leaves their prior as it is."""
    active, own, shared = fit.state.active, fit.state.own.copy(), fit.state.shared.copy()
    if uniform[0] < 0.25 and len(active) > 0:
        latents = own[int(4 * uniform[0] * len(active))]
    else:
        first = int(uniform[1] * 4) * 2
        latents = shared[first : first + 2]
    step = 0.15 + 0.85 * uniform[2]
    for j in range(len(latents)):
        latents[j] = math.sqrt(1.0 - step * step) * latents[j] + step * normal[j]
    proposal = _fit(problem, State(active, own, shared))
    gain = proposal.log_likelihood - fit.log_likelihood
    return proposal if math.log(uniform[3]) < gain else fit

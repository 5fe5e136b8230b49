"""A Metropolis-Hastings chain over patterns and their scales."""

import math
from typing import NamedTuple

import numpy as np

from botorch_sparsekg._beliefs.evidence.borrowing import borrowed
from botorch_sparsekg._beliefs.evidence.elementary import decay
from botorch_sparsekg._beliefs.evidence.likelihood import bend_of, factorize
from botorch_sparsekg._beliefs.evidence.problem import Problem
from botorch_sparsekg._beliefs.evidence.proposals import addition_scores, prior_odds
from botorch_sparsekg._beliefs.evidence.scale_moves import perturb, rebend
from botorch_sparsekg._beliefs.evidence.scales import OWN, SHARED, State
from botorch_sparsekg._compile import inlined, kernel

_BLIND = 0.1  # share of proposals that follow the prior alone, for what the scores cannot see
_SCALE_MOVES = 3  # in each sweep, after its pattern move


class Fit(NamedTuple):
    state: State
    log_likelihood: float
    factor: np.ndarray
    whitened: np.ndarray


class Trace(NamedTuple):
    """The state after each of `T` sweeps, padded to a common size."""

    log_likelihoods: np.ndarray  # T
    sizes: np.ndarray  # T
    active: np.ndarray  # T x size; -1 for padding
    own: np.ndarray  # T x size x OWN
    shared: np.ndarray  # T x SHARED

    def state(self, sweep: int) -> State:
        size = self.sizes[sweep]
        own, shared = self.own[sweep, :size].copy(), self.shared[sweep].copy()
        return State(self.active[sweep, :size].copy(), own, shared)

    def since(self, sweep: int) -> "Trace":
        return Trace(*(values[sweep:] for values in self))


def run_chain(
    problem: Problem, start: State, burn_in: int, kept: int, rng: np.random.Generator
) -> Trace:
    sweeps = burn_in + kept
    size = min(len(problem.patterns.shares), len(start.active) + sweeps)
    trace = Trace(
        np.empty(sweeps),
        np.empty(sweeps, np.int64),
        np.full((sweeps, size), -1),
        np.empty((sweeps, size, OWN)),
        np.empty((sweeps, SHARED)),
    )
    moves = (sweeps, 1 + _SCALE_MOVES + problem.design.bends)
    _run(problem, start, rng.random((*moves, 4)), rng.standard_normal((*moves, OWN)), trace)
    return trace.since(burn_in)


@kernel
def _run(
    problem: Problem, start: State, uniforms: np.ndarray, normals: np.ndarray, trace: Trace
) -> None:
    problem = borrowed(problem)
    fit = _fit(problem, start)
    for sweep in range(len(uniforms)):
        fit = _pattern_move(problem, fit, uniforms[sweep, 0], normals[sweep, 0])
        for move in range(1, 1 + _SCALE_MOVES):
            fit = _scale_move(problem, fit, uniforms[sweep, move], normals[sweep, move])
        if problem.design.bends:
            fit = _bend_move(problem, fit, uniforms[sweep, -1], normals[sweep, -1])
        active, own, shared = fit.state
        trace.log_likelihoods[sweep], trace.sizes[sweep] = fit.log_likelihood, len(active)
        for slot in range(len(active)):
            trace.active[sweep, slot] = active[slot]
            for j in range(OWN):
                trace.own[sweep, slot, j] = own[slot, j]
        for j in range(SHARED):
            trace.shared[sweep, j] = shared[j]


@inlined
def _fit(problem: Problem, state: State) -> Fit:
    log_likelihood, factor, whitened = factorize(problem, state)
    return Fit(state, log_likelihood, factor, whitened)


@inlined
def _pattern_move(problem: Problem, fit: Fit, uniform: np.ndarray, normal: np.ndarray) -> Fit:
    """Empty one slot of the pattern, or open a new one, and fill it with any group or none.

    That is an add, a drop or a swap. With exact scores it would be a Gibbs step.
    """
    active, own, shared = fit.state
    p = len(problem.patterns.odds)
    slot = int(2 * uniform[0] * len(active))
    if len(active) == 0 and uniform[0] < 0.5:
        return fit
    if slot < len(active):
        current, latents = active[slot], own[slot]
        base = _fit(problem, _without(fit.state, slot))
    else:
        current, latents, base = p, normal, fit

    odds = prior_odds(problem, base.state.active)
    scores = addition_scores(problem, shared, latents, base.factor, base.whitened)
    best = 0.0
    for group in range(p):
        if odds[group] > 0.0:
            best = max(best, scores[group])
    # Option p leaves the slot empty. A new slot is picked more often than any one that is filled.
    priors, chances = np.empty(p + 1), np.empty(p + 1)
    priors[p] = len(base.state.active) + 1.0
    chances[p] = priors[p] * decay(best)
    for group in range(p):
        priors[group] = odds[group]
        chances[group] = odds[group] * decay(max(best - scores[group], 0.0))
    informed, blind = (1.0 - _BLIND) / chances.sum(), _BLIND / priors.sum()
    choice, below = p, 0.0
    for option in range(p + 1):
        chances[option] = informed * chances[option] + blind * priors[option]
        if below <= uniform[1] < below + chances[option]:
            choice = option
        below += chances[option]
    if choice == current:
        return fit

    proposal = base if choice == p else _fit(problem, _with(base.state, choice, latents))
    ratio = priors[choice] / chances[choice] * chances[current] / priors[current]
    gain = proposal.log_likelihood - fit.log_likelihood
    return proposal if math.log(uniform[2]) < gain + math.log(ratio) else fit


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


@inlined
def _scale_move(problem: Problem, fit: Fit, uniform: np.ndarray, normal: np.ndarray) -> Fit:
    state = State(fit.state.active, fit.state.own.copy(), fit.state.shared.copy())
    rows, kernels = len(fit.whitened), problem.design.num_varying > 0
    log_ratio = perturb(problem.hyperprior, state, rows, kernels, uniform, normal)
    proposal = _fit(problem, state)
    gain = proposal.log_likelihood - fit.log_likelihood
    return proposal if math.log(uniform[3]) < gain + log_ratio else fit


@inlined
def _bend_move(problem: Problem, fit: Fit, uniform: np.ndarray, normal: np.ndarray) -> Fit:
    state = State(fit.state.active, fit.state.own, fit.state.shared.copy())
    log_ratio = rebend(state, uniform[0], normal[0])
    # Most moves start and end without a bend, and need no new factor.
    proposal = Fit(state, fit.log_likelihood, fit.factor, fit.whitened)
    if bend_of(problem, state) != bend_of(problem, fit.state):
        proposal = _fit(problem, state)
    gain = proposal.log_likelihood - fit.log_likelihood
    return proposal if math.log(uniform[1]) < gain + log_ratio else fit

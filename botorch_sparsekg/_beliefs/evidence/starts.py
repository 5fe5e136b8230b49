"""The states from which chains start."""

from collections.abc import Callable
from functools import partial
from itertools import groupby

import numpy as np

from botorch_sparsekg._beliefs.evidence.beam import beam_search
from botorch_sparsekg._beliefs.evidence.likelihood import factorize
from botorch_sparsekg._beliefs.evidence.neighbours import acting_together
from botorch_sparsekg._beliefs.evidence.problem import Problem
from botorch_sparsekg._beliefs.evidence.pruning import pruned
from botorch_sparsekg._beliefs.evidence.relevance import relevances
from botorch_sparsekg._beliefs.evidence.scales import (
    DENSE,
    NOISE,
    OWN,
    RESIDUAL,
    SHARED,
    VARIANCE,
    State,
    bend_price,
    latent_of,
)
from botorch_sparsekg._beliefs.lasso_path import LassoPath

Found = list[tuple[State, float]]  # with their log posteriors

_FAINT = 1e-3  # a variance at which a term explains next to nothing

# For three kinds of truth: the latents of variance, bandwidth, sharpness and the joint term; the
# beam's width; the rows needed for each group; the most groups.
_STRAIGHT = ((0.0, -2.5, 0.0, -1.0), 6, 3, 14)
_CURVED = ((0.3, 0.6, 0.0, -1.0), 10, 4, 7)
_JOINT = ((1.0, 0.0, -0.5, 0.5), 6, 4, 5)
# The same latents, for features that act together on a rough surface or on a smooth one.
_SURFACES = ((1.0, 0.0, 0.5, 1.5), (1.2, 0.0, -0.8, 0.8))
_FEWEST_ROWS = 12  # that can show a surface or a bend, or many groups at once
_BENDS = (0.2, 0.5, 0.9)  # latents to try, beyond the threshold
_SKEWED = 2.5  # log odds that a bend must gain on the outcomes alone to get a beam of its own

_FEWEST_GROUPS = 10  # for reweighting: a chain soon tries every pattern of fewer
_ROUNDS = 20
_FROM_LASSO = 0.1  # share of the first variances; with more, reweighting keeps the Lasso's mistakes
_SLACK = 0.02  # variance that reweighting leaves to other terms, and again to unknown noise
_RELEVANT = 0.01  # variance that a group needs to be in the start
_MOST = 4.0  # and the most that it starts with: one that has hardly varied can get any


def lasso_start(path: LassoPath, problem: Problem, reweighted: bool) -> State:
    """The Lasso's largest groups, or those that stay when its sizes are `reweighted`, after any
    that the prior favours.
    """
    sizes, odds = path.group_sizes().numpy(), problem.patterns.odds
    # Rounded, so that the start does not depend on the route by which the Lasso got here.
    sizes = (sizes / (sizes.max() or 1.0)).round(2) * (odds > 0)
    rows, groups = problem.design.columns.shape[1], np.count_nonzero(odds)
    if reweighted and rows >= _FEWEST_ROWS and groups >= _FEWEST_GROUPS:
        first = (1 - _FROM_LASSO) * (odds > 0) / groups + _FROM_LASSO * sizes / (sizes.sum() or 1.0)
        noise = _SLACK + 1 / (problem.outcomes.precision + problem.outcomes.counts / _SLACK)
        y = _means(problem)
        variances = relevances(problem.sketch, y - y.mean(), noise, first, _ROUNDS)
        if variances.max() > _RELEVANT:
            active = _largest(problem, variances * (variances > _RELEVANT))
            return _explained(problem, active, variances[active].clip(_RELEVANT, _MOST))
    active, shared = _largest(problem, sizes), np.zeros(SHARED)
    shared[DENSE] = min(latent_of(problem.hyperprior.dense, 0.05), 0.0)
    return State(active, np.zeros((len(active), OWN)), shared)


def _largest(problem: Problem, sizes: np.ndarray) -> np.ndarray:
    """The favoured groups, then those of positive size, up to one for every four rows."""
    favoured = problem.patterns.odds > 1
    sizes = np.where(favoured, np.inf, sizes)
    most = max(problem.design.columns.shape[1] // 4, favoured.sum())
    ranked = np.argsort(-sizes, kind="stable")[:most]
    return ranked[sizes[ranked] > 0]


def _explained(problem: Problem, active: np.ndarray, variances: np.ndarray) -> State:
    """A state whose groups, straight or curved, explain nearly all with about these variances."""
    prior, own = problem.hyperprior, np.zeros((len(active), OWN))
    median, shared_deviation, own_deviation = prior.variance
    # Both are drawn towards the prior, since the variances were fitted to these same outcomes.
    logs = np.log(variances / median)
    common = 0.8 * logs.mean()
    own[:, VARIANCE] = 0.6 * (logs - common) / own_deviation
    states = []
    for latents, *_ in (_STRAIGHT, _CURVED):
        shared, tuned = _unexplained(problem, (common / shared_deviation, *latents[1:]))
        shared[tuned] = latent_of(prior.noise if tuned == NOISE else prior.residual, _SLACK)
        states.append(State(active, own, shared))
    return max(states, key=lambda state: factorize(problem, state)[0])


def beams(problem: Problem, neighbours: bool) -> list[Callable[[], Found]]:
    """Searches that can run side by side, one for each kind of truth."""
    design, kinds = problem.design, [_STRAIGHT]
    if design.degrees.any() and not len(design.root):
        kinds.append(_CURVED)
    if len(design.coordinates):
        kinds.append(_JOINT)
    tasks: list[Callable[[], Found]] = [partial(_grown, problem, *kind) for kind in kinds]
    if len(design.coordinates) and design.columns.shape[1] >= _FEWEST_ROWS:
        if neighbours:
            tasks.insert(1, partial(_screened, problem))
        if design.bends:
            tasks.append(partial(_bent, problem))
    return tasks


def _grown(
    problem: Problem,
    latents: tuple[float, ...],
    width: int,
    rows: int,
    most: int,
    bend: float = 0.0,
) -> Found:
    n, p = problem.design.columns.shape[1], np.count_nonzero(problem.patterns.odds)
    # With more rows a true group stands out alone, and a narrow beam is enough.
    effort = max(p / 100, 0.1) ** 0.6 * min(40 / max(n, 1), 1.0) ** 1.5
    size = int(width * effort) + 1, min(n // rows, most)
    favoured = np.flatnonzero(problem.patterns.odds > 1)
    return [beam_search(problem, favoured[None], *_unexplained(problem, latents, bend), *size)]


def _bent(problem: Problem) -> Found:
    def alone(bend: float) -> float:
        nothing = np.zeros((1, 0), np.int64)
        return beam_search(problem, nothing, *_unexplained(problem, _CURVED[0], bend), 1, 0)[1]

    y, prior = _means(problem), problem.hyperprior
    side = 1.0 if y.mean() > np.median(y) else -1.0
    bends = [side * (prior.bend_threshold + beyond) for beyond in _BENDS]
    best, bend = max((alone(bend), bend) for bend in bends)
    if best < alone(0.0) + _SKEWED:
        return []
    return [(state, value - bend_price(prior)) for state, value in _grown(problem, *_CURVED, bend)]


def _means(problem: Problem) -> np.ndarray:
    outcomes = problem.outcomes
    return np.where(outcomes.precision > 0, outcomes.known_mean, outcomes.unknown_mean)


def _screened(problem: Problem) -> Found:
    odds, y = problem.patterns.odds, _means(problem)
    favoured, features = np.flatnonzero(odds > 1), np.flatnonzero(odds > 0)
    sets = [np.union1d(favoured, found) for found in acting_together(problem.design, y, features)]
    tables = [np.array(list(equal)) for _, equal in groupby(sorted(sets, key=len), len)]
    surfaces = [_unexplained(problem, latents) for latents in _SURFACES]
    return [beam_search(problem, table, *scales, 1, 0) for table in tables for scales in surfaces]


def _unexplained(
    problem: Problem, latents: tuple[float, ...], bend: float = 0.0
) -> tuple[np.ndarray, int]:
    """Shared latents that leave everything unexplained, and which of them holds it: the noise if
    that is unknown, else the residual.
    """
    counts, prior = problem.outcomes.counts, problem.hyperprior
    variances, tuned = [0.7, _FAINT, _FAINT], RESIDUAL
    if repeats := np.maximum(counts - 1, 0).sum():  # These measure the noise directly.
        variances[1] = max(problem.outcomes.scatter.sum() / repeats, 1e-6)
    elif counts.any():
        variances, tuned = [_FAINT, 1.0, _FAINT], NOISE
    background = map(latent_of, (prior.residual, prior.noise, prior.dense), variances)
    return np.array([*latents, *background, bend]), tuned


def restart(problem: Problem, state: State) -> State:
    """For new rows or groups: without the groups that do not pay their way, which a short chain
    might never try to drop.
    """
    # The dense term would hold on to effects that can now be pinned down.
    state.shared[DENSE] = min(state.shared[DENSE], latent_of(problem.hyperprior.dense, _FAINT))
    return pruned(problem, state, state.active, 0.0)

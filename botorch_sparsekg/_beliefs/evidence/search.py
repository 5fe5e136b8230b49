"""The plan of a pattern search: which chains run, for how long, and on which rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import torch
from scipy.special import betaln

from botorch_sparsekg._bases import SplineBasis
from botorch_sparsekg._beliefs.evidence import starts
from botorch_sparsekg._beliefs.evidence.chain import Trace, run_chain
from botorch_sparsekg._beliefs.evidence.pairs import promising_pairs
from botorch_sparsekg._beliefs.evidence.problem import Problem
from botorch_sparsekg._beliefs.evidence.scales import (
    BEND,
    OWN,
    SHARED,
    Hyperprior,
    State,
    bend_price,
)
from botorch_sparsekg._beliefs.evidence.setting import Setting
from botorch_sparsekg._beliefs.lasso_path import LassoPath
from botorch_sparsekg._beliefs.prior import Prior
from botorch_sparsekg._compile import in_parallel

_PILOT_ROWS = 200  # larger data is first searched on this many rows, then on three times more...
_PAIR_ROUNDS = 3
_STRANDED = 3.0  # log odds by which a chain's best state must trail the best chain's average
_ON_THE_WAY = 15.0  # log odds below the best chain's end, at which a chain has not yet arrived
_END = 4  # draws that stand for a chain's end


@dataclass(frozen=True)
class Options:
    """The last nine are fixed for users. Tests and the ablation benchmark vary them."""

    prior: Prior
    seed: int
    num_patterns: int | None
    hyperprior: Hyperprior = Hyperprior()
    sweeps: int | None = None
    lasso_start: bool = True
    reweighted: bool = True
    beam_start: bool = True
    neighbour_start: bool = True
    stray_log_odds: float = -2.3  # of being in, below which a group counts as drawn by chance
    contenders: bool = True
    planes: bool = True


def search(path: LassoPath, options: Options) -> tuple[Setting, list[Trace]]:
    """Runs of draws from the posterior over patterns and scales."""
    data, basis = path.data, path.basis
    prior, hyperprior, sweeps = options.prior, options.hyperprior, options.sweeps
    rng = np.random.default_rng([options.seed, len(data)])
    setting = Setting.build(basis, prior, hyperprior, data)

    # A step costs n³, so the long walk to the right region is made on fewer rows.
    rows, shuffled, stages = _PILOT_ROWS, torch.from_numpy(rng.permutation(len(setting.X))), []
    while 1.5 * rows < len(shuffled):
        stages.append(setting.subset(shuffled[:rows]))
        rows *= 3
    problem, *stages = *stages, setting.problem
    traces = _two_chains(path, problem, options, rng)
    for problem in stages:
        traces = [_continued(problem, traces, sweeps, rng)]

    if isinstance(basis, SplineBasis) and basis.finds_interactions and len(data) > 3:
        pairs: dict[tuple[int, int], float] = {}
        for _ in range(_PAIR_ROUNDS):
            # New pairs go at the end, so the group numbers of the last state stay valid.
            found = promising_pairs(setting.problem, traces[0].state(-1), basis.num_features)
            pairs |= {pair: max(chance, pairs.get(pair, 0.0)) for pair, chance in found.items()}
            setting = Setting.with_pairs(basis, prior, hyperprior, data, pairs)
            traces = [_continued(setting.problem, traces, sweeps, rng)]
    return setting, traces


def _two_chains(
    path: LassoPath, problem: Problem, options: Options, rng: np.random.Generator
) -> list[Trace]:
    """One from the Lasso's groups, and one from the best that the beams find."""
    length, (first, second) = options.sweeps or _sweeps(problem), rng.spawn(2)
    empty = State(np.zeros(0, np.int64), np.zeros((0, OWN)), np.zeros(SHARED))

    def settle() -> State:
        """The Lasso's start needs a longer burn-in, which runs beside the beams."""
        start = empty
        if options.lasso_start:
            start = starts.lasso_start(path, problem, options.reweighted)
        return run_chain(problem, start, max(length // 2 - 1, 0), 1, first).state(0)

    tasks: list[Callable[[], Any]] = [settle]
    if options.beam_start:
        tasks += starts.beams(problem, options.neighbour_start)
    settled, *found = in_parallel(*tasks)
    from_beam = max(chain(*found), key=lambda pair: round(pair[1], 4), default=(empty, 0))[0]
    traces = in_parallel(
        partial(run_chain, problem, settled, length // 5, length, first),
        partial(run_chain, problem, from_beam, length // 5, length, second),
    )
    traces = _unstranded(problem, _since_arrival(problem, traces))
    if (missing := length - sum(len(trace.sizes) for trace in traces)) > 0:
        traces.append(run_chain(problem, traces[0].state(-1), 0, missing, first))
    return traces


def lengthened(problem: Problem, traces: list[Trace], seed: int) -> list[Trace]:
    """The chains, and more of each: reporting features takes more draws than choosing a point."""
    n = problem.design.columns.shape[1]
    sweeps = int(min(600, 5e8 / (n**3 + 1)))
    if sweeps == 0:
        return traces
    streams = np.random.default_rng([seed, n, 1]).spawn(len(traces))
    tasks = (
        partial(run_chain, problem, trace.state(-1), 0, sweeps, stream)
        for trace, stream in zip(traces, streams, strict=True)
    )
    return _unstranded(problem, traces + in_parallel(*tasks))


def _continued(
    problem: Problem, traces: list[Trace], sweeps: int | None, rng: np.random.Generator
) -> Trace:
    length, start = sweeps or _sweeps(problem), starts.restart(problem, traces[0].state(-1))
    return run_chain(problem, start, length // 2, length, rng)


def _sweeps(problem: Problem) -> int:
    """Draws to keep from a chain: more for more groups, up to a budget of arithmetic."""
    n, p = problem.design.columns.shape[1], np.count_nonzero(problem.patterns.odds)
    wanted = 60 * max(p / 100, 0.3) ** 0.35 * min(max(n / 50, 1.0), 3.0)
    return int(max(min(wanted, 1.5e10 / (n**3 + 1)), 12))


def _since_arrival(problem: Problem, traces: list[Trace]) -> list[Trace]:
    """The chains that came near where the best one ends, each from when it did.

    A chain can be stuck long after its burn-in, and its draws until it escapes are of no use. They
    must also fit far worse: strays make a draw improbable, but only by being one of many like it.
    """
    values = [np.stack([_log_posteriors(problem, t), t.log_likelihoods], 1) for t in traces]
    levels = max((each[-_END:].mean(0) for each in values), key=lambda end: end[0]) - _ON_THE_WAY
    arrivals = [np.flatnonzero((each > levels).any(1)) for each in values]
    return [trace.since(at[0]) for trace, at in zip(traces, arrivals, strict=True) if len(at)]


def _unstranded(problem: Problem, traces: list[Trace]) -> list[Trace]:
    """The chains, best first, without those stuck in a far worse region than the best."""
    ranked = sorted(((_log_posteriors(problem, t), t) for t in traces), key=lambda r: -r[0].mean())
    return [trace for values, trace in ranked if values.max() > ranked[0][0].mean() - _STRANDED]


def _log_posteriors(problem: Problem, trace: Trace) -> np.ndarray:
    """Log likelihood plus the log prior of pattern and bend, less a half for each tuned group."""
    prior, active = problem.patterns, trace.active[:, : trace.sizes.max()]
    sharing = (prior.shares[active] & (active >= 0)).sum(1)
    independent = np.log(np.where(active >= 0, prior.odds[active], 1.0)).sum(1)
    shared = betaln(prior.counts[0] + sharing, prior.counts[1] - sharing)
    bent = np.abs(trace.shared[:, BEND]) > problem.hyperprior.bend_threshold
    log_prior = independent + shared - bent * bend_price(problem.hyperprior)
    return trace.log_likelihoods + log_prior - 0.5 * trace.sizes

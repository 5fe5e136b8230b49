"""Scores for adding each group to a pattern.

One matrix-vector product gives a rough score for every group, and the best few are then scored
properly. Both look at a group's smoothest columns only, in single precision. That is enough to
propose well; the chain accepts or rejects by the exact likelihood.
"""

import math

import numpy as np

from botorch_sparsekg._beliefs.evidence.elementary import logarithm
from botorch_sparsekg._beliefs.evidence.likelihood import smoothness
from botorch_sparsekg._beliefs.evidence.problem import CHUNK, Problem, Sketch
from botorch_sparsekg._beliefs.evidence.ranking import largest
from botorch_sparsekg._beliefs.evidence.scales import BANDWIDTH, VARIANCE, group_scale
from botorch_sparsekg._beliefs.evidence.triangular import aligned_zeros, substitute
from botorch_sparsekg._compile import inlined, kernel, vector_kernel

_CLOSE = 32  # chunks that are scored properly


@kernel
def prior_odds(problem: Problem, active: np.ndarray) -> np.ndarray:
    """For each of the `p` groups, the prior odds of adding it; zero for the active ones."""
    prior = problem.patterns
    sharing = 0
    for group in active:
        sharing += prior.shares[group]
    shared_odds = (prior.counts[0] + sharing) / (prior.counts[1] - sharing - 1.0)
    odds = np.empty(len(prior.odds))
    for group in range(len(odds)):
        odds[group] = shared_odds if prior.shares[group] else prior.odds[group]
    for group in active:
        odds[group] = 0.0
    return odds


@inlined
def addition_scores(
    problem: Problem, shared: np.ndarray, own: np.ndarray, factor: np.ndarray, whitened: np.ndarray
) -> np.ndarray:
    """For each of the `p` groups, the gain in log likelihood from adding it with these latents."""
    variance = group_scale(problem.hyperprior.variance, shared[VARIANCE], own[VARIANCE])
    bandwidth = group_scale(problem.hyperprior.bandwidth, shared[BANDWIDTH], own[BANDWIDTH])
    gains = _chunk_scores(problem.sketch, factor, whitened, variance, bandwidth)
    scores = np.zeros(len(problem.patterns.odds))
    for chunk in range(len(gains)):
        if math.isfinite(gains[chunk]):
            scores[problem.sketch.groups[chunk]] += gains[chunk]
    return scores


@vector_kernel
def _chunk_scores(
    sketch: Sketch, factor: np.ndarray, whitened: np.ndarray, variance: float, bandwidth: float
) -> np.ndarray:
    n, chunks = len(whitened), len(sketch.groups)
    dual, precision = whitened.copy(), 0.0
    for i in range(n - 1, -1, -1):
        value = dual[i] = dual[i] / factor[i, i]
        precision += 1.0 / (n * factor[i, i] ** 2)
        for j in range(i):
            dual[j] -= value * factor[i, j]
    matches = np.zeros(CHUNK * chunks, np.float32)
    for i in range(n):
        weight = np.float32(dual[i])
        for c in range(CHUNK * chunks):
            matches[c] += weight * sketch.columns[i, c]

    variances = _prior_variances(sketch, variance, bandwidth)
    scores = _rough_scores(sketch, matches, variances, precision)
    best = largest(scores, _CLOSE)
    gram = _gram(sketch, factor, best).astype(np.float64)
    # The close look also shows what the rough scores should have assumed of the precision.
    seen = assumed = 1e-30
    for slot in range(len(best)):
        for a in range(CHUNK):
            seen += gram[0, a, slot]
            assumed += sketch.squares[a, best[slot]]
    scores = _rough_scores(sketch, matches, variances, seen / assumed)

    # Each chunk's posterior precision is eliminated in place, with the chunks in the SIMD lanes.
    rests, priors = np.zeros((CHUNK, _CLOSE)), np.ones((CHUNK, _CLOSE))
    for a in range(CHUNK):
        for slot in range(len(best)):
            rests[a, slot] = matches[a * chunks + best[slot]]
            priors[a, slot] = variances[a, best[slot]]
    fits, determinants, pivots = np.zeros(_CLOSE), np.ones(_CLOSE), np.empty(_CLOSE)
    for a in range(CHUNK):
        for slot in range(_CLOSE):
            pivots[slot] = max(gram[0, a, slot], 0.0) + 1.0 / priors[a, slot]
            fits[slot] += rests[a, slot] ** 2 / pivots[slot]
            determinants[slot] *= pivots[slot] * priors[a, slot]
        for b in range(a + 1, CHUNK):
            for slot in range(_CLOSE):
                rests[b, slot] -= gram[b - a, a, slot] / pivots[slot] * rests[a, slot]
            for c in range(a + 1, b + 1):
                for slot in range(_CLOSE):
                    share = gram[b - a, a, slot] / pivots[slot]
                    gram[b - c, c, slot] -= share * gram[c - a, a, slot]
    for slot in range(len(best)):
        scores[best[slot]] = 0.5 * (fits[slot] - math.log(determinants[slot]))
    return scores


@vector_kernel
def _prior_variances(sketch: Sketch, variance: float, bandwidth: float) -> np.ndarray:
    chunks = len(sketch.groups)
    norms, variances = np.full(chunks, 1e-30), np.empty((CHUNK, chunks))
    for degree in range(CHUNK):
        weight = smoothness(degree, bandwidth)
        for c in range(chunks):
            norms[c] += weight * sketch.degree_counts[degree, c]
    for a in range(CHUNK):
        for c in range(chunks):
            inferred = variance * smoothness(sketch.degrees[a, c], bandwidth) / norms[c]
            variances[a, c] = sketch.variances[a, c] if sketch.variances[a, c] > 0.0 else inferred
    return variances


@vector_kernel
def _rough_scores(
    sketch: Sketch, matches: np.ndarray, variances: np.ndarray, precision: float
) -> np.ndarray:
    """As if columns were orthogonal, and the outcomes independent with this precision."""
    chunks = len(sketch.groups)
    scores, determinants = np.zeros(chunks), np.ones(chunks)
    for a in range(CHUNK):
        own = matches[a * chunks : (a + 1) * chunks]
        for c in range(chunks):
            width = 1.0 + precision * variances[a, c] * sketch.squares[a, c]
            scores[c] += variances[a, c] * own[c] * own[c] / width
            determinants[c] *= width
    for c in range(chunks):
        scores[c] = 0.5 * (scores[c] - logarithm(determinants[c]))
    return scores


@vector_kernel
def _gram(sketch: Sketch, factor: np.ndarray, best: np.ndarray) -> np.ndarray:
    """Inner products under the outcomes' precision of each chosen chunk's columns.

    Entry `[a - b, b, slot]` is that of columns `a` and `b`, so that each `a - b` is one long loop.
    """
    n, chunks, width = len(factor), len(sketch.groups), CHUNK * _CLOSE
    sources = np.zeros(width, np.uint32)
    for a in range(CHUNK):
        for slot in range(len(best)):
            sources[a * _CLOSE + slot] = a * chunks + best[slot]
    solved = aligned_zeros(n, width, np.float32)
    for i in range(n):
        for c in range(len(sources)):
            solved[i, c] = sketch.columns[i, sources[c]]
    substitute(factor, solved)
    gram = np.zeros((CHUNK, width), np.float32)
    for gap in range(CHUNK):
        for i in range(n):
            later = solved[i, gap * _CLOSE :]
            for c in range(len(later)):
                gram[gap, c] += solved[i, c] * later[c]
    return gram.reshape(CHUNK, CHUNK, _CLOSE)

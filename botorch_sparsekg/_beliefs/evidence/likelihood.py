"""The marginal likelihood of one pattern with its scales."""

import math

import numpy as np

from botorch_sparsekg._bases.base import spectrum
from botorch_sparsekg._beliefs.evidence.bend import straightened
from botorch_sparsekg._beliefs.evidence.elementary import logarithm
from botorch_sparsekg._beliefs.evidence.problem import Design, Problem
from botorch_sparsekg._beliefs.evidence.scales import (
    BANDWIDTH,
    BEND,
    DENSE,
    JOINT,
    NOISE,
    RESIDUAL,
    SHARPNESS,
    VARIANCE,
    Hyperprior,
    State,
    bend_size,
    group_scale,
    joint_share,
    shared_scale,
)
from botorch_sparsekg._beliefs.evidence.terms import add_gaussian_kernel, half_squares
from botorch_sparsekg._beliefs.evidence.triangular import cholesky
from botorch_sparsekg._compile import kernel, vector_kernel

_JITTER = 1e-11  # of each diagonal entry: keeps the factorisation sound with exact measurements

smoothness = kernel(spectrum)


@kernel
def decode(
    design: Design, prior: Hyperprior, state: State
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A state's prior: its columns and their deviations, its coordinates and their inverse
    lengthscales, and the variances of the joint, dense, residual and noise terms.
    """
    active, own, shared = state
    width = breadth = 0
    for group in active:
        width += design.starts[group + 1] - design.starts[group]
        breadth += design.coordinate_starts[group + 1] - design.coordinate_starts[group]
    share = joint_share(prior.joint_threshold, shared[JOINT])
    if len(active) < 2 or breadth == 0 or share == 0.0:
        share, breadth = 0.0, 0

    columns, deviations = np.empty(width, np.int64), np.empty(width)
    axes, inverse_lengths = np.empty(breadth, np.int64), np.empty(breadth)
    column = axis = 0
    total, overlap = 0.0, 1.0
    for slot in range(len(active)):
        group = active[slot]
        variance = group_scale(prior.variance, shared[VARIANCE], own[slot, VARIANCE])
        bandwidth = group_scale(prior.bandwidth, shared[BANDWIDTH], own[slot, BANDWIDTH])
        total += variance
        norm = 0.0
        for j in range(design.starts[group], design.starts[group + 1]):
            norm += smoothness(design.degrees[j], bandwidth)
        for j in range(design.starts[group], design.starts[group + 1]):
            weight = smoothness(design.degrees[j], bandwidth) / norm
            columns[column], deviations[column] = j, math.sqrt((1.0 - share) * variance * weight)
            column += 1
        if breadth > 0:
            sharpness = group_scale(prior.sharpness, shared[SHARPNESS], own[slot, SHARPNESS])
            overlap /= math.sqrt(1.0 + 2.0 * sharpness)
            for j in range(design.coordinate_starts[group], design.coordinate_starts[group + 1]):
                axes[axis], inverse_lengths[axis] = j, math.sqrt(sharpness)
                axis += 1

    variances = np.zeros(4)
    if breadth > 0:
        # Only the part of the joint term that differs between alternatives counts as its share.
        variances[0] = share * total / (1.0 - overlap)
    if design.num_varying > 0:
        # Capped, or with few features this term would do the patterns' work and hide it.
        cap = min(prior.small_effect * design.num_varying, prior.most_dense)
        variances[1] = 1.0 / (1.0 / shared_scale(prior.dense, shared[DENSE]) + 1.0 / cap)
    variances[2] = shared_scale(prior.residual, shared[RESIDUAL])
    variances[3] = shared_scale(prior.noise, shared[NOISE])
    return columns, deviations, axes, inverse_lengths, variances


@kernel
def bend_of(problem: Problem, state: State) -> float:
    prior, outcomes, latent = problem.hyperprior, problem.outcomes, state.shared[BEND]
    if not problem.design.bends or abs(latent) <= prior.bend_threshold:
        return 0.0
    noise, typical = shared_scale(prior.noise, state.shared[NOISE]), 0.0
    for i in range(len(outcomes.counts)):
        typical += 1.0 / (outcomes.precision[i] + outcomes.counts[i] / noise) / len(outcomes.counts)
    return bend_size(prior.bend_threshold, latent, typical)


@vector_kernel
def factorize(problem: Problem, state: State) -> tuple[float, np.ndarray, np.ndarray]:
    """The log marginal likelihood up to a constant, the Cholesky factor `L` of the outcomes'
    covariance, and `L^-1` times their distance from the prior mean, both with any bend taken out.
    """
    design, outcomes = problem.design, problem.outcomes
    columns, deviations, axes, inverse_lengths, variances = decode(
        design, problem.hyperprior, state
    )
    n = design.columns.shape[1]
    intercept, dense, residual, noise = design.intercept, variances[1], variances[2], variances[3]
    # The outcomes' covariance is this matrix plus `chosen.T @ chosen`.
    covariance = np.empty((n, n))
    # Whole matrices take less time than their triangles, whose short rows fill few SIMD lanes.
    entries, similarities = covariance.ravel(), design.dense.ravel()
    for j in range(len(similarities)):
        entries[j] = intercept + dense * similarities[j]
    entries[len(similarities) :] = intercept
    if len(axes) > 0:
        points = _scaled_rows(design.coordinates, axes, inverse_lengths)
        add_gaussian_kernel(covariance, points, points, variances[0])

    if design.root.shape[1] > 1:
        loadings = np.empty((len(columns), design.root.shape[1]))
        for j in range(len(columns)):
            for k in range(design.root.shape[1]):
                loadings[j, k] = design.root[columns[j], k]
        chosen = _scaled_rows(design.columns, columns, np.ones(len(columns)))
        covariance += np.dot(chosen.T, np.dot(np.dot(loadings, loadings.T), chosen))
        chosen = chosen[:0]
    else:
        for j in range(len(columns) if len(design.root) else 0):
            deviations[j] = design.root[columns[j], 0]
        chosen = _scaled_rows(design.columns, columns, deviations)
    halves = half_squares(chosen)

    log_likelihood, log_noise = 0.0, math.log(noise)
    whitened, bend = np.empty(n), bend_of(problem, state)
    for i in range(n):
        known, count = outcomes.precision[i], outcomes.counts[i]
        precision = known + count / noise
        gap = outcomes.unknown_mean[i] - outcomes.known_mean[i]
        whitened[i] = outcomes.known_mean[i] + gap * count / noise / precision
        slope = 1.0
        if bend != 0.0:
            whitened[i], slope = straightened(whitened[i], bend)
            log_likelihood -= math.log(slope)
        own = residual + 1.0 / (precision * slope * slope)
        covariance[i, i] += own + _JITTER * (covariance[i, i] + 2.0 * halves[i])
        # What repeats of one alternative say about the noise, apart from their mean.
        if count > 1.0:
            log_likelihood -= 0.5 * ((count - 1.0) * log_noise + outcomes.scatter[i] / noise)
        if count > 0.0 and known > 0.0:
            spread = 1.0 / known + noise / count
            log_likelihood -= 0.5 * (math.log(spread) + gap * gap / spread)
        if len(design.offsets) > 0:
            for group in state.active:
                whitened[i] -= design.offsets[group, i]

    factor = cholesky(covariance, chosen)
    for i in range(n):
        row, rest = factor[i], whitened[i]
        for j in range(i):
            rest -= row[j] * whitened[j]
        whitened[i] = rest / row[i]
    for i in range(n):
        log_likelihood -= logarithm(factor[i, i]) + 0.5 * whitened[i] ** 2
    return log_likelihood, factor, whitened


@vector_kernel
def _scaled_rows(matrix: np.ndarray, rows: np.ndarray, scales: np.ndarray) -> np.ndarray:
    result = np.empty((len(rows), matrix.shape[1]))
    for j in range(len(rows)):
        source, target, scale = matrix[rows[j]], result[j], scales[j]
        for i in range(len(source)):
            target[i] = scale * source[i]
    return result

"""The evidence model and the knowledge gradient, by dense algebra and quadrature."""

import numpy as np
import torch
from scipy.spatial.distance import cdist
from scipy.stats import norm

from botorch_sparsekg import SparseAdditiveModel
from botorch_sparsekg._beliefs.evidence import scales

H = scales.Hyperprior()


def lognormal(prior, *latents):
    return prior[0] * np.exp(np.dot(prior[1:], latents))


def prior_covariance(basis, X, active, own, shared, lines=None):
    """The model of docs/method.md for standardised outcomes, one term at a time.

    `lines` maps each skewed feature to its straight line's values.
    """
    columns = (basis(X) / basis.amplitudes).numpy()
    degrees, groups = basis.degrees.numpy(), basis.column_groups.numpy()
    if lines:
        columns = np.column_stack([columns, *lines.values()])
        degrees, groups = np.r_[degrees, [0] * len(lines)], np.r_[groups, list(lines)]
    Z, d = basis.coordinates(X).numpy(), X.shape[1]
    share = 1 - np.exp(-1.5 * max(shared[scales.JOINT] - H.joint_threshold, 0))
    share *= len(active) > 1
    K = 25.0 + lognormal(H.residual, shared[scales.RESIDUAL]) * (cdist(X, X) == 0)
    dense = 1 / (1 / lognormal(H.dense, shared[scales.DENSE]) + 1 / min(H.small_effect * d, 2))
    K = K + dense * np.exp(-H.dense_sharpness * (cdist(Z, Z) / basis.spread) ** 2 / 2)
    if basis.families is not None:
        scores = basis.families(basis.coordinates(X)).numpy()
        K = K + dense * H.families * scores @ scores.T
    total, overlap, joint = 0.0, 1.0, 1.0
    for group, latents in zip(active, own, strict=True):
        variance = lognormal(H.variance, shared[scales.VARIANCE], latents[0])
        bandwidth = lognormal(H.bandwidth, shared[scales.BANDWIDTH], latents[1])
        sharpness = lognormal(H.sharpness, shared[scales.SHARPNESS], latents[2])
        inside = groups == group
        weights = 1 / (1 + (degrees[inside] / bandwidth) ** 4)
        block = columns[:, inside]
        K = K + (1 - share) * variance * block * weights / weights.sum() @ block.T
        z = Z[:, basis.coordinate_features == group]
        joint = joint * np.exp(-sharpness * cdist(z, z) ** 2 / 2)
        total, overlap = total + variance, overlap / np.sqrt(1 + 2 * sharpness)
    return K + share * total / (1 - overlap) * joint if share else K


def dense_noise(model, state):
    noise = model.train_Yvar[:, 0].numpy() / float(model.train_Y.var())
    return np.diag(np.where(np.isnan(noise), lognormal(H.noise, state.shared[scales.NOISE]), noise))


def gaussians(model, X):
    """Weights, means and covariances of the Gaussians that the acquisition averages over."""
    if not isinstance(model, SparseAdditiveModel):
        with torch.no_grad():
            normal = model.posterior(X).distribution
            means, covariances = normal.mean.reshape(-1, len(X)), normal.covariance_matrix
        weights = np.full(len(means), 1 / len(means))
        return weights, means.numpy(), covariances.reshape(-1, len(X), len(X)).numpy()
    at, weights = model.belief.project(X), model.pattern_weights.numpy()
    means, covariances = at.mean.numpy(), at.covariance(at).numpy()
    if model.belief.learns_patterns:
        covariances = covariances + np.cov(means.T, aweights=weights, ddof=0)
        means = np.tile(weights @ means, (len(means), 1))
    return weights, means, covariances


def by_quadrature(model, alternatives, candidates, pending, sign, noise=0.09):
    M, C = len(alternatives), len(candidates)
    z = np.linspace(-9, 9, 6001)
    values = np.zeros(C)
    for weight, mean, K in zip(
        *gaussians(model, torch.cat([alternatives, candidates, pending])), strict=True
    ):
        for j in range(M + C, len(K)):
            K = K - np.outer(K[j], K[j]) / (K[j, j] + noise)
        a = sign * mean[:M]
        for c in range(C):
            b = K[M + c, :M] / np.sqrt(K[M + c, M + c] + noise)
            gains = (a + z[:, None] * b).max(1) - a.max()
            values[c] += weight * np.trapezoid(gains * norm.pdf(z), z)
    return values

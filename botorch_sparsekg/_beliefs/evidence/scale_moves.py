"""Proposals for the scales of a pattern."""

import math

import numpy as np

from botorch_sparsekg._beliefs.evidence.scales import (
    BEND,
    DENSE,
    RESIDUAL,
    SHARPNESS,
    VARIANCE,
    Hyperprior,
    State,
    shared_scale,
)
from botorch_sparsekg._compile import kernel


@kernel
def rebend(state: State, size: float, normal: float) -> float:
    """Move the bend's latent in place. Returns the log of the ratio of priors."""
    before = state.shared[BEND]
    state.shared[BEND] += normal * (0.15 + 2.0 * size * size)
    return 0.5 * (before**2 - state.shared[BEND] ** 2)


@kernel
def perturb(
    prior: Hyperprior,
    state: State,
    rows: int,
    kernels: bool,
    uniform: np.ndarray,
    normal: np.ndarray,
) -> float:
    """Move some of the latents in place. Returns the log of the prior times the proposal ratio."""
    active, own, shared = state
    kind, pick, size = uniform[0], uniform[1], uniform[2]
    if kind < 0.5:
        # Turning latents towards a fresh draw leaves their prior as it is.
        if kind < 0.17 and len(active) > 0:
            latents = own[int(pick * len(active))]
        elif kind < 0.35 and kernels:
            latents = shared[SHARPNESS : SHARPNESS + 2]
        else:
            latents = shared[VARIANCE : VARIANCE + 2]
        step = 0.15 + 0.85 * size
        for j in range(len(latents)):
            latents[j] = math.sqrt(1.0 - step * step) * latents[j] + step * normal[j]
        return 0.0

    # The data fix the sum of the residual, noise and dense variances far better than its split.
    priors = (prior.residual, prior.noise, prior.dense)
    latents = shared[RESIDUAL : DENSE + 1]
    count = 3 if kernels else 2
    before = np.dot(latents, latents)
    if kind < 0.65:
        step = normal[0] * 3.0 / math.sqrt(rows + 1.0) * 4.0 ** (2.0 * size - 0.5)
        for j in range(3):
            latents[j] += step / priors[j][1]
    elif kind < 0.78:
        latents[int(pick * count)] += normal[0] * (0.2 + 1.5 * size)
    else:
        a = int(pick * count)
        b = (a + 1) % count
        first, second = shared_scale(priors[a], latents[a]), shared_scale(priors[b], latents[b])
        log_odds = math.log(first / second) * (-1.0 if size < 0.4 else 1.0) + 2.5 * normal[0]
        for j, sign in ((a, 1.0), (b, -1.0)):
            variance = (first + second) / (1.0 + math.exp(-sign * log_odds))
            latents[j] = math.log(variance / priors[j][0]) / priors[j][1]
    return 0.5 * (before - np.dot(latents, latents))

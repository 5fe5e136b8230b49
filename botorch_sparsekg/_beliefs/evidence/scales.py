"""The prior on every scale in the model, for outcomes standardised to variance one.

Each scale is a function of standard normal variables ("latents"), so that one kind of move serves
them all. A group has three of its own, added to three that all groups share: when the groups found
so far are straight lines, or weak, the next is expected to be as well.
"""

import math
from typing import NamedTuple

import numpy as np

from botorch_sparsekg._compile import kernel

# Positions in the shared latents. The first three are also the positions in a group's own.
VARIANCE, BANDWIDTH, SHARPNESS, JOINT, RESIDUAL, NOISE, DENSE, BEND = range(8)
OWN, SHARED = 3, 8


class Hyperprior(NamedTuple):
    """Log-normal priors, each as a median and the standard deviations of its logarithm.

    They lean towards the dense term and few groups. While no feature stands out, the belief is then
    a smooth one over all of them, not a handful of guesses whose whims would choose the next point.
    """

    # Of a group, with a shared and an own deviation: its variance, about how many turning points
    # its curve may have, and its 1 / lengthscale² in the joint term.
    variance: tuple[float, float, float] = (0.25, 0.75, 0.65)
    bandwidth: tuple[float, float, float] = (1.2, 0.7, 0.6)
    sharpness: tuple[float, float, float] = (0.6, 0.7, 0.8)
    dense: tuple[float, float] = (0.5, 3.0)  # variance of a smooth function of all features
    residual: tuple[float, float] = (0.005, 2.5)  # variance of each alternative's own offset
    noise: tuple[float, float] = (0.06, 2.0)  # variance of measurements that come without one
    joint_threshold: float = -0.2  # the joint term is on when its latent is above this
    # The outcome is bent when its latent is this far from zero. That is rare, because outcomes that
    # a policy has chosen look skewed whatever the truth, and the bend would stand in for features.
    bend_threshold: float = 3.2
    small_effect: float = 0.025  # the most variance that one feature brings to the dense term
    most_dense: float = 2.0  # and the most that all bring together
    dense_sharpness: float = 1.5  # its 1 / lengthscale², on the mean squared distance of features
    families: float = 0.8  # the variance that a pool's families add to it, as a multiple of its own
    expected_groups: float = 2.0
    concentration: float = 0.25  # first count of the Beta prior on the share of groups that are in


def latent_of(prior: tuple[float, float], variance: float) -> float:
    return math.log(variance / prior[0]) / prior[1]


class State(NamedTuple):
    """A pattern with its latents."""

    active: np.ndarray  # s groups
    own: np.ndarray  # s x OWN
    shared: np.ndarray  # SHARED


@kernel
def shared_scale(prior: tuple[float, float], latent: float) -> float:
    return prior[0] * math.exp(prior[1] * latent)


@kernel
def group_scale(prior: tuple[float, float, float], shared: float, own: float) -> float:
    return prior[0] * math.exp(prior[1] * shared + prior[2] * own)


@kernel
def joint_share(threshold: float, latent: float) -> float:
    """The share of the active groups' variance that is not additive."""
    return 1.0 - math.exp(-1.5 * max(latent - threshold, 0.0))


@kernel
def bend_size(threshold: float, latent: float, noise: float) -> float:
    """For a latent beyond the threshold. Less at a high noise variance, since noise is taken
    through the curve's tangent alone.
    """
    size = 0.98 * math.tanh(0.4 + 2.0 * (abs(latent) - threshold)) / (1.0 + 4.0 * noise)
    return math.copysign(size, latent)


def bend_price(prior: Hyperprior) -> float:
    """The prior log odds against a bend in one direction."""
    return -math.log(math.erfc(prior.bend_threshold / math.sqrt(2.0)) / 2.0)

"""Single terms of the fitted function, and whole functions drawn from the belief."""

from functools import partial
from itertools import combinations

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._bases import SplineBasis
from botorch_sparsekg._beliefs.base import Draws
from botorch_sparsekg._beliefs.evidence.bend import lift
from botorch_sparsekg._beliefs.evidence.covariance import Points
from botorch_sparsekg._beliefs.evidence.gaussians import Conditioned, Gaussians
from botorch_sparsekg._beliefs.evidence.terms import gaussian_kernel


def component(g: Gaussians, features: tuple[int, ...], values: Tensor) -> tuple[Tensor, Tensor]:
    """Mean and variance, each `K x N`, of the functional ANOVA term in `features`.

    A bend mixes the terms. So it is applied with each subset of the features set to `values` in the
    reference points, and the averages are combined by inclusion and exclusion.
    """
    basis = g.terms.basis
    if not isinstance(basis, SplineBasis):
        return _straight_term(g, None, features, values)
    reference = _reference(basis)
    term_of = partial(_straight_term, g, g.points(reference))
    if not g.bends.any():
        return term_of(features, values)
    X = basis.embed(features, values)
    subsets = [part for size in range(len(features) + 1) for part in combinations(features, size)]
    both = torch.cat([X, reference])
    terms = {part: term_of(part, both[:, part]) for part in subsets[1:]}
    mean, variance = (moment[:, : len(X)] for moment in terms[features])
    f = Conditioned(g, reference).mean
    for part in subsets:
        inside = (term for members, (term, _) in terms.items() if set(members) <= set(part))
        new, old = sum(inside, f.new_zeros(len(f), len(both))).split([len(X), len(reference)], 1)
        blocks = (block[..., None] + (f - old)[:, None] for block in new.split(512, 1))
        lifts = [torch.stack(lift(at, g.bends[:, None, None], g.units)).mean(-1) for at in blocks]
        rise, slope = torch.cat(lifts, -1)
        mean = mean + (-1) ** (len(features) - len(part)) * rise
    return mean, variance * slope.square()


def _reference(basis: SplineBasis) -> Tensor:
    """Points whose features are independent, each spread as in the pool."""
    quantiles = basis.reference.repeat(4, 1).numpy()
    return torch.from_numpy(np.random.default_rng(0).permuted(quantiles, axis=0))


def _straight_term(
    g: Gaussians, reference: Points | None, features: tuple[int, ...], values: Tensor
) -> tuple[Tensor, Tensor]:
    """The term before any bend.

    The kernel terms have main effects and interactions too, which are found by averaging them over
    the other features of the `reference` points. Without them a curve would lose whatever the joint
    term had taken over. A linear basis has neither.
    """
    basis, X = g.terms.basis, g.terms.basis.embed(features, values)
    columns = torch.zeros(0, dtype=torch.long)
    if sorted(features) in map(sorted, basis.groups) or reference is None:
        columns = basis.columns_of(features)
    at = g.points(X, only=columns)
    cross, variance = at.features @ g.train.features.mT, at.features.square().sum(-1)

    if reference is not None:
        masks = [g.terms.coordinate_features == feature for feature in features]
        dense_cross, dense_variance = _dense_term(g, at, reference, masks)
        cross += g.dense[:, None, None] * dense_cross
        variance += g.dense[:, None] * dense_variance
        for k in g.joint.nonzero()[:, 0]:
            points, around, inside = at.joint[k], reference.joint[k], [m[g.axes[k]] for m in masks]
            cross[k] += g.joint[k] * _term_cross(points, g.train.joint[k], around, inside)
            variance[k] += g.joint[k] * _term_variance(points, around, inside)

    mean = at.mean + (cross @ g.dual[..., None])[..., 0]
    return mean, (variance - g.whiten(cross).square().sum(-1)).clamp(min=0.0)


def _dense_term(
    g: Gaussians, at: Points, reference: Points, masks: list[Tensor]
) -> tuple[Tensor, Tensor]:
    """Prior covariance with the data (`N x n`) and variance (`N`), for a unit of its variance."""
    cross = _term_cross(at.dense, g.train.dense, reference.dense, masks)
    variance = _term_variance(at.dense, reference.dense, masks)
    if (families := g.terms.families) is None:
        return cross, variance
    points, around = at.dense / g.terms.dense_scale, reference.dense / g.terms.dense_scale
    kernels = [
        _term_cross(points * scale, families.centres * scale, around * scale, masks)
        for scale in families.inverse_lengths
    ]
    scores = torch.cat(kernels, 1) @ families.mixing
    return cross + scores @ g.train.scores.T, variance + scores.square().sum(1)


def _term_cross(points: Tensor, data: Tensor, reference: Tensor, masks: list[Tensor]) -> Tensor:
    """`N x n`: the covariance of a Gaussian kernel's term at `points` with its value at `data`.

    The kernel is a product over features, so it is centred in each masked feature in turn and
    averaged over the reference points in all others.
    """
    others = ~torch.stack(masks).any(0)
    cross = gaussian_kernel(reference[:, others], data[:, others]).mean(0)
    for mask in masks:
        z, at, ref = points[:, mask], data[:, mask], reference[:, mask]
        cross = cross * (gaussian_kernel(z, at) - gaussian_kernel(ref, at).mean(0))
    return cross


def _term_variance(points: Tensor, reference: Tensor, masks: list[Tensor]) -> Tensor:
    """`N`: the variance of the same term."""
    others = reference[:, ~torch.stack(masks).any(0)]
    variance = gaussian_kernel(others, others).mean()
    for mask in masks:
        z, ref = points[:, mask], reference[:, mask]
        centred = 1 - 2 * gaussian_kernel(z, ref).mean(1) + gaussian_kernel(ref, ref).mean()
        variance = variance * centred
    return variance


def draws(g: Gaussians, states: list[int], features: Tensor, generator: torch.Generator) -> Draws:
    """For each of `states`: drawn splines, plus the joint term's mean given them."""
    functions = []
    for k in states:
        design = torch.linalg.solve_triangular(g.factor[k], g.train.features[k], upper=False)
        variances, rotation = torch.linalg.eigh(torch.eye(design.shape[1]) - design.T @ design)
        # Turned, so that the draw does not depend on the choice among equal eigenvalues.
        normal = rotation.T @ torch.randn(len(variances), generator=generator, dtype=torch.float64)
        variances = variances.clamp(min=1e-12)
        coefficients = design.T @ g.whitened[k] + rotation @ (variances.sqrt() * normal)
        # Conditioning on the coefficients moves the dual vector by their covariance with it.
        shift = design @ (rotation @ (normal / variances.sqrt()))
        shift = torch.linalg.solve_triangular(g.factor[k].T, shift[:, None], upper=True)[:, 0]
        loadings = g.loadings[k] if g.loadings.ndim == 3 else g.loadings[k].diag()
        weights = g.offsets[k].index_add(0, g.slots[k], loadings @ coefficients)
        functions.append((g.columns[weights != 0], weights[weights != 0], g.dual[k] - shift))

    def evaluate(draw: int, X: Tensor) -> Tensor:
        columns, weights, dual = functions[draw]
        values = g.terms.basis.unit_columns(X, columns) @ weights
        if g.joint[k := states[draw]]:
            z = g.terms.coordinates(X)[:, g.axes[k]] * g.inverse_lengths[k]
            values = values + g.joint[k] * gaussian_kernel(z, g.train.joint[k]) @ dual
        return values

    return Draws(features, evaluate)

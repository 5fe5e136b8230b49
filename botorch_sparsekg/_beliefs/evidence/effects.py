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
        sets = at, g.train, reference
        masks = [g.terms.coordinate_features == feature for feature in features]
        term = _kernel_term([points.dense for points in sets], masks)
        cross += g.dense[:, None, None] * term[0]
        variance += g.dense[:, None] * term[1]
        for k in g.joint.nonzero()[:, 0]:
            inside = [mask[g.axes[k]] for mask in masks]
            term = _kernel_term([points.joint[k] for points in sets], inside)
            cross[k] += g.joint[k] * term[0]
            variance[k] += g.joint[k] * term[1]

    mean = at.mean + (cross @ g.dual[..., None])[..., 0]
    return mean, (variance - g.whiten(cross).square().sum(-1)).clamp(min=0.0)


def _kernel_term(sets: list[Tensor], masks: list[Tensor]) -> tuple[Tensor, Tensor]:
    """Prior covariance with the data (`N x n`) and variance (`N`) of a Gaussian kernel's term.

    The kernel is a product over features, so it is centred in each masked feature in turn and
    averaged over the reference points in all others.
    """
    points, train, reference = sets
    others = ~torch.stack(masks).any(0)
    cross = gaussian_kernel(reference[:, others], train[:, others]).mean(0)
    variance = gaussian_kernel(reference[:, others], reference[:, others]).mean()
    for mask in masks:
        z, data, ref = points[:, mask], train[:, mask], reference[:, mask]
        cross = cross * (gaussian_kernel(z, data) - gaussian_kernel(ref, data).mean(0))
        centred = 1 - 2 * gaussian_kernel(z, ref).mean(1) + gaussian_kernel(ref, ref).mean()
        variance = variance * centred
    return cross, variance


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

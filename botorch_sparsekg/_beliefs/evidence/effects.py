"""Single terms of the fitted function, and whole functions drawn from the belief."""

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._bases import SplineBasis
from botorch_sparsekg._beliefs.base import Draws
from botorch_sparsekg._beliefs.evidence.gaussians import Gaussians, Points
from botorch_sparsekg._beliefs.evidence.terms import gaussian_kernel


def component(g: Gaussians, features: tuple[int, ...], values: Tensor) -> tuple[Tensor, Tensor]:
    """Mean and variance, each `K x N`, of the functional ANOVA term in `features`.

    The kernel terms have main effects and interactions too, which are found by averaging them over
    the other features. Without them a curve would lose whatever the joint term had taken over.
    """
    basis = g.terms.basis
    points = Points(g, basis.embed(features, values))
    is_group = sorted(features) in map(sorted, basis.groups)
    columns = basis.columns_of(features) if is_group or not g.terms.num_varying else []
    own = points.values * torch.isin(g.columns, torch.as_tensor(columns, dtype=torch.long))
    loaded = g.features(own)
    cross, variance = loaded @ g.train.features.mT, loaded.square().sum(-1)

    if isinstance(basis, SplineBasis) and (count := g.terms.num_varying):
        quantiles = basis.reference.repeat(4, 1).numpy()
        shuffled = np.random.default_rng(0).permuted(quantiles, axis=0)
        Z = (points.coordinates, g.train.coordinates, basis.coordinates(torch.from_numpy(shuffled)))
        masks = [basis.coordinate_features == feature for feature in features]
        linear, dense, _ = g.background.T[..., None]
        if len(features) == 1:
            z = points.coordinates * masks[0]
            cross += linear[..., None] * (z @ g.train.coordinates.T) / count
            variance += linear * z.square().sum(-1) / count
        term = _kernel_term(*(z * (g.dense_sharpness / count) ** 0.5 for z in Z), masks)
        cross += dense[..., None] * term[0]
        variance += dense * term[1]
        for k, axes, scales in zip(g.with_joint, g.axes, g.inverse_lengths, strict=True):
            term = _kernel_term(*(z[:, axes] * scales for z in Z), [mask[axes] for mask in masks])
            cross[k] += g.joint[k] * term[0]
            variance[k] += g.joint[k] * term[1]

    mean = (cross @ g.dual[..., None])[..., 0] + g.offsets @ own.T
    return mean, (variance - g.whiten(cross).square().sum(-1)).clamp(min=0.0)


def _kernel_term(
    points: Tensor, train: Tensor, reference: Tensor, masks: list[Tensor]
) -> tuple[Tensor, Tensor]:
    """Prior covariance with the data (`N x n`) and variance (`N`) of a Gaussian kernel's term.

    The kernel is a product over features, so it is centred in each masked feature in turn and
    averaged over the reference points in all others.
    """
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
        for slot in (g.with_joint == states[draw]).nonzero()[:, 0]:
            z = g.terms.coordinates(X)[:, g.axes[slot]] * g.inverse_lengths[slot]
            values = values + g.joint[states[draw]] * gaussian_kernel(z, g.train.joint[slot]) @ dual
        return values

    return Draws(features, evaluate)

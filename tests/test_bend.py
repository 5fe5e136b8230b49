"""The curve between the additive function and the outcome, against root finding and quadrature."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import multivariate_normal, norm

from botorch_sparsekg import LogSparseKnowledgeGradient, SparseAdditiveModel, SplineBasis
from botorch_sparsekg._beliefs.evidence import scales
from botorch_sparsekg._beliefs.evidence.bend import straightened
from botorch_sparsekg._beliefs.evidence.gaussians import Conditioned
from botorch_sparsekg._beliefs.evidence.likelihood import bend_of, factorize

UNIT_CUBE = torch.tensor([[0.0] * 3, [1.0] * 3])


def curve(f, bend):
    return f + bend * (np.sqrt(1 + f**2) - 1)


def inverse(outcome, bend):
    return brentq(lambda f: curve(f, bend) - outcome, -1e4, 1e4, xtol=1e-13)


def fitted(rows, variance, **options):
    rng = np.random.default_rng(0)
    X = torch.from_numpy(rng.random((rows, 3)))
    f = torch.sin(9 * X[:, 0]) + torch.cos(8 * X[:, 1]) + torch.sin(7 * X[:, 2])
    y = 100 * torch.exp(0.7 * f) + torch.from_numpy(variance**0.5 * rng.normal(size=rows))
    Yvar = torch.full((rows, 1), variance, dtype=torch.float64)
    return SparseAdditiveModel(X, y[:, None], Yvar, basis=SplineBasis(UNIT_CUBE), **options)


@pytest.fixture(scope="module")
def model():
    model = fitted(60, 4.0)
    assert (model.belief._gaussians.bends > 0.5).all()
    return model


@given(st.floats(-20, 20), st.floats(-0.98, 0.98))
def test_straightening_inverts_the_curve_and_gives_its_slope(outcome, bend):
    f, slope = straightened(outcome, bend)
    assert f == pytest.approx(inverse(outcome, bend), abs=1e-8)
    assert slope == pytest.approx((curve(f + 1e-4, bend) - curve(f - 1e-4, bend)) / 2e-4, abs=1e-6)


@pytest.mark.parametrize("latent", [-3.6, 3.3, 4.5])
def test_likelihood_is_the_straightened_outcomes_density_times_the_jacobian(model, latent):
    problem, state = model.belief._setting.problem, model.belief._states[0]
    y, noise = problem.outcomes.known_mean, 1 / problem.outcomes.precision
    plain, bent = (
        state._replace(shared=np.r_[state.shared[: scales.BEND], z]) for z in (0, latent)
    )
    factor, bend = factorize(problem, plain)[1], bend_of(problem, bent)
    assert bend * latent > 0

    f = np.array([inverse(value, bend) for value in y])
    slopes = (curve(f + 1e-5, bend) - curve(f - 1e-5, bend)) / 2e-5
    covariance = factor @ factor.T + np.diag(noise / slopes**2 - noise)
    expected = multivariate_normal(cov=covariance).logpdf(f) - np.log(slopes).sum()
    ours = factorize(problem, bent)[0] - len(y) * np.log(2 * np.pi) / 2
    assert ours == pytest.approx(expected, rel=1e-6)


def test_moments_equal_quadrature_and_correlations_are_kept(model):
    g, X = model.belief._gaussians, torch.from_numpy(np.random.default_rng(1).random((6, 3)))
    straight, bent = Conditioned(g, X), model.belief.project(X)
    (centre, scale), z = g.units, np.linspace(-8, 8, 2001)
    f = (straight.mean[..., None] + straight.variance.sqrt()[..., None] * torch.tensor(z)).numpy()
    values = centre + scale * curve((f - centre) / scale, g.bends.numpy()[:, None, None])
    mean = np.average(values, -1, norm.pdf(z))
    np.testing.assert_allclose(bent.mean, mean, rtol=1e-5)
    variance = np.average((values - mean[..., None]) ** 2, -1, norm.pdf(z))
    np.testing.assert_allclose(bent.variance, variance, rtol=1e-4)

    def correlations(at):
        return at.covariance(at) / (at.variance[:, None] * at.variance[..., None]).sqrt()

    np.testing.assert_allclose(correlations(bent), correlations(straight), atol=1e-6)
    np.testing.assert_allclose(bent.covariance(bent, 3.0), bent.covariance(bent) + 3)


def test_exact_measurements_are_reproduced():
    model = fitted(40, 0.0)
    assert model.belief._gaussians.bends.any()
    np.testing.assert_allclose(model.posterior(model.train_X).mean, model.train_Y, rtol=1e-4)


def test_components_equal_the_anova_of_the_mean_on_a_grid(model):
    u = (torch.arange(20, dtype=torch.float64) + 0.5) / 20
    mean = model.posterior(torch.cartesian_prod(u, u, u)).mean.view(20, 20, 20)
    first, second = mean.mean((1, 2)) - mean.mean(), mean.mean((0, 2)) - mean.mean()
    pair = mean.mean(2) - mean.mean() - first[:, None] - second
    np.testing.assert_allclose(model.component(0, u)[0], first, atol=0.05 * first.max())
    ours = model.component((0, 1), torch.cartesian_prod(u, u))[0].view(20, 20)
    np.testing.assert_allclose(ours, pair, atol=0.1 * pair.max())


def test_the_knowledge_gradient_is_differentiable_through_the_bend(model):
    X = torch.from_numpy(0.8 + 0.2 * np.random.default_rng(2).random((12, 3)))
    acquisition = LogSparseKnowledgeGradient(model, X[2:], X_pending=X[2:3])
    assert torch.autograd.gradcheck(
        acquisition, X[:2, None].requires_grad_(), eps=1e-5, rtol=1e-2, atol=1e-3
    )


def test_a_guess_is_in_the_outcomes_own_units_so_it_rules_out_a_bend():
    guess = SplineBasis(UNIT_CUBE).coefficients_of({0: lambda x: 100 * x})
    assert not fitted(60, 4.0, prior_mean=guess).belief._gaussians.bends.any()

import numpy as np
import pytest
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models import SingleTaskGP
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from botorch.models.transforms import Normalize
from botorch.optim import optimize_acqf, optimize_acqf_discrete
from scipy.stats import norm

from botorch_sparsekg import (
    LinearBasis,
    LogSparseKnowledgeGradient,
    SparseAdditiveModel,
    SparseKnowledgeGradient,
    SplineBasis,
)

from .dense import by_quadrature

rng = np.random.default_rng(0)
POOL = torch.from_numpy(rng.random((700, 6)))
Y = (
    5 * POOL[:, :1]
    - 8 * (POOL[:, 1:2] - 0.6) ** 2
    + 0.3 * torch.from_numpy(rng.normal(size=(700, 1)))
)
YVAR = torch.full_like(Y, 0.09)
BASIS = SplineBasis.from_pool(POOL)
NEGATE = ScalarizedPosteriorTransform(torch.tensor([-1.0], dtype=torch.float64))


def sparse(n=10, **options):
    return SparseAdditiveModel(POOL[:n], Y[:n], YVAR[:n], basis=BASIS, **options)


def gp():
    return SingleTaskGP(POOL[:10], Y[:10], YVAR[:10], input_transform=Normalize(6)).eval()


def ensemble():
    return EnsembleMapSaasSingleTaskGP(
        POOL[:10], Y[:10], YVAR[:10], num_taus=3, taus=torch.tensor([0.01, 0.1, 1.0]).double()
    ).eval()


@pytest.mark.parametrize("build", [sparse, lambda: sparse(25, update="fusion"), gp, ensemble])
@pytest.mark.parametrize(("pending", "sign"), [([], 1), ([12, 12, 50], -1)])
def test_equals_quadrature(build, pending, sign):
    model, alternatives = build(), POOL[[*range(30), 3, 12]]
    candidates = POOL[[0, 3, 12, 20, 100, 101]]  # measured, unmeasured, and not alternatives
    options = {"X_pending": POOL[pending], "posterior_transform": NEGATE if sign < 0 else None}
    values = SparseKnowledgeGradient(model, alternatives, **options)(candidates[:, None])
    expected = by_quadrature(model, alternatives, candidates, POOL[pending], sign)
    np.testing.assert_allclose(values, expected, atol=2e-6)
    logs = LogSparseKnowledgeGradient(model, alternatives, **options)(candidates[:, None])
    torch.testing.assert_close(logs.exp(), values)


def test_a_gp_pool_of_several_blocks_with_a_given_noise_equals_quadrature():
    values = SparseKnowledgeGradient(gp(), POOL, noise_variance=2.0)(POOL[598:600, None])
    expected = by_quadrature(gp(), POOL, POOL[598:600], POOL[:0], 1, noise=2.0)
    np.testing.assert_allclose(values, expected, atol=2e-6)


def test_for_a_gp_it_is_the_simulated_rise_of_the_best_mean():
    model, x = SingleTaskGP(POOL[:10], Y[:10]).eval(), POOL[20:21]
    with torch.no_grad():
        outcome = model.posterior(x, observation_noise=True)
        z = torch.from_numpy(norm.ppf((np.arange(2000) + 0.5) / 2000))[:, None, None]
        y = outcome.mean + z * outcome.variance.sqrt()
        after = model.condition_on_observations(x.expand(2000, 1, 6), y)
        rise = (
            after.posterior(POOL[:30]).mean.amax(1).mean() - model.posterior(POOL[:30]).mean.max()
        )
    value = SparseKnowledgeGradient(model, POOL[:30])(x[None])
    assert float(value) == pytest.approx(float(rise), rel=0.01)


@pytest.mark.parametrize("rows", [400, 700])
def test_values_do_not_depend_on_how_candidates_are_batched(rows):
    acquisition = LogSparseKnowledgeGradient(sparse(), POOL[:rows])
    whole = acquisition(POOL[:rows, None])
    torch.testing.assert_close(acquisition(POOL[-10:].view(2, 5, 1, 6)).shape, torch.Size([2, 5]))
    torch.testing.assert_close(acquisition(POOL[rows - 10 : rows, None]), whole[-10:])


def test_a_batch_is_greedy_and_leaves_no_pending_points():
    model = sparse()
    acquisition = LogSparseKnowledgeGradient(model, POOL[:100])
    batch, values = optimize_acqf_discrete(acquisition, q=3, choices=POOL[:100])
    assert len(batch.unique(dim=0)) == 3
    assert acquisition.X_pending is None
    last = LogSparseKnowledgeGradient(model, POOL[:100], X_pending=batch[:2])
    torch.testing.assert_close(last(batch[2:]), values[2:])


def test_log_form_still_ranks_when_every_value_underflows():
    X = torch.linspace(0, 1, 6, dtype=torch.float64)[:, None]
    model = SparseAdditiveModel(X, 10 * X, torch.full_like(X, 1e-4), basis=LinearBasis([0]))
    assert SparseKnowledgeGradient(model, X)(X[:, None]).max() == 0
    logs = LogSparseKnowledgeGradient(model, X)(X[:, None])
    assert logs.isfinite().all()
    assert logs.argmax() >= 4


@pytest.mark.parametrize("n", [0, 1, 20])
@pytest.mark.parametrize("update", ["evidence", "fusion"])
def test_without_noise_values_are_finite_and_a_pending_row_is_worthless(n, update):
    model = SparseAdditiveModel(POOL[:n], Y[:n], 0 * YVAR[:n], basis=BASIS, update=update)
    options = {"X_pending": POOL[[30, 30]], "noise_variance": 0.0}
    logs = LogSparseKnowledgeGradient(model, POOL[:50], **options)(POOL[:50, None])
    assert logs.isfinite().all()
    assert logs[30].exp() < 1e-3


@pytest.mark.parametrize("build", [sparse, gp])
@pytest.mark.parametrize("pending", [None, POOL[40:42]])
def test_screening_gives_lower_bounds_and_nearly_the_best_candidate(build, pending):
    model, X = build(), POOL[:, None]
    exact = SparseKnowledgeGradient(model, POOL[:650], X_pending=pending)(X)
    screened = SparseKnowledgeGradient(model, POOL[:650], X_pending=pending, max_alternatives=200)(
        X
    )
    assert (screened <= exact * (1 + 1e-8)).all()
    assert (screened < 0.99 * exact).any()
    assert exact[screened.argmax()] >= 0.95 * exact.max()


@pytest.mark.parametrize("block", [30, 100])  # Of 22 blocks some are projected twice; of 7, none.
def test_screened_values_do_not_depend_on_the_size_of_a_block(monkeypatch, block):
    model, options = sparse(), {"X_pending": POOL[40:42], "max_alternatives": 200}
    whole = LogSparseKnowledgeGradient(model, POOL[:650], **options)(POOL[:, None])
    monkeypatch.setattr("botorch_sparsekg._acquisition.mixtures.points_per_block", lambda _: block)
    split = LogSparseKnowledgeGradient(model, POOL[:650], **options)(POOL[:, None])
    torch.testing.assert_close(split, whole)


@pytest.mark.parametrize("build", [sparse, gp])
def test_gradients_are_right_and_serve_a_continuous_optimiser(build):
    acquisition = LogSparseKnowledgeGradient(build(), POOL[:40], X_pending=POOL[41:42])
    assert torch.autograd.gradcheck(acquisition, POOL[50:52, None].clone().requires_grad_())
    start = POOL[50:52, None]
    _, value = optimize_acqf(
        acquisition, BASIS.bounds, 1, 2, batch_initial_conditions=start, options={"maxiter": 10}
    )
    assert value > acquisition(start).max()


def test_single_precision_goes_in_and_comes_out():
    model = SparseAdditiveModel(POOL[:10].float(), Y[:10].float())
    assert (
        SparseKnowledgeGradient(model, POOL[:20].float())(POOL[:3, None].float()).dtype
        == torch.float32
    )


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"alternatives": POOL[:0]}, "alternatives"),
        ({"alternatives": POOL[:, :2]}, "alternatives"),
        ({"alternatives": POOL * torch.nan}, "alternatives"),
        ({"alternatives": POOL[:1].expand(3_000_000, 6)}, "limit"),
        ({"X_pending": POOL[:1, :2]}, "X_pending"),
        ({"noise_variance": -1.0}, "noise_variance"),
        ({"max_alternatives": 1}, "max_alternatives"),
        (
            {"posterior_transform": ScalarizedPosteriorTransform(torch.ones(2))},
            "posterior_transform",
        ),
        ({"model": SingleTaskGP(POOL[:5], Y[:5].repeat(1, 2))}, "one output"),
    ],
)
def test_bad_arguments_are_named(options, name):
    with pytest.raises(ValueError, match=name):
        SparseKnowledgeGradient(**{"model": sparse(), "alternatives": POOL} | options)


def test_a_joint_batch_is_refused_with_advice():
    with pytest.raises(ValueError, match="optimize_acqf_discrete"):
        SparseKnowledgeGradient(sparse(), POOL[:20])(POOL[None, :2])

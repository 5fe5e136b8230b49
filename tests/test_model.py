import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch
from botorch.acquisition import (
    UpperConfidenceBound,
    qLogExpectedImprovement,
    qLogNoisyExpectedImprovement,
)
from botorch.generation import MaxPosteriorSampling
from botorch.optim import optimize_acqf_discrete
from hypothesis import given, settings
from hypothesis import strategies as st

from botorch_sparsekg import LinearBasis, SparseAdditiveModel, SplineBasis

rng = np.random.default_rng(0)
POOL = torch.from_numpy(rng.random((300, 8)))
TRUTH = 5 * POOL[:, :1] - 8 * (POOL[:, 1:2] - 0.6) ** 2
Y = TRUTH + 0.1 * torch.from_numpy(rng.normal(size=(300, 1)))
YVAR = torch.full_like(Y, 0.01)
BASIS = SplineBasis.from_pool(POOL)


@pytest.fixture(scope="module")
def model():
    return SparseAdditiveModel(POOL[:30], Y[:30], YVAR[:30], basis=BASIS)


def assert_same(first, second):
    torch.testing.assert_close(first.inclusion_probabilities, second.inclusion_probabilities)
    torch.testing.assert_close(first.posterior(POOL).mean, second.posterior(POOL).mean)


@pytest.mark.parametrize("basis", [BASIS, None])
def test_conditioning_row_by_row_equals_a_fresh_fit_in_any_order(basis):
    model = SparseAdditiveModel(POOL[:0], Y[:0], basis=basis)
    for row in range(18):
        model = model.condition_on_observations(POOL[[row]], Y[[row]], noise=YVAR[[row]])
    data = (values[:18].flip(0) for values in (POOL, Y, YVAR))
    assert_same(model, SparseAdditiveModel(*data, basis=basis))


def test_conditioning_takes_one_homotopy_step_a_row_and_leaves_the_old_model(model):
    before, steps = copy.deepcopy(model), model.belief.path.homotopy.steps
    new = model.condition_on_observations(POOL[30:33], Y[30:33])
    assert new.belief.path.homotopy.steps == steps + 3
    assert (len(new.train_X), model.belief.path.homotopy.steps) == (33, steps)
    assert_same(model, before)


def test_neither_reads_nor_moves_global_random_state(model):
    torch.manual_seed(5)
    state = torch.get_rng_state()
    assert_same(model, SparseAdditiveModel(POOL[:30], Y[:30], YVAR[:30], basis=BASIS))
    assert torch.equal(state, torch.get_rng_state())


def test_survives_pickling_and_changes_to_the_callers_tensors():
    X, y = POOL[:20].clone(), Y[:20].clone()
    model = SparseAdditiveModel(X, y, basis=BASIS)
    X.zero_(), y.zero_()
    assert_same(
        pickle.loads(pickle.dumps(model)), SparseAdditiveModel(POOL[:20], Y[:20], basis=BASIS)
    )


@settings(max_examples=8)
@given(st.integers(-9, 9), st.floats(-1e4, 1e4))
def test_outcomes_go_in_and_come_out_in_raw_units(model, exponent, shift):
    scale = 10.0**exponent
    scaled = SparseAdditiveModel(
        POOL[:30], (Y[:30] + shift) * scale, YVAR[:30] * scale**2, basis=BASIS
    )
    ours, plain = scaled.posterior(POOL), model.posterior(POOL)
    torch.testing.assert_close(ours.mean / scale - shift, plain.mean, atol=1e-6, rtol=0)
    torch.testing.assert_close(ours.variance / scale**2, plain.variance, atol=0, rtol=1e-5)


@pytest.mark.parametrize("update", ["evidence", "fusion"])
@pytest.mark.parametrize("basis", [BASIS, None, LinearBasis(range(8))])
@pytest.mark.parametrize("rows", [[], [0], [0, 0], [0, 1, 2, 3], [0] * 30])
@pytest.mark.parametrize("variance", [0.0, 0.1, torch.nan])
def test_constant_outcomes_from_no_one_or_repeated_rows(update, basis, rows, variance):
    y, noise = torch.full((len(rows), 1), 7.0), torch.full((len(rows), 1), variance)
    model = SparseAdditiveModel(POOL[rows], y, noise, basis=basis, update=update)
    posterior = model.posterior(POOL[:6])
    assert posterior.rsample().isfinite().all()
    assert float(posterior.mean[0]) == pytest.approx(7.0 if rows else 0.0, abs=1e-3)


@pytest.mark.parametrize("update", ["evidence", "fusion"])
def test_a_pool_in_which_nothing_varies_gives_the_mean(update):
    X = torch.ones(4, 2)
    model = SparseAdditiveModel(
        X, torch.arange(4.0)[:, None], basis=SplineBasis.from_pool(X), update=update
    )
    model = model.condition_on_observations(X[:1], torch.tensor([[4.0]]))
    assert model.inclusion_probabilities.max() < 0.2
    assert float(model.posterior(X[:1]).mean) == pytest.approx(2.0)


def test_thirty_repeats_reveal_the_noise_and_the_mean():
    y = 3 + 0.5 * torch.from_numpy(np.random.default_rng(1).normal(size=(30, 1)))
    model = SparseAdditiveModel(POOL[[0] * 30], y, basis=BASIS)
    assert float(model.noise_variance) == pytest.approx(float(y.var()), rel=0.4)
    assert float(model.posterior(POOL[:1]).variance) == pytest.approx(float(y.var()) / 30, rel=0.4)


def test_zero_noise_is_interpolated_and_a_noisy_row_is_discounted():
    y, variance = Y[:30].clone(), torch.zeros(30, 1)
    y[0], variance[0] = TRUTH[0] + 5, 1e4
    posterior = SparseAdditiveModel(POOL[:30], y, variance, basis=BASIS).posterior(POOL[:30])
    torch.testing.assert_close(posterior.mean[1:], y[1:], atol=1e-4, rtol=0)
    assert posterior.variance[1:].max() < 1e-6
    assert abs(posterior.mean[0] - TRUTH[0]) < 0.5


def test_batched_lazy_and_dense_posteriors_agree(model):
    lazy = model.posterior(POOL).distribution
    batched = model.posterior(POOL.view(5, 20, 3, 8)).distribution
    blocks = lazy.covariance_matrix.view(100, 3, 100, 3).diagonal(0, 0, 2).movedim(-1, 0)
    torch.testing.assert_close(batched.mean.flatten(), lazy.mean)
    torch.testing.assert_close(batched.covariance_matrix.view(100, 3, 3), blocks)
    torch.testing.assert_close(model.posterior(POOL).variance[:, 0], batched.variance.flatten())
    assert model.posterior(POOL[:0]).mean.shape == (0, 1)


def test_posterior_on_a_large_pool_does_not_form_its_covariance(model):
    # The covariance would take 80 GB.
    variance = model.posterior(POOL.repeat(334, 1), observation_noise=True).variance
    torch.testing.assert_close(variance[-300:], model.posterior(POOL).variance + 0.01)


@pytest.mark.parametrize("rows", [4, 300])
def test_single_precision_goes_in_and_comes_out(model, rows):
    posterior = model.posterior(POOL[:rows].float(), observation_noise=True)
    dtypes = {posterior.mean.dtype, posterior.variance.dtype, posterior.rsample().dtype}
    assert dtypes == {torch.float32}


def test_posterior_is_differentiable(model):
    def moments(X):
        distribution = model.posterior(X).distribution
        return distribution.mean, distribution.covariance_matrix

    assert torch.autograd.gradcheck(moments, POOL[50:54].view(2, 2, 8).clone().requires_grad_())


@pytest.mark.parametrize(
    "build",
    [
        lambda model: qLogNoisyExpectedImprovement(model, POOL[:30]),
        lambda model: qLogExpectedImprovement(model, Y[:30].max()),
        lambda model: UpperConfidenceBound(model, beta=2.0),
    ],
)
def test_stock_acquisitions_choose_a_top_row(model, build):
    torch.manual_seed(0)
    x, _ = optimize_acqf_discrete(build(model), q=1, choices=POOL)
    assert TRUTH[(x == POOL).all(1)] >= TRUTH.quantile(0.97)


def test_thompson_sampling_chooses_top_rows(model):
    torch.manual_seed(0)
    for x in MaxPosteriorSampling(model)(POOL, num_samples=3):
        assert TRUTH[(x == POOL).all(1)] >= TRUTH.quantile(0.95)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"train_X": POOL[:5] * torch.nan}, "train_X"),
        ({"train_X": POOL[:5, :3]}, "train_X"),
        ({"train_X": torch.zeros(5001, 8), "train_Y": torch.zeros(5001, 1)}, "limit is 5000"),
        ({"train_Y": Y[:5] / 0}, "train_Y"),
        ({"train_Y": Y[:4]}, "train_Y"),
        ({"train_Y": Y[:5].repeat(1, 2)}, "train_Y"),
        ({"train_Yvar": -YVAR[:5]}, "train_Yvar"),
        ({"train_Yvar": YVAR[:5] / 0}, "train_Yvar"),
        ({"update": "other"}, "update"),
        ({"basis": "splines"}, "basis"),
        ({"seed": 0.5}, "seed"),
        ({"num_patterns": 0}, "num_patterns"),
        ({"penalty": -1.0}, "penalty"),
        ({"prior_mean": torch.zeros(3)}, "prior_mean"),
        ({"prior_covariance": -torch.eye(56)}, "prior_covariance"),
        ({"beta_counts": {8: (1, 1)}}, "beta_counts"),
        ({"beta_counts": (0, 1)}, "beta_counts"),
        ({"warm_start": 2}, "warm_start"),
        ({"knots": 3}, "knots"),
    ],
)
def test_bad_arguments_are_named(options, name):
    with pytest.raises((ValueError, TypeError), match=name):
        SparseAdditiveModel(**{"train_X": POOL[:5], "train_Y": Y[:5], "basis": BASIS} | options)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda m: m.condition_on_observations(POOL[:1], Y[:1] * torch.nan), "^Y"),
        (lambda m: m.condition_on_observations(POOL[:1, :2], Y[:1]), "^X"),
        (lambda m: m.condition_on_observations(POOL[:1], Y[:1], noise=-YVAR[:1]), "^noise"),
        (lambda m: m.posterior(POOL[:, :2]), "^X"),
        (lambda m: m.posterior(POOL / 0), "^X"),
        (lambda m: m.component(8, POOL[:, 0]), "^features"),
        (lambda m: m.component((0, 1), POOL[:, 0]), "^values"),
    ],
)
def test_a_refused_call_leaves_the_model_as_it_was(model, call, name):
    before = copy.deepcopy(model)
    with pytest.raises(ValueError, match=name):
        call(model)
    assert_same(*(m.condition_on_observations(POOL[40:41], Y[40:41]) for m in (model, before)))


def test_the_public_names_load_without_ax():
    script = "import sys; from botorch_sparsekg import *; sys.exit('ax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0

"""Features in doubt enter the knowledge gradient as one Gaussian term, each by its chance."""

from functools import partial
from itertools import product

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax
from scipy.stats import multivariate_normal

from botorch_sparsekg import SparseAdditiveModel, SparseKnowledgeGradient, SplineBasis
from botorch_sparsekg._beliefs.evidence.contenders import expected_variances, with_contenders
from botorch_sparsekg._beliefs.evidence.scales import DENSE, JOINT, OWN, SHARED, State

from . import two_features
from .dense import H, by_quadrature
from .two_features import NOISE

fitted = partial(two_features.fitted, rows=80)


def contenders_of(pool, model):
    return model.belief.for_choosing(pool)._setting.terms.contenders


def log_density(columns, outcomes, variances):
    covariance = np.eye(len(outcomes)) + columns * variances @ columns.T
    return multivariate_normal(cov=covariance).logpdf(outcomes)


@pytest.mark.parametrize("seed", range(3))
def test_with_orthogonal_columns_the_variances_are_those_of_enumerating_all_patterns(seed):
    rng, groups = np.random.default_rng(seed), np.array([0, 0, 1, 2, 2, 2])
    columns = np.linalg.qr(rng.normal(size=(9, 6)))[0] * rng.uniform(1, 3, 6)
    outcomes, spectra = 2 * rng.normal(size=9), rng.uniform(0.1, 2, (2, 6))
    choices, chances = np.vstack([np.zeros(6), spectra]), np.array([0.8, 0.1, 0.1])
    patterns = np.array(list(product(range(3), repeat=3)))
    variances = choices[patterns[:, groups], np.arange(6)]
    densities = [log_density(columns, outcomes, v) for v in variances]
    expected = softmax(densities + np.log(chances[patterns]).sum(1)) @ variances
    assert expected_variances(columns, outcomes, groups, spectra, 0.2) == pytest.approx(expected)


def test_each_round_scores_a_column_against_the_others_at_their_last_variances():
    rng = np.random.default_rng(0)
    columns, outcomes, sizes = rng.normal(size=(7, 12)), 3 * rng.normal(size=7), rng.random(12)
    expected = 0.2 * sizes
    for rounds in (1, 2, 3):
        inside, outside = (
            np.array([log_density(columns, outcomes, np.where(j, v, expected)) for j in np.eye(12)])
            for v in (sizes, 0.0)
        )
        expected = sizes * expit(inside - outside + np.log(0.2 / 0.8))
        found = expected_variances(columns, outcomes, np.arange(12), sizes[None], 0.2, rounds)
        assert found == pytest.approx(expected)


@given(st.integers(0, 2**32), st.integers(0, 12), st.floats(-3, 5))
def test_variances_stay_between_out_and_in_however_strong_the_signal(seed, n, exponent):
    rng = np.random.default_rng(seed)
    columns, spectra = 10**exponent * rng.normal(size=(n, 8)), rng.uniform(0.1, 1, (2, 8))
    columns[:, 2:4] = columns[:, :2]
    found = expected_variances(columns, columns[:, 0], np.arange(8) // 2, spectra, 0.1)
    assert ((found >= 0) & (found <= spectra.max(0) * (1 + 1e-12))).all()


def contended(model, active, doubtful):
    shared = np.zeros(SHARED)
    shared[[DENSE, JOINT]] = -0.5
    state = State(np.array(active, dtype=int), np.zeros((len(active), OWN)), shared)
    setting, states = with_contenders(model.belief._setting, [state], doubtful)
    return model.belief._with(_setting=setting, _states=states)


def test_only_settled_groups_stay_and_true_features_lead_the_contenders():
    _, model = fitted(30)
    belief = contended(model, [7, 9, 8], np.arange(100) != 9)
    assert belief.patterns[0].nonzero().flatten().tolist() == [9]
    columns, deviations = belief._setting.terms.contenders
    variances = np.bincount(model.basis.column_groups[columns], deviations.square())
    assert set(np.argsort(-variances)[:2]) == {0, 1}
    assert variances[9] == 0


def test_the_belief_is_the_gaussian_process_with_the_contenders_term():
    pool, model = fitted(12)
    belief = contended(model, [7], np.full(100, True))
    # The draw's scales, at their medians but for the dense term's.
    dense = 1 / (1 / (H.dense[0] * np.exp(-0.5 * H.dense[1])) + 1 / H.most_dense)
    varying = 1 - np.exp(-H.dense_sharpness)
    unexplained = varying * dense + 0.8 * H.residual[0] + H.variance[0]
    columns, deviations = belief._setting.terms.contenders
    scores = (model.basis(pool) / model.basis.amplitudes)[:, columns].mul(deviations).numpy()
    Z = model.basis.coordinates(pool).numpy() / model.basis.spread
    K = np.exp(-H.dense_sharpness * cdist(Z, Z) ** 2 / 2) + scores @ scores.T
    K = 25 + 0.3 * unexplained / varying * K + 0.2 * H.residual[0] * np.eye(80)
    y = model.train_Y[:, 0].numpy()
    K *= y.var(ddof=1)
    gain = np.linalg.solve(K[:12, :12] + NOISE * np.eye(12), K[:12]).T

    at = belief.project(pool)
    assert at.mean[0].numpy() == pytest.approx(y.mean() + gain @ (y - y.mean()), abs=1e-6)
    assert at.covariance(at)[0].numpy() == pytest.approx(K - gain @ K[:12], abs=1e-6)


def test_without_data_the_contenders_hold_seven_tenths_of_the_unexplained_variance():
    _, deviations = contenders_of(*fitted(0))
    assert len(deviations) == 128
    varying = 1 - np.exp(-H.dense_sharpness)
    assert float(deviations.square().sum()) / varying == pytest.approx(0.7 / 0.3)


@pytest.mark.parametrize(
    "options",
    [
        {"features": 9},
        {"beta_counts": (1, 49)},
        {"prior_mean": torch.full((700,), 0.01)},
        {"prior_covariance": torch.ones(700)},
    ],
    ids=["few features", "own counts", "own mean", "own covariance"],
)
def test_there_are_no_contenders_with(options):
    assert contenders_of(*fitted(6, **options)) is None


@pytest.mark.parametrize(
    ("common", "rare", "expected"),
    [(10, 0, True), (9, 1, False), (12, 11, True), (12, 12, False), (80, 90, True)],
)
def test_ten_features_and_most_must_be_common_or_else_eighty(common, rare, expected):
    rng = np.random.default_rng(0)
    pool = torch.from_numpy(rng.random((400, common + rare)))
    pool[:, :rare] *= torch.from_numpy(rng.random((400, rare)) < 0.05)
    model = SparseAdditiveModel(pool[:4], pool[:4, -1:], basis=SplineBasis.from_pool(pool))
    assert (contenders_of(pool, model) is not None) == expected


@pytest.mark.parametrize(("settled", "expected"), [(49, True), (50, False), (100, False)])
def test_most_features_must_still_be_in_doubt(settled, expected):
    pool, model = fitted(6)
    model = model._with(model.belief._with(_frequencies=1.0 * (np.arange(100) < settled)))
    assert (contenders_of(pool, model) is not None) == expected


@pytest.mark.parametrize("interactions", [[(0, 1)], "auto"])
def test_categories_and_constants_contend_soundly_beside_interactions(interactions):
    pool, model = fitted(15)
    pool[:, 2], pool[:, 3] = torch.arange(80) % 7, 1.0
    basis = SplineBasis.from_pool(pool, categorical_features=[2], interactions=interactions)
    model = SparseAdditiveModel(pool[:15], model.train_Y, model.train_Yvar, basis=basis)
    left = model._with(model.belief.for_choosing(pool))
    assert left.belief._setting.terms.contenders is not None
    values = SparseKnowledgeGradient(model, pool, X_pending=pool[30:32])(pool[20:24, None]).numpy()
    assert values == pytest.approx(by_quadrature(left, pool, pool[20:24], pool[30:32], 1), abs=2e-6)


@pytest.mark.parametrize("knows_pool", [True, False])
@pytest.mark.parametrize(
    ("rows", "correlation", "expected"), [(300, 0.0, True), (300, 0.2, False), (63, 0.0, False)]
)
def test_the_alternatives_must_show_independent_features(knows_pool, rows, correlation, expected):
    covariance = correlation + (1 - correlation) * np.eye(100)
    pool = torch.from_numpy(
        np.random.default_rng(0).multivariate_normal([0] * 100, covariance, rows)
    )
    basis = SplineBasis.from_pool(pool) if knows_pool else None
    model = SparseAdditiveModel(pool[:20], pool[:20, :1], basis=basis)
    assert (contenders_of(pool, model) is not None) == expected


def test_gradients_pass_through_the_contenders():
    pool, model = fitted(10)
    acquisition = SparseKnowledgeGradient(model, pool)
    X = (0.1 + 0.8 * pool[20:21, None]).requires_grad_()
    step = 1e-6 * (pool[21] - 0.5)
    acquisition(X).backward()
    rise = acquisition(X.detach() + step) - acquisition(X.detach() - step)
    assert float((X.grad * step).sum()) == pytest.approx(float(rise) / 2, rel=1e-4)


def test_exact_measurements_are_not_worth_repeating():
    pool, model = fitted(12, noise=0.0)
    values = SparseKnowledgeGradient(model, pool)(pool[:, None])
    assert values[:12].max() < 1e-3 * values[12:].max()

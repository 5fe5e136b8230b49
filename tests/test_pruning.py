"""Groups drawn by chance stay in the posterior, and out of the knowledge gradient."""

import numpy as np
import pytest
import torch
from scipy.special import betaln
from scipy.stats import multivariate_normal

from botorch_sparsekg import LinearBasis, SparseAdditiveModel, SparseKnowledgeGradient, SplineBasis
from botorch_sparsekg._beliefs.evidence.pruning import in_doubt, pruned, without_strays
from botorch_sparsekg._beliefs.evidence.scales import DENSE, OWN, SHARED, State

from .dense import H, by_quadrature, dense_noise, prior_covariance
from .two_features import fitted


def state_of(*groups):
    shared = np.zeros(SHARED)
    shared[DENSE] = -1.0  # small, as in draws that have found the features
    return State(np.array(groups), np.zeros((len(groups), OWN)), shared)


def dense_log_posterior(model, state):
    y = ((model.train_Y - model.train_Y.mean()) / model.train_Y.std())[:, 0].numpy()
    K = prior_covariance(model.basis, model.train_X, *state) + dense_noise(model, state)
    p, size, inside = model.basis.num_features, len(state.active), H.concentration
    outside = inside * (p / H.expected_groups - 1)
    return multivariate_normal(cov=K).logpdf(y) + betaln(inside + size, outside + p - size)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("group", [1, 7])
def test_a_group_is_dropped_exactly_when_its_odds_by_dense_algebra_are_too_low(seed, group):
    _, model = fitted(15, seed=seed)
    state, problem = state_of(0, group), model.belief._setting.problem
    log_odds = dense_log_posterior(model, state) - dense_log_posterior(model, state_of(0))
    for margin, left in [(-1e-4, [0, group]), (1e-4, [0])]:
        assert pruned(problem, state, np.array([group]), log_odds + margin).active.tolist() == left


def test_a_true_group_stays_though_it_was_seldom_drawn_and_a_false_one_only_if_drawn_often():
    problem, frequencies = fitted(30)[1].belief._setting.problem, np.zeros(100)
    frequencies[9] = 0.9
    kept = without_strays(problem, state_of(7, 0, 8, 1, 9), in_doubt(problem, frequencies), -2.3)
    assert kept.active.tolist() == [0, 1, 9]


@pytest.mark.parametrize(
    "options",
    [
        {"features": 79},
        {"basis": lambda _: LinearBasis(range(100))},
        {"beta_counts": (1, 49)},
        {"update": "fusion"},
    ],
    ids=["few features", "no dense term", "counts of their own", "fusion"],
)
def test_nothing_is_dropped_with(options):
    pool, model = fitted(6, **options)
    belief = model.belief
    assert belief.patterns.any()
    assert belief.for_choosing(pool) is belief


@pytest.mark.parametrize(("rare", "dropped"), [(20, True), (21, False), (100, False)])
def test_rare_features_do_not_count_towards_the_eighty(rare, dropped):
    pool = torch.from_numpy(np.random.default_rng(0).random((200, 100)))
    pool[:, :rare] *= torch.arange(200)[:, None] % 20 == torch.arange(rare) % 20
    y = pool[:6].sum(1, keepdim=True)
    model = SparseAdditiveModel(pool[:6], y, basis=SplineBasis.from_pool(pool), num_patterns=32)
    left = model.belief.for_choosing(pool[:60])  # Too few alternatives for contenders.
    assert (left.patterns.sum() < model.patterns.sum()) == dropped


@pytest.mark.parametrize("rows", [60, 80], ids=["strays dropped", "contenders"])
def test_the_knowledge_gradient_is_that_of_the_patterns_left_and_the_posterior_keeps_them_all(rows):
    pool, model = fitted(6, rows=rows, num_patterns=32)
    drawn, mean = model.patterns, model.posterior(pool).mean
    left = model._with(model.belief.for_choosing(pool))
    assert left.patterns.sum() < drawn.sum()
    assert (left.patterns <= drawn).all()

    values = SparseKnowledgeGradient(model, pool)(pool[4:10, None]).numpy()
    assert values == pytest.approx(by_quadrature(left, pool, pool[4:10], pool[:0], 1), abs=2e-6)
    assert values != pytest.approx(by_quadrature(model, pool, pool[4:10], pool[:0], 1), abs=1e-4)
    assert torch.equal(model.patterns, drawn)
    assert torch.equal(model.posterior(pool).mean, mean)

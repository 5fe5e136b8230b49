"""Changes to a table that say nothing new leave the belief and the next choice as they are."""

import math

import numpy as np
import pytest
import torch

from botorch_sparsekg import LogSparseKnowledgeGradient, SparseAdditiveModel, SplineBasis
from botorch_sparsekg._beliefs.evidence.pairs import promising_pairs
from botorch_sparsekg._beliefs.evidence.scales import OWN, SHARED, State
from botorch_sparsekg._beliefs.evidence.starts import beams

ROWS, MEASURED = 120, 20
# With more than 32 groups, proposals depend on the order of the rows' hashes, and chains can part.
POOLS = {
    "narrow": lambda rng: rng.random((ROWS, 4)),
    "independent": lambda rng: rng.random((ROWS, 30)),
    "related": lambda rng: (
        rng.normal(size=(ROWS, 3)) @ rng.normal(size=(3, 30)) + rng.normal(size=(ROWS, 30))
    ),
    "skewed": lambda rng: rng.lognormal(size=(ROWS, 12)),
    "fingerprints": lambda rng: 1.0 * (rng.random((ROWS, 30)) < rng.uniform(0.08, 0.5, 30)),
}


def answers(pool, y, alternatives=None, interactions=()):
    """Inclusion probabilities, then the mean, variance and knowledge gradient of each row."""
    pool, y = torch.from_numpy(pool), torch.from_numpy(y)[:, None]
    alternatives = pool if alternatives is None else torch.from_numpy(alternatives)
    basis = SplineBasis.from_pool(alternatives, interactions=interactions)
    model = SparseAdditiveModel(pool[:MEASURED], y, torch.full_like(y, 0.25), basis=basis)
    posterior = model.posterior(pool)
    values = LogSparseKnowledgeGradient(model, alternatives)(pool[:, None]).exp()
    rows = torch.cat([posterior.mean[:, 0], posterior.variance[:, 0], values])
    return model.inclusion_probabilities[: pool.shape[1]].numpy(), rows.numpy()


def assert_unchanged(kind, changed, **options):
    gaps = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        pool = POOLS[kind](rng)
        y = pool[:MEASURED, :3] @ [2.0, -1.0, 0.5]
        y = y / y.std() + 0.5 * rng.normal(size=MEASURED)
        after, before = changed(pool, y, rng), answers(pool, y, **options)
        np.testing.assert_allclose(after[1], before[1], atol=1e-4)
        gaps.append(np.abs(after[0] - before[0]).max())
    # Inclusion probabilities come from far longer chains. Single-precision rounding, which varies
    # by processor, tips one of their draws in about one comparison of 500, so one seed may differ.
    assert np.median(gaps) < 1e-4, gaps


@pytest.mark.parametrize(
    ("kind", "interactions"), [*((kind, ()) for kind in POOLS), ("narrow", "auto")]
)
def test_constant_features_change_nothing(kind, interactions):
    def padded(pool, y, rng):
        varies = rng.permutation(3 * pool.shape[1]) < pool.shape[1]
        wide = np.tile(rng.integers(-1, 2, len(varies)), (ROWS, 1)).astype(float)
        wide[:, varies] = pool
        included, rows = answers(wide, y, interactions=interactions)
        assert not included[~varies].any()
        return included[varies], rows

    assert_unchanged(kind, padded, interactions=interactions)


@pytest.mark.parametrize("kind", POOLS)
def test_the_units_of_features_change_nothing(kind):
    def rescaled(pool, y, rng):
        shifts, scales = rng.normal(size=pool.shape[1]), 10.0 ** rng.integers(-9, 9, pool.shape[1])
        return answers((pool + 100 * shifts) * scales, y)

    assert_unchanged(kind, rescaled)


@pytest.mark.parametrize("kind", POOLS)
def test_the_order_of_the_pool_changes_nothing(kind):
    assert_unchanged(kind, lambda pool, y, rng: answers(pool, y, rng.permutation(pool)))


def problems_with_and_without_constants(seed):
    """Six of 30 features matter. The second problem has 600 constant ones after those."""
    rng = np.random.default_rng(seed)
    pool = torch.from_numpy(POOLS["independent"](rng))
    y = pool[:MEASURED, :6].sum(1, keepdim=True)
    for X in (pool, torch.cat([pool, torch.ones(ROWS, 600)], 1)):
        model = SparseAdditiveModel(X[:MEASURED], y, basis=SplineBasis.from_pool(X))
        yield model.belief._setting.problem


def test_constant_features_do_not_widen_the_beams():
    solved = 0
    for seed in range(8):
        plain, padded = (
            [set(state.active) for beam in beams(problem, False) for state, _ in beam()]
            for problem in problems_with_and_without_constants(seed)
        )
        assert padded == plain
        solved += set(range(6)) in plain
    assert 0 < solved < 8  # so that a wider beam has something left to find


def test_constant_features_take_no_prior_from_interactions():
    empty = State(np.zeros(0, np.int64), np.zeros((0, OWN)), np.zeros(SHARED))
    plain, padded = (
        promising_pairs(problem, empty, len(problem.patterns.odds))
        for problem in problems_with_and_without_constants(0)
    )
    assert padded == plain
    assert list(plain.values()) == pytest.approx([0.5 / math.comb(30, 2)] * 12)

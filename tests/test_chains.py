"""Which of the chains' draws count."""

import numpy as np
import pytest
import torch

from botorch_sparsekg import SparseAdditiveModel
from botorch_sparsekg._beliefs.evidence import scales, search
from botorch_sparsekg._beliefs.evidence.chain import Trace
from botorch_sparsekg.benchmarks._paper.problems import hidden_function


def trace(fits, size=1):
    count = len(fits)
    latents = np.zeros((count, size, scales.OWN)), np.zeros((count, scales.SHARED))
    active = np.tile(np.arange(size), (count, 1))
    return Trace(np.array(fits, float), np.full(count, size), active, *latents)


@pytest.fixture(scope="module")
def problem():
    X = torch.from_numpy(np.random.default_rng(0).random((4, 100)))
    return SparseAdditiveModel(X, X[:, :1]).belief._setting.problem


def hidden_group(seed, **options):
    """Whether each pattern of a fit holds the one large group, among many, that matters."""
    hidden = hidden_function("Trid", 1, np.random.default_rng(seed))
    noise = np.random.default_rng(seed).normal(size=35)
    y = torch.from_numpy(hidden.truth[:35] + noise)[:, None]
    options |= {"basis": hidden.basis, "prior_covariance": hidden.prior_variance, "seed": seed}
    model = SparseAdditiveModel(hidden.X[:35], y, torch.ones_like(y), **options)
    return model.patterns[:, hidden.active.argmax()]


@pytest.mark.parametrize(
    ("size", "fit", "kept"), [(1, -2.0, True), (1, -9.0, False), (5, 1.0, False)]
)
def test_a_chain_is_dropped_if_its_fit_and_prior_together_are_far_worse(problem, size, fit, kept):
    best, other = trace([0.0]), trace([fit], size)
    chains = search._unstranded(problem, [other, best])
    assert chains[0] is best
    assert len(chains) == 1 + kept


@pytest.mark.parametrize(
    ("fits", "kept"),
    [
        ([[0] * 8, [-50] * 6 + [-1, 0]], [[0] * 8, [-1, 0]]),
        ([[-50] * 8, [-50] * 4 + [0] * 4], [[0] * 4]),
        # Ordinary swings stay, as does a dip after a chain has arrived.
        ([[-6, 0, -20, 0, 0, 0, 0], [-5] * 7], [[-6, 0, -20, 0, 0, 0, 0], [-5] * 7]),
    ],
)
def test_a_chain_counts_from_when_it_came_near_the_best_end(problem, fits, kept):
    chains = search._since_arrival(problem, [trace(each) for each in fits])
    assert [chain.log_likelihoods.tolist() for chain in chains] == kept


def test_a_chain_that_starts_with_many_strays_but_fits_as_well_counts_in_whole(problem):
    plain, cluttered = trace([0] * 6), trace([0] * 6, size=12)
    gap = search._log_posteriors(problem, plain) - search._log_posteriors(problem, cluttered)
    assert gap.min() > 20
    assert [len(t.sizes) for t in search._since_arrival(problem, [plain, cluttered])] == [6, 6]


def test_no_pattern_lacks_a_group_that_the_data_insist_on():
    # In about one fit of twenty, the chain from the Lasso's support finds the group late.
    assert [seed for seed in range(100) if not hidden_group(seed).all()] == []


def test_the_best_chain_runs_on_where_too_few_draws_are_left(monkeypatch):
    monkeypatch.setattr(search, "_since_arrival", lambda _, traces: [t.since(-2) for t in traces])
    holds = hidden_group(0, num_patterns=32)
    assert len(holds) == 32
    assert holds.all()

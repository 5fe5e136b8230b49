"""The screen for features that act together, against an enumeration of its definition."""

from itertools import combinations

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from botorch_sparsekg import SparseAdditiveModel, SplineBasis
from botorch_sparsekg._beliefs.evidence import neighbours


def problem_of(X, y, categorical=()):
    X = torch.from_numpy(X)
    basis = SplineBasis.from_pool(X, categorical_features=categorical)
    model = SparseAdditiveModel(X, torch.from_numpy(y)[:, None], basis=basis)
    return model.belief._setting.problem


def mean_gap(design, y, members):
    weights, gaps = [], []
    for a, b in combinations(range(len(y)), 2):
        weight = 1.0
        for feature in members:
            z = design.coordinates[slice(*design.coordinate_starts[feature : feature + 2])]
            share = np.sum((z[:, a] - z[:, b]) ** 2) / neighbours._REACH
            weight *= (1 - share) ** (8 if len(members) == 2 else 4) * (share < 0.9)
        weights.append(weight)
        gaps.append(abs(y[a] - y[b]))
    return np.average([*gaps, np.mean(gaps)], weights=[*weights, 1.0])


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_the_sets_are_those_with_the_least_mean_gap(seed, d):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.permutation(14) % 3, rng.random((14, d - 1))]
    problem = problem_of(X, rng.normal(size=14), categorical=[0])
    design, y = problem.design, problem.outcomes.unknown_mean
    sets = neighbours.acting_together(design, y, np.arange(d))
    assert len({frozenset(members) for members in sets}) == len(sets)
    for size, count in ((2, neighbours._PAIRS), (3, neighbours._TRIPLES)):
        expected = sorted(mean_gap(design, y, each) for each in combinations(range(d), size))
        ours = [mean_gap(design, y, members) for members in sets if len(members) == size]
        assert ours == pytest.approx(expected[:count], rel=1e-4)


def test_too_many_features_are_cut_to_those_that_look_best_alone(monkeypatch):
    monkeypatch.setattr(neighbours, "_MOST_FEATURES", 10)
    X = np.random.default_rng(0).random((60, 40))
    problem = problem_of(X, X[:, 23] * X[:, 38])
    sets = neighbours.acting_together(problem.design, problem.outcomes.unknown_mean, np.arange(40))
    assert set(sets[0]) == {23, 38}
    assert len(set(np.concatenate(sets))) <= 10

import numpy as np
import torch
from ax.core.search_space import SearchSpaceDigest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, minimize

from botorch_sparsekg.ax._region import Region
from botorch_sparsekg.ax._search import FINE, climb


def box(count, **discrete):
    return SearchSpaceDigest([f"x{j}" for j in range(count)], [(0.0, 2.0)] * count, **discrete)


@given(st.integers(0, 10**6), st.booleans())
def test_the_climb_reaches_scipys_optimum_on_a_budget(seed, exact):
    rng = np.random.default_rng(seed)
    target, A, b = rng.uniform(-0.5, 2.5, 4), rng.uniform(0.5, 2, (1, 4)), np.array([[2.0]])
    region = Region(box(4), None, (A, b)) if exact else Region(box(4), (A, b))

    def score(X):
        return -(X - torch.from_numpy(target)).square().sum(-1)

    x = climb(score, region.sample(4, seed)[0], range(4), region, rng, radii=FINE)
    reference = minimize(
        lambda x: ((x - target) ** 2).sum(),
        np.zeros(4),
        bounds=[(0, 2)] * 4,
        constraints=LinearConstraint(A, 2.0 if exact else -np.inf, 2.0),
    )
    assert region.allows(x)
    assert ((x >= 0) & (x <= 2)).all()
    assert score(x) > -reference.fun - 0.05


def test_one_sweep_finds_the_best_levels_of_an_additive_score_and_leaves_the_rest():
    levels = {0: [0.0, 0.001, 0.002, 2.0], 1: np.linspace(0, 2, 50).tolist()}
    region = Region(box(3, discrete_choices=levels, categorical_features=[1]))

    def score(X):
        return (X[:, 0] == 0.001).double() + (X[:, 1] == levels[1][37])

    for seed in range(5):
        start = torch.tensor([2.0, 0.0, 0.7], dtype=torch.float64)
        x = climb(score, start, [0, 1], region, np.random.default_rng(seed), radii=[1.0])
        assert x.tolist() == [0.001, levels[1][37], 0.7]

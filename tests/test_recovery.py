"""What the default model finds in data whose truth is known."""

import numpy as np
import pytest
import torch

from botorch_sparsekg import LinearBasis, SparseAdditiveModel, SplineBasis


def draw(seed, rows, d):
    rng = np.random.default_rng(seed)
    return torch.from_numpy(rng.random((rows, d))), torch.from_numpy(rng.normal(size=rows))


def four_features(X):
    a, b, c, d = X[:, [3, 50, 120, 299]].T
    return 2 * torch.sin(2 * torch.pi * a) + 12 * (b - 0.5) ** 2 + 3 * torch.exp(-3 * c) + 3 * d


def found(model):
    chosen = (model.inclusion_probabilities > 0.5).nonzero()[:, 0]
    return {model.groups[group] for group in chosen}


@pytest.mark.parametrize("known", [True, False])
def test_finds_four_features_of_300_with_honest_intervals(known):
    active, false, coverage = {(3,), (50,), (120,), (299,)}, [], []
    for seed in range(6):
        pool, noise = draw(seed, 400, 300)
        truth = four_features(pool)
        model = SparseAdditiveModel(
            pool[:100],
            (truth + 0.5 * noise)[:100, None],
            torch.full((100, 1), 0.25) if known else None,
            basis=SplineBasis.from_pool(pool),
        )
        assert found(model) >= active
        false.append(len(found(model) - active))
        posterior = model.posterior(pool)
        errors = (posterior.mean[:, 0] - truth).abs() / posterior.variance[:, 0].sqrt()
        coverage.append((errors < 1.96).double().mean())
    assert np.mean(false) <= 0.5
    assert 0.88 <= np.mean(coverage) < 1


@pytest.mark.parametrize(("d", "known"), [(300, True), (300, False), (3, False)])
def test_reports_no_features_in_pure_noise(d, known):
    counts = []
    for seed in range(8):
        X, noise = draw(seed, 100, d)
        model = SparseAdditiveModel(X, noise[:, None], torch.ones(100, 1) if known else None)
        counts.append(len(found(model)))
    assert np.mean(counts) <= 0.5


@pytest.mark.parametrize("seed", range(4))
def test_with_few_features_and_no_noise_every_one_that_matters_is_found(seed):
    X, _ = draw(seed, 30, 4)
    y = 4 * X[:, 0] - 6 * (X[:, 1] - 0.4) ** 2 + 2 * (X[:, 2] > 0.5)
    X[:, 2] = X[:, 2] > 0.5
    assert found(SparseAdditiveModel(X, y[:, None], seed=seed)) == {(0,), (1,), (2,)}


@pytest.mark.parametrize("seed", range(3))
def test_auto_finds_a_pair_without_main_effects_among_100_features(seed):
    X, noise = draw(seed, 100, 100)
    y = 12 * (X[:, 17] - 0.5) * (X[:, 62] - 0.5) + 3 * X[:, 5] + 0.2 * noise
    model = SparseAdditiveModel(
        X,
        y[:, None],
        basis=SplineBasis(torch.tensor([[0.0], [1.0]]).expand(2, 100), interactions="auto"),
    )
    assert found(model) == {(5,), (17, 62)}
    assert len(model.groups) < 200


@pytest.mark.parametrize(
    ("truth", "features"),
    [
        (lambda x, y, z: 12 * (x - 0.5) * (y - 0.5), {7, 31}),
        (lambda x, y, z: torch.sin(6 * (x + y)), {7, 31}),
        (lambda x, y, z: 8 * (x - 0.5) * (y - 0.5) + 2 * z, {7, 31, 64}),
    ],
    ids=["product", "ridge", "product and line"],
)
@pytest.mark.parametrize("counts", [None, {7: (99, 1)}], ids=["no hint", "one known"])
def test_finds_features_that_only_act_together_among_100(truth, features, counts):
    for seed in range(3):
        X, noise = draw(seed, 50, 100)
        y = truth(*X[:, [7, 31, 64]].T) + 0.05 * noise
        model = SparseAdditiveModel(X, y[:, None], beta_counts=counts)
        assert found(model) == {(feature,) for feature in features}


@pytest.mark.parametrize("sign", [1, -1])
def test_effects_that_multiply_are_found_and_their_curves_are_in_the_users_units(sign):
    pool, noise = draw(0, 400, 100)
    rates = torch.tensor([2.0, -1.8, 1.6, 1.4], dtype=torch.float64)
    truth = sign * 100 * torch.exp((pool[:, :4] - 0.5) @ rates)
    model = SparseAdditiveModel(pool[:60], (truth + 5 * noise)[:60, None])
    assert found(model) == {(0,), (1,), (2,), (3,)}
    assert sign * model.belief._gaussians.bends.sum() > 0
    error = model.posterior(pool).mean[:, 0] - truth
    assert error.std() < 0.35 * truth.std()

    u, averages = torch.linspace(0.05, 0.95, 9, dtype=torch.float64), (rates / 2).sinh() * 2 / rates
    curve = sign * 100 * averages.prod() * (torch.exp(rates[0] * (u - 0.5)) / averages[0] - 1)
    assert (model.component(0, u)[0] - curve).abs().max() < 0.25 * curve.abs().max()


def test_finds_the_groups_of_a_linear_model_whatever_the_columns_units():
    X, noise = draw(0, 60, 40)
    y = (X[:, 1::10].sum(1) - X[:, 7::10].sum(1) + 0.1 * noise)[:, None]
    basis = LinearBasis(torch.arange(40) % 10)
    model = SparseAdditiveModel(1e3 + X * torch.logspace(-3, 3, 40), y, basis=basis)
    assert found(model) == {(1, 11, 21, 31), (7, 17, 27, 37)}


def test_a_large_data_set_shows_a_feature_too_weak_for_its_first_rows():
    X, noise = draw(0, 700, 20)
    y = 3 * X[:, 0] + 0.45 * X[:, 1] + 0.5 * noise
    assert SparseAdditiveModel(X[:100], y[:100, None]).inclusion_probabilities[1] < 0.5
    assert SparseAdditiveModel(X, y[:, None]).inclusion_probabilities[:2].tolist() == [1, 1]


@pytest.mark.parametrize("interactions", [(), [(0, 1)]])
def test_curves_and_surfaces_match_the_truth_in_the_users_units(interactions):
    U, noise = draw(1, 150, 6)
    a, b = U[:, 0] - 0.5, U[:, 1] - 0.5
    y = 500 + 100 * torch.sin(2 * torch.pi * a) + 600 * a * b + 5 * noise
    basis = SplineBasis(torch.tensor([[20.0] * 6, [80.0] * 6]), interactions=interactions)
    model = SparseAdditiveModel(20 + 60 * U, y[:, None], basis=basis)

    u = torch.linspace(0.05, 0.95, 9, dtype=torch.float64)
    grid = torch.cartesian_prod(u, u)
    for features, values, truth in [
        (0, u, 100 * torch.sin(2 * torch.pi * (u - 0.5))),
        (4, u, 0 * u),
        ((0, 1), grid, 600 * (grid - 0.5).prod(1)),
    ]:
        mean, sd = model.component(features, 20 + 60 * values)
        assert sd.max() < 10
        assert ((mean - truth).abs() < 4 * sd + 1).all()


def test_drawn_functions_scatter_around_the_truth_and_name_their_features():
    X, noise = draw(0, 60, 10)
    model = SparseAdditiveModel(X, (4 * X[:, 2] + 8 * X[:, 2] * X[:, 7] + 0.1 * noise)[:, None])
    draws, new = model.belief.draw(4, torch.Generator().manual_seed(0)), draw(1, 200, 10)[0]
    assert draws.features[:, [2, 7]].all()
    for index in range(4):
        error = draws.evaluate(index, new) - 4 * new[:, 2] - 8 * new[:, 2] * new[:, 7]
        assert 1e-3 < error.std() < 0.5


def test_beta_counts_can_force_a_feature_in_or_out():
    X, noise = draw(0, 12, 20)
    counts = {4: (1e6, 1), 0: (1, 1e9)}
    model = SparseAdditiveModel(X, (X[:, 0] + 0.2 * noise)[:, None], beta_counts=counts)
    assert model.inclusion_probabilities[[4, 0]].tolist() == [1, 0]


def test_a_guessed_curve_is_the_prediction_before_any_data():
    basis = SplineBasis(torch.tensor([[0.0, 0.0], [1.0, 1.0]]))
    guess = basis.coefficients_of({1: lambda x: 9 * x**2})
    model = SparseAdditiveModel(
        torch.empty(0, 2), torch.empty(0, 1), basis=basis, prior_mean=guess, beta_counts=(1e9, 1)
    )
    x = torch.linspace(0, 1, 5, dtype=torch.float64)
    torch.testing.assert_close(model.posterior(torch.stack([x, x], 1)).mean[:, 0], 9 * x**2 - 3)
    torch.testing.assert_close(model.component(1, x)[0], 9 * x**2 - 3)


def test_a_sure_guess_that_dwarfs_the_outcomes_spread_is_kept():
    basis = SplineBasis(torch.tensor([[-4.0], [0.0]]))
    model = SparseAdditiveModel(
        torch.tensor([[-4.0], [0.0]]),
        torch.tensor([[0.0], [0.1]]),
        torch.full((2, 1), 0.01),
        basis=basis,
        prior_mean=basis.coefficients_of({0: lambda x: -2.5 * (x + 2) ** 2}),
        prior_covariance=0.01,
        beta_counts=(999, 1),
    )
    assert model.inclusion_probabilities > 0.95
    assert float(model.posterior(torch.tensor([[-2.0]])).mean) == pytest.approx(10, abs=0.3)

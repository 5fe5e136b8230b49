import numpy as np
import pytest
import torch

from botorch_sparsekg import LinearBasis, SparseAdditiveModel, SplineBasis, plots
from botorch_sparsekg._tables import Column

COLUMNS = ["heat", Column("dose", log10=True), Column("base", ("A", "B", "<b>$C$")), "idle", "twin"]
LEVELS = np.array([-1.0, 0.0, 2.0])
NOISE = 0.1


@pytest.fixture(scope="module")
def pool():
    X = np.random.default_rng(0).uniform(-1, 1, (300, 5))
    X[:, 2] = np.arange(300) % 3
    X[:, 4] = 5 - 2 * X[:, 3]
    return torch.from_numpy(X)


@pytest.fixture(scope="module")
def model(pool):
    X = pool[:80].numpy()
    y = 3 * X[:, 0] ** 2 + 2 * X[:, 0] * X[:, 1] + X[:, 1] + LEVELS[X[:, 2].astype(int)]
    y += np.random.default_rng(1).normal(0, NOISE, len(y))
    basis = SplineBasis.from_pool(pool, categorical_features=[2], interactions=[(0, 1)])
    return SparseAdditiveModel(pool[:80], torch.from_numpy(y)[:, None], basis=basis)


def remarks(figure):
    return {figure.layout.yaxis.ticktext[int(a.y)]: a.text for a in figure.layout.annotations}


def test_inclusion_ranks_the_true_terms_first_under_their_names(model, pool):
    figure = plots.inclusion(model, COLUMNS, pool, top=4)
    assert set(figure.layout.yaxis.ticktext) == {"heat", "dose", "base", "heat × dose"}
    assert list(figure.data[0].x) == sorted(model.inclusion_probabilities.tolist())[::-1][:4]


def test_inclusion_names_columns_that_are_collinear_in_the_pool(model, pool):
    shown = remarks(plots.inclusion(model, COLUMNS, pool))
    assert "cannot be told apart from twin in any row" in shown["idle"]
    assert set(shown) == {"idle", "twin"}


def test_inclusion_tells_twins_so_far_from_twins_for_good():
    level = torch.arange(24.0) % 3
    relabelled = torch.tensor([5.0, -1.0, 2.0])[level.long()]
    pool = torch.stack([level, relabelled, torch.where(torch.arange(24) < 12, level, 7)], 1)
    model = SparseAdditiveModel(pool[:12], level[:12, None], basis=SplineBasis.from_pool(pool))
    assert remarks(plots.inclusion(model, "abc", pool))["a"].endswith(
        "from b in any row, or from c so far"
    )


def test_columns_that_part_only_in_the_last_row_of_a_large_pool_are_no_twins_for_good():
    level = torch.arange(900.0) % 3
    pool = torch.tensor([[0.0, 5.0, 5.0], [1.0, -1.0, -1.0], [2.0, 2.0, 2.0]])[level.long()]
    pool[-1, 2] = 5.0
    model = SparseAdditiveModel(pool[:12], level[:12, None], basis=SplineBasis.from_pool(pool))
    assert remarks(plots.inclusion(model, "abc", pool))["a"].endswith(
        "from b in any row, or from c so far"
    )


def test_a_curve_follows_the_truth_and_its_points_scatter_like_the_noise(model, pool):
    band, points, curve = plots.components(model, COLUMNS, pool, features=["HEAT"]).data
    x = np.array(curve.x)
    truth = 3 * x**2 - 3 * pool[:, 0].square().mean().item()
    assert np.abs(curve.y - truth).max() < 0.35
    upper, lower = np.array(band.y[: len(x)]), np.array(band.y[len(x) :])[::-1]
    sd = model.component(0, torch.from_numpy(x))[1].numpy()
    np.testing.assert_allclose(upper - lower, 2 * 1.96 * sd, atol=1e-8)
    assert NOISE / 2 < np.std(points.y - np.interp(points.x, x, curve.y)) < 2 * NOISE


def test_a_logarithmic_feature_is_shown_in_the_users_units(model, pool):
    figure = plots.components(model, COLUMNS, pool, features=[1])
    assert figure.layout.xaxis.type == "log"
    np.testing.assert_allclose(figure.data[1].x, 10 ** pool[:80, 1])


def test_levels_are_named_and_markup_in_a_name_stays_text(model):
    figure = plots.components(model, COLUMNS, features="base")
    assert figure.layout.xaxis.ticktext == ("A", "B", "&lt;b&gt;&#36;C&#36;")
    np.testing.assert_allclose(figure.data[1].y, LEVELS - LEVELS.mean(), atol=0.1)


@pytest.mark.parametrize("pair", [("heat", "dose"), ("dose", "heat")])
def test_the_surface_is_the_joint_effect_in_either_orientation(model, pool, pair):
    surface = plots.interaction(model, pair, COLUMNS, pool).data[0]
    at = dict(zip(pair, np.meshgrid(surface.x, surface.y), strict=True))
    heat, dose = at["heat"], np.log10(at["dose"])
    assert np.std(surface.z - (3 * heat**2 + 2 * heat * dose + dose)) < 0.15


def test_a_surface_can_cross_a_category_with_a_number(model, pool):
    z = np.array(plots.interaction(model, (0, 2), COLUMNS, pool).data[0].z)
    np.testing.assert_allclose(z.mean(1) - z.mean(), LEVELS - LEVELS.mean(), atol=0.15)


@pytest.mark.parametrize("rows", [0, 30])
@pytest.mark.parametrize("update", ["evidence", "fusion"])
@pytest.mark.parametrize("basis", [None, LinearBasis([0, 1, 2, 2, 3])], ids=["spline", "linear"])
def test_every_kind_of_model_plots_without_names_or_pool(pool, rows, update, basis):
    X = pool[:rows]
    model = SparseAdditiveModel(X, 3 * X[:, :1], basis=basis, update=update)
    assert "x0" in plots.inclusion(model).layout.yaxis.ticktext
    assert all(np.isfinite(trace.y).all() for trace in plots.components(model).data)
    assert np.isfinite(plots.interaction(model, (0, 1)).data[0].z).all()


def test_progress_follows_the_best_in_either_direction():
    assert plots.progress([2, 1, 3]).data[1].y == (2, 2, 3)
    assert plots.progress(torch.tensor([[2], [1], [3]]), minimize=True).data[1].y == (2, 1, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: plots.inclusion(model, ["a"]), "5 features"),
        (lambda model: plots.inclusion(model, pool=torch.zeros(3, 2)), "pool must have shape"),
        (lambda model: plots.components(model, COLUMNS, features=["haet"]), "Did you mean 'heat'"),
        (lambda model: plots.interaction(model, (1, 1)), "two different features"),
        (lambda model: plots.interaction(model, (1, 9)), "from 0 to 4"),
        (lambda model: plots.progress(torch.zeros(3, 2)), "n or n x 1"),
    ],
)
def test_bad_arguments_are_named(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)

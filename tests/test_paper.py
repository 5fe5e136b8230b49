import io
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import norm

from botorch_sparsekg import SparseAdditiveModel, SparseKnowledgeGradient
from botorch_sparsekg.benchmarks.__main__ import main
from botorch_sparsekg.benchmarks._paper import problems, rates
from botorch_sparsekg.benchmarks._paper.policies import KGLin, Policy
from botorch_sparsekg.benchmarks._paper.replay import replay, score


def rng(seed=0):
    return np.random.default_rng(seed)


def gain_by_quadrature(a, b):
    z = np.linspace(-9, 9, 20_001)
    return np.trapezoid(((a - a.max())[:, None] + b[:, None] * z).max(0) * norm.pdf(z), z)


@pytest.mark.parametrize(
    ("function", "point", "minimum"),
    [
        (problems.matyas, [0, 0], 0),
        (problems.trid, [6, 10, 12, 12, 10, 6], -50),
        (problems.bohachevsky, [0, 0], 0),
        (problems.six_hump_camel, [0.0898, -0.7126], -1.0316),
    ],
)
def test_the_test_functions_have_their_known_minima(function, point, minimum):
    point = np.array(point, dtype=float)
    assert function(point) == pytest.approx(minimum, abs=1e-4)
    assert function(point[:, None] + rng().normal(size=(len(point), 999))).min() > minimum


@pytest.mark.parametrize("name", problems.TEST_FUNCTIONS)
def test_each_hidden_function_is_one_group_of_its_basis_with_a_range_of_100(name):
    problem = problems.hidden_function(name, 1.0, rng())
    columns = problem.X.numpy()[:, problem.active[problem.basis.column_groups]]
    design = np.column_stack([columns, np.ones(100)])
    assert design @ np.linalg.lstsq(design, problem.truth)[0] == pytest.approx(
        problem.truth, abs=0.01
    )
    assert problem.active.sum() == 1
    assert np.ptp(problem.truth) == pytest.approx(100)


def test_the_linear_problems_noise_is_a_share_of_its_expected_range():
    drawn = [problems.sparse_linear(30, rng(seed)) for seed in range(200)]
    expected = np.mean([np.ptp(problem.truth) for problem in drawn])
    assert drawn[0].noise_sd == pytest.approx(0.3 * expected, rel=0.03)


def test_kglin_is_bayesian_linear_regression_with_an_exact_knowledge_gradient():
    problem, rows = problems.sparse_linear(5, rng()), [3, 8, 8, 40, 77, 12]
    y, noise = problem.truth[rows] + rng(1).normal(size=6), problem.noise_sd**2
    learner = KGLin(problem, Policy("kglin"))
    learner.observe(rows, y.tolist())

    X = np.column_stack([problem.X, np.ones(100)])
    prior = np.diag([1 / problem.prior_variance] * 100 + [0])
    covariance = np.linalg.inv(prior + X[rows].T @ X[rows] / noise)
    mean, joint = covariance @ X[rows].T @ y / noise, X @ covariance @ X.T
    assert learner.means() == pytest.approx(X @ mean, abs=1e-3)
    assert learner.component((7,), torch.ones(1, 1).double()).item() == pytest.approx(
        mean[7], abs=1e-4
    )
    for row in (0, 8, 50):
        expected = gain_by_quadrature(X @ mean, joint[row] / np.sqrt(noise + joint[row, row]))
        assert learner.log_values()[row].exp().item() == pytest.approx(expected, rel=1e-3, abs=1e-9)


def test_fusions_knowledge_gradient_is_the_papers_average_over_patterns():
    problem = problems.sparse_linear(5, rng())
    X, Y = problem.X[:30], torch.from_numpy(problem.truth[:8, None])
    model = SparseAdditiveModel(X[:8], Y, 0 * Y + 400, basis=problem.basis, update="fusion")
    projection = model.belief.project(X)
    means, covariances = projection.mean.numpy(), projection.covariance(projection).numpy()
    for row in (1, 20):
        slopes = covariances[:, row] / np.sqrt(400 + covariances[:, row, row, None])
        expected = model.pattern_weights.numpy() @ list(map(gain_by_quadrature, means, slopes))
        value = SparseKnowledgeGradient(model, X)(X[row].view(1, 1, -1))
        assert value.item() == pytest.approx(expected, rel=1e-3)


def test_policies_share_their_random_rows_and_their_noise():
    problem = problems.sparse_linear(30, rng())
    (first,) = replay(problem, Policy("exploration"), [6], seed=4)
    (second,) = replay(problem, Policy("evidence", starts=6), [6], seed=4)
    assert torch.equal(first.model.train_Y, second.model.train_Y)
    assert not np.isin(first.model.train_Y, problem.truth).any()


@pytest.mark.parametrize("kind", ["evidence", "fusion", "kglin"])
def test_the_knowledge_gradient_nears_the_best_alternative_of_the_linear_problem(kind):
    costs = score(partial(problems.sparse_linear, 5), Policy(kind), [2, 60], seed=1000)["cost"]
    assert costs[1] < 5 < costs[0]


@pytest.mark.parametrize("theorem", [1, 2])
def test_the_estimation_error_falls_as_rows_are_added(theorem):
    few, many = rates.errors(theorem, [60, 300], seed=0)["error"]
    assert 0 < many < few / 2


def test_the_command_reports_draws_and_resumes(tmp_path, monkeypatch):
    command = ["paper", "--quick", "--results", str(tmp_path), "--replications", "1"]
    main([*command, "--policies", "kglin"])
    kept = {path: path.read_text() for path in tmp_path.rglob("*.json")}
    damaged = next(path for path in kept if "linear" in path.parts)
    damaged.write_text("{")
    main([*command, "--experiments", "linear", "penalty", "components", "rates"])
    redirected = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)  # as on Windows
    monkeypatch.setattr(sys, "stdout", redirected)
    main([*command, "--saved"])

    printed = redirected.buffer.getvalue().decode()
    assert all(text in printed for text in ("Evidence − KGLin", "Six-hump camel", "Theorem 2"))
    assert "cost" in damaged.read_text()
    assert all(path.read_text() == text for path, text in kept.items() if path != damaged)
    assert len([path for path in tmp_path.rglob("*.png") if path.stat().st_size > 10_000]) == 2


def test_the_homotopy_command_counts_repairs_on_a_table(tmp_path, capsys):
    pd.DataFrame(rng().integers(3, size=(30, 6))).add_prefix("x").to_csv(
        tmp_path / "t.csv", index=False
    )
    main(["homotopy", str(tmp_path / "t.csv"), "--quick", "--seeds", "2", "--steps", "20"])
    last = capsys.readouterr().out.splitlines()[-1]
    assert [cell.strip() for cell in last.split("|")[1:6]] == ["t.csv", "5", "10", "40", "0"]


@pytest.mark.parametrize(
    "arguments",
    [["paper", "--replications", "0"], ["paper", "--saved"], ["homotopy", "absent.csv"]],
)
def test_commands_refuse_what_they_cannot_do(arguments, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit):
        main(arguments)
    assert "error: " in capsys.readouterr().err

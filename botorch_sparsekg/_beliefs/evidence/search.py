"""The plan of a pattern search: where it starts, how long it runs, and on which rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._bases import Basis, SplineBasis
from botorch_sparsekg._beliefs.base import Observations
from botorch_sparsekg._beliefs.evidence.chain import Trace, run_chain
from botorch_sparsekg._beliefs.evidence.pairs import promising_pairs
from botorch_sparsekg._beliefs.evidence.problem import Problem, build_problem
from botorch_sparsekg._beliefs.evidence.replicates import outcome_units, replicates
from botorch_sparsekg._beliefs.evidence.scales import OWN, SHARED, Hyperprior, State
from botorch_sparsekg._beliefs.evidence.terms import Terms
from botorch_sparsekg._beliefs.lasso_path import LassoPath
from botorch_sparsekg._beliefs.prior import Prior

_PILOT_ROWS = 200  # larger data is first searched on this many rows, then on three times more...
_PAIR_ROUNDS = 3


@dataclass(frozen=True)
class Setting:
    """A basis, a prior and data, ready for the chain."""

    basis: Basis
    prior: Prior
    terms: Terms
    problem: Problem
    X: Tensor  # the distinct rows
    units: tuple[float, float]

    @classmethod
    def build(
        cls,
        basis: Basis,
        prior: Prior,
        hyperprior: Hyperprior,
        data: Observations,
        units: tuple[float, float],
    ) -> Self:
        X, outcomes = replicates(data, *units)
        terms = Terms.build(basis, prior, X, units[1])
        return cls(basis, prior, terms, build_problem(terms, X, outcomes, hyperprior), X, units)

    def on(self, data: Observations) -> Self:
        return self.build(self.basis, self.prior, self.problem.hyperprior, data, self.units)


def search(
    path: LassoPath, prior: Prior, hyperprior: Hyperprior, seed: int, sweeps: int | None
) -> tuple[Setting, Trace]:
    """Draws from the posterior over patterns and scales, after burn-in."""
    data = path.data
    rng = np.random.default_rng([seed, len(data)])
    setting = Setting.build(path.basis, prior, hyperprior, data, outcome_units(data))
    state = _start(path, setting)

    # A step costs n³, so the long walk to the right region is made on fewer rows.
    rows, shuffled = _PILOT_ROWS, torch.from_numpy(rng.permutation(len(setting.X)))
    while 1.5 * rows < len(setting.X):
        chosen = shuffled[:rows]
        outcomes = setting.problem.outcomes
        subset = type(outcomes)(*(values[chosen.numpy()] for values in outcomes))
        pilot = build_problem(setting.terms, setting.X[chosen], subset, hyperprior)
        state = run_chain(pilot, state, _sweeps(pilot), rng).state(-1)
        rows *= 3

    sweeps = sweeps or _sweeps(setting.problem)
    if isinstance(path.basis, SplineBasis) and path.basis.finds_interactions and len(data) > 3:
        pairs: dict[tuple[int, int], float] = {}
        for _ in range(_PAIR_ROUNDS):
            state = run_chain(setting.problem, state, max(sweeps // 3, 1), rng).state(-1)
            # New pairs go at the end, so the state's group numbers stay valid.
            for pair, chance in promising_pairs(
                setting.problem, state, path.basis.num_features
            ).items():
                pairs[pair] = max(chance, pairs.get(pair, 0.0))
            basis = path.basis.with_interactions(pairs)
            extended = _with_pairs(prior, basis, list(pairs.values()))
            setting = Setting.build(basis, extended, hyperprior, data, setting.units)
    trace = run_chain(setting.problem, state, sweeps, rng)
    return setting, Trace(*(values[sweeps // 4 :] for values in trace))


def _start(path: LassoPath, setting: Setting) -> State:
    """The Lasso's largest groups, after any that the prior favours."""
    sizes = path.group_sizes().numpy()
    # Rounded, so that the start does not depend on the route by which the Lasso got here.
    sizes = (sizes / (sizes.max() or 1.0)).round(2)
    odds = setting.problem.patterns.odds
    sizes = np.where(odds > 1, 2.0, sizes * (odds > 0))
    ranked = np.argsort(-sizes, kind="stable")[: max(len(setting.X) // 4, (odds > 1).sum())]
    active = ranked[sizes[ranked] > 0]
    return State(active, np.zeros((len(active), OWN)), np.zeros(SHARED))


def _sweeps(problem: Problem) -> int:
    """More for more groups, up to a budget of arithmetic."""
    n, p = problem.design.columns.shape[1], len(problem.patterns.shares)
    wanted = 200 * max(p / 100, 0.05) ** 0.35
    cost = n**3 + 200 * n**2 + 1
    return int(max(min(wanted, 1e10 / cost), 20))


def _with_pairs(prior: Prior, basis: Basis, chances: list[float]) -> Prior:
    inside = torch.tensor(chances, dtype=torch.float64)
    counts = torch.cat([prior.beta_counts, torch.stack([inside, 1 - inside], 1)])
    mean = prior.mean
    if mean is not None:
        mean = torch.nn.functional.pad(mean, (0, len(basis.column_groups) - len(mean)))
    return Prior(mean, None, counts)

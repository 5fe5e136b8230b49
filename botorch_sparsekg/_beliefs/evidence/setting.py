"""A basis, a prior and data, made ready for the search."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from botorch_sparsekg._bases import Basis, SplineBasis
from botorch_sparsekg._beliefs.base import Observations
from botorch_sparsekg._beliefs.evidence.problem import Problem, build_problem
from botorch_sparsekg._beliefs.evidence.replicates import Replicates, outcome_units, replicates
from botorch_sparsekg._beliefs.evidence.scales import Hyperprior
from botorch_sparsekg._beliefs.evidence.terms import Terms
from botorch_sparsekg._beliefs.prior import Prior


@dataclass(frozen=True)
class Setting:
    basis: Basis
    prior: Prior
    terms: Terms
    problem: Problem
    X: Tensor  # the distinct rows
    units: tuple[float, float]  # the outcomes' centre and scale

    @classmethod
    def build(
        cls,
        basis: Basis,
        prior: Prior,
        hyperprior: Hyperprior,
        data: Observations,
        units: tuple[float, float] | None = None,
    ) -> Self:
        units = units or outcome_units(data)
        X, outcomes = replicates(data, *units)
        terms = Terms.build(basis, prior, hyperprior, X, units[1])
        return cls(basis, prior, terms, build_problem(terms, X, outcomes, hyperprior), X, units)

    @classmethod
    def with_pairs(
        cls,
        basis: SplineBasis,
        prior: Prior,
        hyperprior: Hyperprior,
        data: Observations,
        pairs: dict[tuple[int, int], float],
    ) -> Self:
        """With a group for each pair, which is in with the given prior probability."""
        basis = basis.with_interactions(pairs)
        inside = torch.tensor(list(pairs.values()), dtype=torch.float64)
        counts = torch.cat([prior.beta_counts, torch.stack([inside, 1 - inside], 1)])
        mean = prior.mean
        if mean is not None:
            mean = torch.nn.functional.pad(mean, (0, len(basis.column_groups) - len(mean)))
        return cls.build(basis, Prior(mean, None, counts), hyperprior, data)

    def on(self, data: Observations) -> Self:
        """On other data, in the same units, so that the states of a search keep their meaning."""
        return self.build(self.basis, self.prior, self.problem.hyperprior, data, self.units)

    def subset(self, rows: Tensor) -> Problem:
        outcomes = Replicates(*(values[rows.numpy()] for values in self.problem.outcomes))
        return build_problem(self.terms, self.X[rows], outcomes, self.problem.hyperprior)

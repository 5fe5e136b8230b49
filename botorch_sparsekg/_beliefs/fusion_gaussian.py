"""The Gaussian over all coefficients that the paper's update maintains."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular


class Marginal(NamedTuple):
    """Some coefficients, distributed as `mean + root @ z + spread * z'` for standard normals."""

    mean: np.ndarray  # c
    root: np.ndarray  # c x r
    spread: np.ndarray  # c: zero except where a coefficient is independent of all the others

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """`count x c` draws."""
        root = self.root
        if root.shape[1] > 2 * len(root):  # A square root needs fewer normals.
            root = np.asarray(np.linalg.qr(root.T, mode="r")).T
        draws = self.mean + rng.standard_normal((count, root.shape[1])) @ root.T
        alone = np.flatnonzero(self.spread)
        draws[:, alone] += self.spread[alone] * rng.standard_normal((count, len(alone)))
        return draws


@dataclass(frozen=True)
class Coefficients:
    """A prior times the measurements fused so far, which touch `t` of the `m` coefficients.

    Precisions add, so their sum is all that is kept of the measurements. That needs no `m x m`
    matrix, stays positive definite, and lets a default prior follow the scale of the data.
    """

    prior_mean: np.ndarray  # m
    prior_root: np.ndarray  # m standard deviations, or an m x m Cholesky factor
    touched: np.ndarray  # t, ascending
    precision: np.ndarray  # t x t
    pull: np.ndarray  # t: the sum of precision @ (estimate - prior mean)

    @classmethod
    def prior(cls, mean: np.ndarray, root: np.ndarray) -> Self:
        return cls(mean, root, np.zeros(0, dtype=np.int64), np.zeros((0, 0)), np.zeros(0))

    def fused(self, columns: np.ndarray, estimate: np.ndarray, precision: np.ndarray) -> Self:
        """After a measurement of these columns. Others move as far as they are correlated."""
        touched = np.union1d(self.touched, columns)
        old, new = touched.searchsorted(self.touched), touched.searchsorted(columns)
        if len(touched) == len(old):
            total, pull = self.precision.copy(), self.pull.copy()
        else:
            total, pull = np.zeros((len(touched), len(touched))), np.zeros(len(touched))
            total[np.ix_(old, old)], pull[old] = self.precision, self.pull
        total[np.ix_(new, new)] += precision
        pull[new] += precision @ (estimate - self.prior_mean[columns])
        return replace(self, touched=touched, precision=total, pull=pull)

    @cached_property
    def _posterior(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean, and Cholesky factor of the precision, of the prior's standard normal variables."""
        root = self.prior_root[self.touched]
        if root.ndim == 1:
            precision, pull = self.precision * root * root[:, None], root * self.pull
        else:
            precision, pull = root.T @ self.precision @ root, root.T @ self.pull
        # The relative term outweighs rounding error where the data swamp the prior.
        np.fill_diagonal(precision, precision.diagonal() * (1 + 1e-12) + 1)
        factor = cholesky(precision.T, lower=True, overwrite_a=True, check_finite=False)
        return cho_solve((factor, True), pull, check_finite=False), factor

    def marginal(self, columns: np.ndarray) -> Marginal:
        latent, factor = self._posterior
        spread = np.zeros(len(columns))
        if self.prior_root.ndim == 2:
            loadings = self.prior_root[columns]
        else:
            linked = np.isin(columns, self.touched)
            spread[~linked] = self.prior_root[columns[~linked]]
            loadings = np.zeros((len(columns), len(self.touched)))
            places = self.touched.searchsorted(columns[linked])
            loadings[linked, places] = self.prior_root[columns[linked]]
        root = solve_triangular(factor, loadings.T, lower=True, check_finite=False).T
        return Marginal(self.prior_mean[columns] + loadings @ latent, root, spread)

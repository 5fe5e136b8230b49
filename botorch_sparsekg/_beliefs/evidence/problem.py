"""Everything the compiled search reads, as plain arrays in standardised units."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._bases import Basis
from botorch_sparsekg._beliefs.evidence.replicates import Replicates
from botorch_sparsekg._beliefs.evidence.scales import Hyperprior
from botorch_sparsekg._beliefs.evidence.terms import Terms, gaussian_kernel

CHUNK = 4  # columns that a proposal scores together, and the degrees that it looks at


class Design(NamedTuple):
    """The `n` distinct rows. Columns are stored as rows, sorted by group."""

    columns: np.ndarray  # m x n
    starts: np.ndarray  # p + 1: where each group's columns begin
    degrees: np.ndarray  # m
    coordinates: np.ndarray  # e x n, for the joint term; empty without it
    coordinate_starts: np.ndarray  # p + 1
    dense: np.ndarray  # 2 x n x n: the kernels on all features; empty without them
    offsets: np.ndarray  # p x n: each group's prior mean; empty without one
    root: np.ndarray  # m x m: of the user's covariance; m x 1 if diagonal; empty without one
    intercept: float  # its prior variance


class Sketch(NamedTuple):
    """Each group's smoothest columns, in `c` chunks, for scoring all additions at once."""

    columns: np.ndarray  # n x (CHUNK * c), single precision
    sources: np.ndarray  # CHUNK x c: the column in the design; -1 for padding, -2 for an offset
    groups: np.ndarray  # c


class PatternPrior(NamedTuple):
    """Groups with Beta counts of their own are independent; the rest share one Beta rate."""

    log_odds: np.ndarray  # p; zero for those that share, minus infinity for empty groups
    shares: np.ndarray  # p, bool
    counts: tuple[float, float]  # of the shared rate, with the number that share added to the last


class Problem(NamedTuple):
    design: Design
    sketch: Sketch
    outcomes: Replicates
    patterns: PatternPrior
    hyperprior: Hyperprior


def build_problem(terms: Terms, X: Tensor, outcomes: Replicates, hyperprior: Hyperprior) -> Problem:
    design = _design(terms, X, hyperprior)
    patterns = _pattern_prior(terms.probabilities.numpy(), np.diff(design.starts) > 0, hyperprior)
    return Problem(design, _sketch(design), outcomes, patterns, hyperprior)


def _starts(groups: Tensor, basis: Basis) -> np.ndarray:
    return np.r_[0, np.bincount(groups.numpy(), minlength=len(basis.groups)).cumsum()]


def _design(terms: Terms, X: Tensor, hyperprior: Hyperprior) -> Design:
    basis, order, n = terms.basis, terms.order, len(X)
    columns = X.new_empty(len(order), n)
    step = 2**20 // max(n, 1)
    for start in range(0, len(order), step):
        columns[start : start + step] = basis.unit_columns(X, order[start : start + step]).T
    groups = basis.column_groups[order]

    offsets = X.new_empty(0, n)
    if terms.mean is not None:
        offsets = X.new_zeros(len(basis.groups), n)
        offsets.index_add_(0, groups, columns * terms.mean[order, None])
    root = X.new_empty(0, 0)
    if terms.root is not None:
        root = terms.root[order]

    Z = terms.coordinates(X)
    dense = X.new_empty(0, n, n)
    if Z.shape[1]:
        spread = Z / terms.num_varying**0.5
        sharp = spread * hyperprior.dense_sharpness**0.5
        dense = torch.stack([spread @ spread.T, gaussian_kernel(sharp, sharp)])
    joint = terms.joint_order
    return Design(
        columns.numpy(),
        _starts(groups, basis),
        basis.degrees[order].numpy(),
        Z.T[joint].contiguous().numpy(),
        _starts(terms.coordinate_features[joint], basis),
        dense.numpy(),
        offsets.numpy(),
        root.contiguous().numpy(),
        terms.intercept,
    )


def _sketch(design: Design) -> Sketch:
    p = len(design.starts) - 1
    sources = np.flatnonzero(design.degrees < CHUNK)
    groups = np.repeat(np.arange(p), np.diff(design.starts))[sources]
    values = design.columns[sources].astype(np.float32)
    if len(design.offsets):
        order = np.argsort(np.r_[np.arange(p), groups], kind="stable")
        sources, groups = np.r_[np.full(p, -2), sources][order], np.r_[np.arange(p), groups][order]
        values = np.vstack([design.offsets.astype(np.float32), values])[order]

    sizes = np.bincount(groups, minlength=p)
    chunks = -(-sizes // CHUNK)
    within, slots = np.divmod(np.arange(len(groups)) - (sizes.cumsum() - sizes)[groups], CHUNK)
    chunk = (chunks.cumsum() - chunks)[groups] + within
    table = np.full((CHUNK, chunks.sum()), -1)
    table[slots, chunk] = sources
    columns = np.zeros((table.size, design.columns.shape[1]), np.float32)
    columns[slots * chunks.sum() + chunk] = values
    return Sketch(np.ascontiguousarray(columns.T), table, np.repeat(np.arange(p), chunks))


def _pattern_prior(given: np.ndarray, usable: np.ndarray, hyperprior: Hyperprior) -> PatternPrior:
    shares = np.isnan(given) & usable
    probabilities = np.where(shares, 0.5, given).clip(1e-12, 1 - 1e-12)
    log_odds = np.where(usable, np.log(probabilities / (1 - probabilities)), -np.inf)
    inside = hyperprior.concentration
    outside = inside * max(shares.sum() / hyperprior.expected_groups - 1.0, 1.0)
    return PatternPrior(log_odds, shares, (inside, float(outside + shares.sum())))

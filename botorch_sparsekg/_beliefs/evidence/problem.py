"""Everything the compiled search reads, as plain arrays in standardised units."""

from typing import NamedTuple

import numpy as np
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
    dense: np.ndarray  # n x n: the kernel on all features; empty without it
    offsets: np.ndarray  # p x n: each group's prior mean; empty without one
    root: np.ndarray  # m x m: of the user's covariance; m x 1 if diagonal; empty without one
    intercept: float  # its prior variance
    num_varying: int  # features in the dense kernel
    bends: bool  # whether the outcome may be a curve of the function


class Sketch(NamedTuple):
    """Each group's smoothest columns, in `c` chunks, for scoring all additions at once."""

    columns: np.ndarray  # n x (CHUNK * c), single precision
    squares: np.ndarray  # CHUNK x c: sums of squares about their means
    degrees: np.ndarray  # CHUNK x c
    degree_counts: np.ndarray  # CHUNK x c: how many columns of each degree the whole group has
    variances: np.ndarray  # CHUNK x c: of the coefficient, where that is given; else zero
    groups: np.ndarray  # c


class PatternPrior(NamedTuple):
    """Groups with Beta counts of their own are independent; the rest share one Beta rate."""

    odds: np.ndarray  # p; one for those that share, zero for groups without columns
    shares: np.ndarray  # p, bool
    counts: tuple[float, float]  # of the shared rate, with the number that share added to the last


class Problem(NamedTuple):
    design: Design
    sketch: Sketch
    outcomes: Replicates
    patterns: PatternPrior
    hyperprior: Hyperprior


def build_problem(terms: Terms, X: Tensor, outcomes: Replicates, hyperprior: Hyperprior) -> Problem:
    design = _design(terms, X)
    patterns = _pattern_prior(terms.probabilities.numpy(), np.diff(design.starts) > 0, hyperprior)
    return Problem(design, _sketch(design), outcomes, patterns, hyperprior)


def _starts(groups: Tensor, basis: Basis) -> np.ndarray:
    return np.r_[0, np.bincount(groups.numpy(), minlength=len(basis.groups)).cumsum()]


def _design(terms: Terms, X: Tensor) -> Design:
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
        offsets -= offsets.mean(1, keepdim=True)  # A guess says nothing of the outcomes' level.
    root = X.new_empty(0, 0)
    if terms.root is not None:
        root = terms.root[order]

    Z = terms.coordinates(X)
    dense = X.new_empty(0, n)
    if terms.num_varying:
        scaled, scores = terms.dense(X, Z)
        dense = gaussian_kernel(scaled, scaled).addmm_(scores, scores.T)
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
        terms.num_varying,
        len(joint) > 0 and terms.mean is None,
    )


def _sketch(design: Design) -> Sketch:
    p, n = len(design.starts) - 1, design.columns.shape[1]
    smooth = design.degrees < CHUNK
    groups, degrees = (
        np.repeat(np.arange(p), np.diff(design.starts))[smooth],
        design.degrees[smooth],
    )
    degree_counts = np.bincount(degrees * p + groups, minlength=CHUNK * p).reshape(CHUNK, p)
    values = design.columns[smooth]
    variances = (design.root[smooth] ** 2).sum(1) if len(design.root) else np.zeros(len(groups))
    if len(design.offsets):  # A prior mean is scored as one more column of its group.
        groups, degrees = np.r_[np.arange(p), groups], np.r_[np.zeros(p), degrees]
        values, variances = np.vstack([design.offsets, values]), np.r_[np.ones(p), variances]

    sizes = np.bincount(groups, minlength=p)
    chunks = -(-sizes // CHUNK)
    ranks = np.argsort(np.argsort(groups, kind="stable")) - (sizes.cumsum() - sizes)[groups]
    places = ranks % CHUNK, (chunks.cumsum() - chunks)[groups] + ranks // CHUNK
    owners = np.repeat(np.arange(p), chunks)

    def laid_out(entries: np.ndarray, dtype: type = float) -> np.ndarray:
        table = np.zeros((CHUNK, len(owners), *entries.shape[1:]), dtype)
        table[places] = entries
        return table

    values = values - values.sum(1, keepdims=True) / max(n, 1)
    return Sketch(
        np.ascontiguousarray(laid_out(values, np.float32).reshape(CHUNK * len(owners), n).T),
        laid_out(np.einsum("ij,ij->i", values, values)),
        laid_out(degrees),
        np.ascontiguousarray(degree_counts[:, owners], dtype=float),
        laid_out(variances),
        owners,
    )


def _pattern_prior(given: np.ndarray, usable: np.ndarray, hyperprior: Hyperprior) -> PatternPrior:
    shares = np.isnan(given) & usable
    probabilities = np.nan_to_num(given, nan=0.5).clip(1e-12, 1 - 1e-12)
    odds = usable * probabilities / (1 - probabilities)
    inside = hyperprior.concentration
    outside = inside * max(shares.sum() / hyperprior.expected_groups - 1.0, 1.0)
    return PatternPrior(odds, shares, (inside, float(outside + shares.sum())))

"""The covariance of `K` states between two sets of points.

torch gives gradients and batches, but passes over the whole result for each term. Plain matrices,
which the knowledge gradient asks for, are finished one state at a time, while in the cache.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._beliefs.evidence.terms import add_gaussian_kernel, gaussian_kernel
from botorch_sparsekg._compile import in_parallel, in_shares, serial_blas, vector_kernel

_STRIP = 64  # rows of a symmetric result that are filled at once


@dataclass(frozen=True)
class Points:
    """What the covariance needs to know of `... x q` points."""

    keys: Tensor  # ... x q
    features: Tensor  # ... x K x q x r
    dense: Tensor  # ... x q x e: scaled coordinates
    scores: Tensor  # ... x q x (the scores of families and contenders)
    joint: Tensor  # ... x K x q x (the coordinates of the joint term)
    mean: Tensor  # ... x K x q: the prior's, up to a level

    def batched(self, shape: torch.Size) -> "Points":
        """`N` points laid out as `... x q`."""
        return Points(
            self.keys.view(shape),
            self.features.unflatten(1, shape).movedim(0, -3),
            self.dense.unflatten(0, shape),
            self.scores.unflatten(0, shape),
            self.joint.unflatten(1, shape).movedim(0, -3),
            self.mean.unflatten(1, shape).movedim(0, -2),
        )


def covariance(
    variances: Tensor,
    left: Points,
    right: Points,
    common: Tensor | float,
    explained: tuple[Tensor, Tensor],
) -> Tensor:
    """`... x K x q x q'`: the prior's, plus `common`, less the product of the `explained` factors.

    `variances` is `4 x K`: of the joint, dense and residual terms, and the intercept. Between
    points and themselves, `common` must be symmetric.
    """
    common = torch.as_tensor(common, dtype=variances.dtype)
    inputs = common, left.dense, right.dense, left.features, right.features, *explained
    if left.keys.ndim == right.keys.ndim == 1 and not any(part.requires_grad for part in inputs):
        result = common.new_empty(variances.shape[1], len(left.keys), len(right.keys))
        shared = _arrays(result, variances, common.expand(result.shape[1:]))
        rows, columns = (
            _arrays(at.keys, at.features, at.dense, at.scores, at.joint, factor)
            for at, factor in zip((left, right), explained, strict=True)
        )
        count, symmetric = len(left.keys), left is right and explained[0] is explained[1]
        fill = partial(_fill, shared, rows, columns, symmetric)
        with serial_blas():
            if symmetric:
                ends = range(count, 0, -_STRIP)
                in_parallel(*(partial(fill, max(end - _STRIP, 0), end) for end in ends))
            else:
                in_shares(fill, count, result.numel())
        return result

    dense = gaussian_kernel(left.dense, right.dense) + left.scores @ right.scores.mT
    constant = common + variances[3, :, None, None]
    result = torch.addcmul(constant, dense[..., None, :, :], variances[1, :, None, None])
    same = (left.keys[..., None] == right.keys[..., None, :]).nonzero(as_tuple=True)
    result.movedim(-3, -1)[same] += variances[2]
    result.addcmul_(gaussian_kernel(left.joint, right.joint), variances[0, :, None, None])
    return result.add_(left.features @ right.features.mT).sub_(explained[0] @ explained[1].mT)


def _arrays(*tensors: Tensor) -> tuple[np.ndarray, ...]:
    return tuple(tensor.contiguous().numpy() for tensor in tensors)


@vector_kernel
def _fill(
    shared: tuple[np.ndarray, ...],
    rows: tuple[np.ndarray, ...],
    columns: tuple[np.ndarray, ...],
    symmetric: bool,
    first: int,
    last: int,
) -> None:
    """Rows `first` to `last` of each state's covariance: if `symmetric`, only as far as the
    diagonal, and their mirror image.
    """
    result, variances, common = shared
    keys, features, dense, scores, joint, explained = rows
    other_keys, other_features, other_dense, other_scores, other_joint, other_explained = columns
    end = last if symmetric else len(other_keys)
    similarities = np.dot(scores[first:last], other_scores[:end].T)
    add_gaussian_kernel(similarities, dense[first:last].T, other_dense[:end].T, 1.0)
    for k in range(len(result)):
        joint_variance, dense_variance, residual, intercept = variances[:, k]
        width = features.shape[2]
        while width and not features[k, first:last, width - 1].any():  # Narrow states are padded.
            width -= 1
        left = _side_by_side(features[k, first:last], width, explained[k, first:last], 1.0)
        right = _side_by_side(other_features[k, :end], width, other_explained[k, :end], -1.0)
        block = np.empty_like(similarities) if symmetric else result[k, first:last]
        np.dot(left, right.T, block)
        for i in range(len(block)):
            row, key, added = block[i], keys[first + i], common[first + i]
            for j in range(len(row)):
                same = residual if other_keys[j] == key else 0.0
                row[j] += intercept + added[j] + dense_variance * similarities[i, j] + same
        if joint_variance > 0.0:
            add_gaussian_kernel(
                block, joint[k, first:last].T, other_joint[k, :end].T, joint_variance
            )
        if symmetric:
            _mirror(result[k], block, first)


@vector_kernel
def _mirror(matrix: np.ndarray, strip: np.ndarray, first: int) -> None:
    """Copy a strip that ends at the diagonal to the rows from `first`, and to those columns."""
    for i in range(len(strip)):
        source, target = strip[i], matrix[first + i]
        for j in range(len(source)):
            target[j] = source[j]
    for j in range(first):
        target = matrix[j, first:]
        for i in range(len(strip)):
            target[i] = strip[i, j]


@vector_kernel
def _side_by_side(left: np.ndarray, width: int, right: np.ndarray, sign: float) -> np.ndarray:
    """The first `width` columns of `left`, then `sign * right`."""
    both = np.empty((len(left), width + right.shape[1]))
    for i in range(len(both)):
        for j in range(width):
            both[i, j] = left[i, j]
        rest = both[i, width:]
        for j in range(len(rest)):
            rest[j] = sign * right[i, j]
    return both

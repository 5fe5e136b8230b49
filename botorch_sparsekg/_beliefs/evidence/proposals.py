"""Scores for adding each group to a pattern, all from one matrix product.

They look at a group's smoothest columns only, in single precision. That is enough to propose well;
the chain then accepts or rejects by the exact likelihood.
"""

import math

import numpy as np

from botorch_sparsekg._beliefs.evidence.likelihood import smoothness
from botorch_sparsekg._beliefs.evidence.problem import CHUNK, Problem
from botorch_sparsekg._compile import vector_kernel

_BLOCK = 64


@vector_kernel
def addition_scores(
    problem: Problem, factor: np.ndarray, whitened: np.ndarray, variance: float, bandwidth: float
) -> np.ndarray:
    """The gain in log likelihood from adding each of the `p` groups with these scales."""
    design, sketch = problem.design, problem.sketch
    n, chunks = len(whitened), len(sketch.groups)
    solved = _solve(factor, sketch.columns)

    # Rows 0-3: each column times the outcomes. Then the lower triangle of each chunk's Gram matrix.
    sums = np.zeros((14, chunks), np.float32)
    y = whitened.astype(np.float32)
    for a in range(CHUNK):
        total = sums[a]
        for i in range(n):
            column, weight = solved[i, a * chunks : (a + 1) * chunks], y[i]
            for c in range(chunks):
                total[c] += weight * column[c]
        for b in range(a + 1):
            total = sums[CHUNK + a * (a + 1) // 2 + b]
            for i in range(n):
                column = solved[i, a * chunks : (a + 1) * chunks]
                other = solved[i, b * chunks : (b + 1) * chunks]
                for c in range(chunks):
                    total[c] += column[c] * other[c]

    spectrum = np.empty(CHUNK)
    for degree in range(CHUNK):
        spectrum[degree] = smoothness(degree, bandwidth)
    norms = np.zeros(len(design.starts) - 1)
    precisions = np.ones((CHUNK, chunks))
    for a in range(CHUNK):
        for c in range(chunks):
            if sketch.sources[a, c] >= 0:
                norms[sketch.groups[c]] += spectrum[design.degrees[sketch.sources[a, c]]]
    for a in range(CHUNK):
        for c in range(chunks):
            source = sketch.sources[a, c]
            if source >= 0 and len(design.root) == 0:
                weight = spectrum[design.degrees[source]] / norms[sketch.groups[c]]
                precisions[a, c] = 1.0 / (variance * weight)
            elif source >= 0:
                total_variance = 0.0
                for loading in design.root[source]:
                    total_variance += loading * loading
                precisions[a, c] = 1.0 / total_variance

    scores = np.zeros(len(norms))
    for c in range(chunks):
        # An unrolled LDL' factorisation of the chunk's posterior precision.
        p0, p1, p2, p3 = precisions[0, c], precisions[1, c], precisions[2, c], precisions[3, c]
        d0 = sums[4, c] + p0
        l10, l20, l30 = sums[5, c] / d0, sums[7, c] / d0, sums[10, c] / d0
        d1 = max(sums[6, c] - l10 * l10 * d0, 0.0) + p1
        l21, l31 = (sums[8, c] - l20 * l10 * d0) / d1, (sums[11, c] - l30 * l10 * d0) / d1
        d2 = max(sums[9, c] - l20 * l20 * d0 - l21 * l21 * d1, 0.0) + p2
        l32 = (sums[12, c] - l30 * l20 * d0 - l31 * l21 * d1) / d2
        d3 = max(sums[13, c] - l30 * l30 * d0 - l31 * l31 * d1 - l32 * l32 * d2, 0.0) + p3
        b0 = sums[0, c]
        b1 = sums[1, c] - l10 * b0
        b2 = sums[2, c] - l20 * b0 - l21 * b1
        b3 = sums[3, c] - l30 * b0 - l31 * b1 - l32 * b2
        fit = b0 * b0 / d0 + b1 * b1 / d1 + b2 * b2 / d2 + b3 * b3 / d3
        score = 0.5 * (fit - math.log(d0 * d1 * d2 * d3 / (p0 * p1 * p2 * p3)))
        if math.isfinite(score):
            scores[sketch.groups[c]] += score
    return scores


@vector_kernel
def _solve(factor: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`factor^-1 columns` by blocks of rows, since numba has no triangular solve."""
    n = len(factor)
    solved = np.empty_like(columns)
    for start in range(0, n, _BLOCK):
        size = min(_BLOCK, n - start)
        inverse = np.zeros((size, size))
        for i in range(size):
            row = inverse[i]
            row[i] = 1.0
            for k in range(i):
                weight, earlier = factor[start + i, start + k], inverse[k]
                for j in range(k + 1):
                    row[j] -= weight * earlier[j]
            pivot = 1.0 / factor[start + i, start + i]
            for j in range(i + 1):
                row[j] *= pivot
        rest = columns[start : start + size]
        if start > 0:
            rest = np.dot(factor[start : start + size, :start].astype(np.float32), solved[:start])
            for i in range(size):
                for j in range(rest.shape[1]):
                    rest[i, j] = columns[start + i, j] - rest[i, j]
        np.dot(inverse.astype(np.float32), rest, solved[start : start + size])
    return solved

"""Each group's variance by sparse Bayesian learning, which fits all groups at once.

A search that adds one group at a time fails where many matter alike: each is hidden by the others
until most are in. Here all start in, and those that the data can do without fade. The update is
the fixed point in Tipping, "Sparse Bayesian Learning and the Relevance Vector Machine", with a
column's variance the product of a factor for its group and one for its degree.
"""

import math

import numpy as np

from botorch_sparsekg._beliefs.evidence.likelihood import smoothness
from botorch_sparsekg._beliefs.evidence.problem import CHUNK, Sketch
from botorch_sparsekg._beliefs.evidence.triangular import (
    BLOCK_SINGLES,
    aligned_zeros,
    cholesky,
    substitute,
)
from botorch_sparsekg._compile import kernel, vector_kernel

_BANDWIDTH = 1.5  # of the first spectrum
_FIRMNESS = 2.0  # the weight of that spectrum, in fitted coefficients
_KEPT = 0.8  # share of the groups that go on to the next round, until there is one for each row
_GONE = 1e-12  # a variance from which no group comes back
_TINY = 1e-30


@kernel
def relevances(
    sketch: Sketch, y: np.ndarray, noise: np.ndarray, first: np.ndarray, rounds: int
) -> np.ndarray:
    """The `p` groups' variances, moved from `first` towards a peak of the marginal likelihood.

    The `n` centred outcomes `y` have the variances `noise`. A group that starts at zero stays
    there, and one without a smooth column that varies ends there.
    """
    p, chunks = len(first), len(sketch.groups)
    groups, degrees = np.empty(CHUNK * chunks, np.int64), np.empty(CHUNK * chunks, np.int64)
    variances = np.zeros(CHUNK * chunks)
    for c in range(len(variances)):
        place = c // chunks, c % chunks
        groups[c], degrees[c] = sketch.groups[c % chunks], sketch.degrees[place]
        if sketch.squares[place] > 0.0:
            variances[c] = smoothness(sketch.degrees[place], _BANDWIDTH)
    totals = _sums(groups, variances, p)
    for c in range(len(variances)):
        variances[c] *= first[groups[c]] / (totals[groups[c]] + _TINY)

    factors, steps = np.ones(CHUNK), np.empty(CHUNK)
    for _ in range(rounds):
        fits, freedoms = _fits_and_freedoms(sketch.columns, variances, y, noise)
        # Half a step for the degrees, and none for the first, since the groups move them too.
        fit, freedom = _sums(degrees, fits, CHUNK), _sums(degrees, freedoms, CHUNK)
        for a in range(CHUNK):
            steps[a] = math.sqrt((fit[a] + _FIRMNESS / factors[a]) / (freedom[a] + _FIRMNESS))
            factors[a] *= steps[a] / steps[0]
        fit, freedom = _sums(groups, fits, p), _sums(groups, freedoms, p)
        for c in range(len(variances)):
            step = fit[groups[c]] / (freedom[groups[c]] + _TINY)
            variances[c] *= step * steps[degrees[c]] / steps[0]

        totals = _sums(groups, variances, p)
        least = _floor(totals, len(y))
        for c in range(len(variances)):
            if totals[groups[c]] < least:
                variances[c] = 0.0
    return _sums(groups, variances, p)


@kernel
def _sums(labels: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros(count)
    for c in range(len(labels)):
        sums[labels[c]] += values[c]
    return sums


@vector_kernel
def _floor(totals: np.ndarray, rows: int) -> float:
    """The variance that a group needs for the next round, by bisection on a log scale."""
    most = max(_KEPT * np.count_nonzero(totals), rows)
    low, high = _GONE, 1.0
    for _ in range(16):
        middle, above = math.sqrt(low * high), 0
        for total in totals:
            above += total >= middle
        low, high = (middle, high) if above > most else (low, middle)
    return low


@vector_kernel
def _fits_and_freedoms(
    columns: np.ndarray, variances: np.ndarray, y: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each coefficient, as shares of its prior variance: the square of its posterior mean, and
    what the data take off that variance. At a peak their sums over a group are equal.
    """
    live = np.nonzero(variances)[0]
    n, m = len(y), len(live)
    solved = aligned_zeros(n, (m // BLOCK_SINGLES + 1) * BLOCK_SINGLES, np.float32)
    root, matrix = np.empty((m, n)), np.zeros((n, n))
    for k in range(m):
        deviation = math.sqrt(variances[live[k]])
        for i in range(n):
            solved[i, k] = root[k, i] = deviation * columns[i, live[k]]
    for i in range(n):
        solved[i, m], matrix[i, i] = y[i], noise[i]
    substitute(cholesky(matrix, root), solved)

    means, squares = np.zeros(m), np.zeros(m)
    for i in range(n):
        row, outcome = solved[i], solved[i, m]
        for k in range(m):
            means[k] += outcome * row[k]
            squares[k] += row[k] * row[k]
    fits, freedoms = np.zeros(len(variances)), np.zeros(len(variances))
    for k in range(m):
        fits[live[k]], freedoms[live[k]] = means[k] ** 2, squares[k]
    return fits, freedoms

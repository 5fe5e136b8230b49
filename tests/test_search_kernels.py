"""The small numerical routines of the pattern search, against SciPy and NumPy."""

import sys

import numba
import numpy as np
import pytest
import scipy.linalg
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from botorch_sparsekg._beliefs.evidence.borrowing import borrowed
from botorch_sparsekg._beliefs.evidence.elementary import decay, logarithm
from botorch_sparsekg._beliefs.evidence.ranking import largest
from botorch_sparsekg._beliefs.evidence.terms import add_gaussian_kernel
from botorch_sparsekg._beliefs.evidence.triangular import cholesky, substitute


def positive_definite(n, seed=0):
    root = np.random.default_rng(seed).normal(size=(n, n + 3))
    return root @ root.T


@pytest.mark.parametrize("rank", [0, 1, 45])
def test_cholesky_equals_scipys_at_every_size_around_the_blocks(rank):
    for n in [*range(75), 199, 200, 201, 330]:
        matrix, root = positive_definite(n, seed=n), np.random.default_rng(n).normal(size=(rank, n))
        expected = scipy.linalg.cholesky(matrix + root.T @ root, lower=True) if n else matrix
        np.testing.assert_allclose(cholesky(matrix, root), expected, atol=1e-9)


@given(st.integers(1, 120), st.integers(0, 10**6))
@example(260, 0)
def test_cholesky_is_accurate_on_nearly_singular_matrices(n, seed):
    x = np.random.default_rng(seed).random((n, 1))
    matrix = 25 + np.exp(-(cdist(x, x) ** 2)) + 2e-10 * np.eye(n)
    factor = cholesky(matrix.copy(), np.zeros((0, n)))
    np.testing.assert_allclose(factor @ factor.T, matrix, rtol=1e-13)


@pytest.mark.parametrize("entry", [-1.0, 0.0, np.nan])
@pytest.mark.parametrize("row", [0, 20, -1])
@pytest.mark.parametrize("n", [40, 240])
def test_cholesky_refuses_what_is_not_positive_definite(n, row, entry):
    matrix = positive_definite(n)
    matrix[row, row] = entry
    with pytest.raises(np.linalg.LinAlgError, match="positive definite"):
        cholesky(matrix, np.zeros((0, n)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(st.integers(1, 70), st.integers(1, 3))
def test_substitution_equals_scipys(dtype, n, blocks):
    factor = np.linalg.cholesky(positive_definite(n))
    rows = np.random.default_rng(n).normal(size=(n, 64 * blocks)).astype(dtype)
    expected = scipy.linalg.solve_triangular(factor, rows, lower=True)
    substitute(factor, rows)
    np.testing.assert_allclose(rows, expected, atol=1e-4)


def test_substitution_refuses_rows_that_a_block_would_overrun():
    with pytest.raises(ValueError, match="whole blocks"):
        substitute(np.eye(2), np.ones((2, 65), np.float32))


def test_decay_is_the_exponential():
    x = np.r_[0.0, np.geomspace(1e-9, 1e6, 200)]
    np.testing.assert_allclose([decay(value) for value in x], np.exp(-x), rtol=0, atol=1e-13)


def test_logarithm_equals_numpys():
    x = np.r_[np.geomspace(1e-307, 1e308, 500), np.linspace(0.5, 2, 301), np.sqrt([0.5, 2])]
    np.testing.assert_allclose([logarithm(value) for value in x], np.log(x), rtol=1e-14)


@pytest.mark.parametrize("order", ["C", "F"])
@given(st.integers(0, 6), st.integers(0, 20), st.integers(0, 20))
@example(axes=0, rows=3, columns=4)
def test_the_gaussian_kernel_is_added_to_what_is_there(order, axes, rows, columns):
    rng = np.random.default_rng(rows)
    left, right = (rng.normal(size=(axes, count)).copy(order) for count in (rows, columns))
    target = rng.normal(size=(rows, columns))
    expected = target + 3 * np.exp(-0.5 * ((left[..., None] - right[:, None]) ** 2).sum(0))
    add_gaussian_kernel(target, left, right, 3.0)
    np.testing.assert_allclose(target, expected, atol=1e-12)


@given(st.lists(st.sampled_from([-np.inf, np.nan, -1.0, 0.0, 0.5, 2.0])), st.integers(1, 8))
def test_largest_equals_a_stable_sort_of_the_usable_scores(scores, count):
    scores = np.array(scores, dtype=float)
    expected = [place for place in np.argsort(-scores, kind="stable") if scores[place] > -np.inf]
    assert largest(scores, count).tolist() == expected[:count]


def test_borrowed_arrays_share_their_memory_and_leave_the_owners_count_alone():
    @numba.njit
    def add(nested):
        target, (source, scale) = borrowed(nested)
        target += scale * source[::2]

    target, source = np.ones(3), np.arange(6.0)
    counts = sys.getrefcount(target), sys.getrefcount(source)
    add((target, (source, 2.0)))
    assert target.tolist() == [1.0, 5.0, 9.0]
    assert (sys.getrefcount(target), sys.getrefcount(source)) == counts

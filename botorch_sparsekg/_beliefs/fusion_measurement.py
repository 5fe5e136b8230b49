"""The Lasso estimate as a measurement of the coefficients: section 3.3 of the paper."""

import numpy as np
from scipy.linalg import solve_triangular


def subgradient_covariance(
    draws: np.ndarray, groups: np.ndarray, bounds: tuple[float, float]
) -> np.ndarray:
    """The sample covariance of the l1,inf norm's subgradients, with eigenvalues held in `bounds`.

    Args:
        draws: `count x s` coefficients. Their largest entry in a group is unique, and the
            subgradient is its sign there and zero elsewhere.
        groups: The group of each of the `s` coefficients.
        bounds: The paper's C_min and C_max.
    """
    subgradients, rows = np.zeros_like(draws), np.arange(len(draws))
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        largest = members[np.abs(draws[:, members]).argmax(1)]
        subgradients[rows, largest] = np.sign(draws[rows, largest])
    subgradients -= subgradients.mean(0)
    # Coefficients that were never the largest have no variance, and need no decomposition.
    varying = np.flatnonzero(subgradients.any(0))
    block = subgradients[:, varying]
    values, vectors = np.linalg.eigh(block.T @ block / (len(draws) - 1))
    covariance = bounds[0] * np.eye(len(groups))
    covariance[np.ix_(varying, varying)] = vectors * values.clip(*bounds) @ vectors.T
    return covariance


def estimate_precision(
    design: np.ndarray, noise: np.ndarray, penalty: float, subgradient: np.ndarray
) -> np.ndarray:
    """The inverse of the Lasso estimate's covariance on its `n x s` support `design`.

    The paper's covariance is `M (G noise + penalty^2 subgradient) M`, where `M` inverts the Gram
    matrix `G`. Its inverse needs no `M`, and is zero in the directions that the rows leave unseen.
    """
    gram = design.T @ design
    middle = (design.T * noise) @ design + penalty**2 * subgradient
    np.fill_diagonal(middle, middle.diagonal() * (1 + 1e-12) + (middle.diagonal() == 0))
    root = solve_triangular(np.linalg.cholesky(middle), gram, lower=True, check_finite=False)
    return root.T @ root


def estimate_noise(
    residuals: np.ndarray, variance: np.ndarray, freedom: int, guess: float
) -> float:
    """The variance of the rows whose `variance` is NaN, from the residuals of the Lasso.

    `guess` counts as one more residual, and stands alone while the fit has as many degrees of
    `freedom` as there are rows.
    """
    unknown = residuals[np.isnan(variance)]
    spare = len(unknown) * max(1 - freedom / max(len(residuals), 1), 0.0)
    return float(unknown @ unknown + guess) / (spare + 1)

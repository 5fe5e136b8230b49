"""Columns that the rows cannot tell apart, so that either may be credited with an effect."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from botorch_sparsekg.plots._features import Features

_CORRELATION = 0.99
_HEAD_ROWS = 256
_MIN_MEASURED = 5  # Among fewer rows nearly every column has a twin by chance.


@dataclass(frozen=True)
class Twins:
    """The other features that change only together with one feature."""

    in_pool: tuple[int, ...] = ()
    in_measured: tuple[int, ...] = ()  # only there: further measurements can separate these

    def describe(self, features: Features, limit: int) -> str:
        parts = []
        for twins, where in ((self.in_pool, "in any row"), (self.in_measured, "so far")):
            if twins:
                more = f" and {len(twins) - limit} more" if len(twins) > limit else ""
                parts.append(f"{features.name(twins[:limit], joint=', ')}{more} {where}")
        return "cannot be told apart from " + ", or from ".join(parts) if parts else ""


def find_twins(features: Features, wanted: Iterable[int]) -> dict[int, Twins]:
    wanted = list(wanted)
    categorical = np.array([features.is_categorical(j) for j in range(len(features.columns))])
    pool = measured = np.zeros((len(wanted), len(categorical)), dtype=bool)
    if features.pool is not None:
        pool = _alike(features.pool, categorical, wanted)
    if len(features.measured) >= _MIN_MEASURED:
        measured = _alike(features.measured, categorical, wanted)
    return {
        feature: Twins(tuple(np.flatnonzero(a).tolist()), tuple(np.flatnonzero(b & ~a).tolist()))
        for feature, a, b in zip(wanted, pool, measured, strict=True)
    }


def _alike(X: np.ndarray, categorical: np.ndarray, wanted: list[int]) -> np.ndarray:
    """`len(wanted) x d`: whether two columns are collinear, or split the rows the same way."""
    centred = X - X.mean(0)
    spread = np.ptp(X, axis=0)
    centred /= np.where(spread > 0, spread, 1)
    norms = np.sqrt(np.einsum("ij,ij->j", centred, centred))  # `norm` would copy the pool
    alike = np.abs(centred[:, wanted].T @ centred) > _CORRELATION * np.outer(norms[wanted], norms)
    alike &= np.outer(~categorical[wanted], ~categorical)
    alike |= _split_alike(X, categorical, wanted)
    alike &= np.outer(spread[wanted] > 0, spread > 0)
    alike[np.arange(len(wanted)), wanted] = False
    return alike


def _split_alike(X: np.ndarray, categorical: np.ndarray, wanted: list[int]) -> np.ndarray:
    """`len(wanted) x d`: whether two columns split the rows into the same sets."""

    @cache
    def split(feature: int) -> bytes | None:
        codes, levels = pd.factorize(X[:, feature])  # numbered by first appearance, so comparable
        # Any two columns of mostly distinct numbers split the rows alike, yet differ in shape.
        return codes.tobytes() if categorical[feature] or 2 * len(levels) <= len(X) else None

    alike = np.zeros((len(wanted), X.shape[1]), dtype=bool)
    # The first rows rule out nearly every column, which spares a large pool the full comparison.
    heads = [pd.factorize(values)[0].tobytes() for values in X[:_HEAD_ROWS].T]
    for row, feature in enumerate(wanted):
        if (own := split(feature)) is not None:
            alike[row] = [
                head == heads[feature] and split(j) == own for j, head in enumerate(heads)
            ]
    return alike

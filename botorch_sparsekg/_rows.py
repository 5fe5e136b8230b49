"""Rows of features: telling whether two are the same alternative, and sampling them."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._compile import in_shares, kernel


def row_keys(X: Tensor) -> Tensor:
    """A 64-bit hash of each row: `N x d` to `N`. Equal rows, and only they, share a key."""
    bits, keys = X.detach().contiguous().numpy().view(np.uint64), np.empty(len(X), np.uint64)
    in_shares(partial(_hash, keys, bits), len(bits), bits.size)
    return torch.from_numpy(keys.view(np.int64))


@kernel
def _hash(keys: np.ndarray, bits: np.ndarray, first: int, last: int) -> None:
    for i in range(first, last):
        row, key = bits[i], np.uint64(0)
        for j in range(len(row)):
            word = row[j]
            if word == np.uint64(1 << 63):  # minus zero
                word = np.uint64(0)
            # The SplitMix64 finaliser: round numbers differ in a few high bits only.
            word += np.uint64(j + 1) * np.uint64(0x9E3779B97F4A7C15)
            word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            key += word ^ (word >> np.uint64(31))
        keys[i] = key


def sample_rows(pool: Tensor, rows: int) -> Tensor:
    """At most this many rows, the same ones each time."""
    if len(pool) <= rows:
        return pool
    # Not a stride, which would meet the same levels again and again in a factorial table.
    return pool[np.random.default_rng(0).choice(len(pool), rows, replace=False)]

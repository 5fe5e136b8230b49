"""The one-pass envelope kernel against a compiled sort-based routine and the product alone."""

import argparse
import math
import time
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._compile import kernel
from botorch_sparsekg._envelope import Envelopes
from botorch_sparsekg.benchmarks import _machine
from botorch_sparsekg.benchmarks._markdown import table

_BLOCK = 64  # candidates whose slopes are formed at once, the same for every method
_TOLERANCE = 1e-8


@kernel
def sorted_gains(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """h for `M` intercepts and each of `C x M` slopes, by sorting the slopes.

    The method of Frazier, Powell and Dayanik, "The Knowledge-Gradient Policy for Correlated
    Normal Beliefs".
    """
    gains = np.zeros(len(b))
    kept, starts = np.empty(len(a), np.int64), np.empty(len(a))
    for row, slopes in enumerate(b):
        top = -1
        for line in np.argsort(slopes):
            start = -math.inf
            while top >= 0:
                rise, drop = slopes[line] - slopes[kept[top]], a[kept[top]] - a[line]
                start = drop / rise if rise > 0 else math.copysign(math.inf, drop)
                if start > starts[top]:
                    break
                top -= 1
            if start < math.inf:  # or else it runs below a parallel line
                top += 1
                kept[top], starts[top] = line, start
        for i in range(1, top + 1):
            z = abs(starts[i])
            density, mass = math.exp(-z * z / 2) / math.sqrt(2 * math.pi), math.erfc(z / 2**0.5) / 2
            gains[row] += (slopes[kept[i]] - slopes[kept[i - 1]]) * (density - z * mass)
    return gains


def _compare(M: int, rank: int, candidates: int, repeats: int) -> dict[str, object]:
    # A linear belief: the means and the slopes come from the same features, as they do in a run.
    rng = np.random.default_rng(0)
    root = torch.from_numpy(rng.standard_normal((M, rank)) / math.sqrt(rank))
    a = root @ torch.from_numpy(rng.standard_normal(rank))
    blocks, columns = root[:candidates].split(_BLOCK), root.T.contiguous()

    def product() -> Tensor:
        return torch.cat([(block @ columns)[:, 0].clone() for block in blocks])

    def one_pass() -> Tensor:
        envelopes = Envelopes(a[None])
        return torch.cat([envelopes.log_gain((block @ columns)[None])[0] for block in blocks]).exp()

    def sorting() -> Tensor:
        gains = [sorted_gains(a.numpy(), (block @ columns).numpy()) for block in blocks]
        return torch.from_numpy(np.concatenate(gains))

    error = float((one_pass() / sorting() - 1).abs().max())  # This also compiles both.
    if not error < _TOLERANCE:
        raise RuntimeError(f"The two routines differ by a relative {error:.1e} at M = {M}.")
    rounds = [[_time(method) for method in (product, one_pass, sorting)] for _ in range(repeats)]
    alone, ours, theirs = np.min(rounds, axis=0)
    return {
        "M": f"{M:,}",
        "Rank": rank,
        "Product alone": f"{1e3 * alone:.1f}",
        "One pass": f"{1e3 * ours:.1f}",
        "Sorting": f"{1e3 * theirs:.1f}",
        "Sorting / one pass": f"{theirs / ours:.1f}x",
        "One pass / product": f"{ours / alone:.2f}x",
        "Relative difference": f"{error:.0e}",
    }


def _time(method: Callable[[], Tensor]) -> float:
    began = time.process_time()
    method()
    return time.process_time() - began


def main(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m botorch_sparsekg.benchmarks kernel", description=__doc__
    )
    parser.add_argument("--quick", action="store_true", help="few candidates, as a check")
    quick = parser.parse_args(argv).quick
    candidates, repeats = (_BLOCK, 1) if quick else (2_000, 5)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # Both routines use one core, so the product does too.
    try:
        # The product's cost grows with the rank: about 3, 6 and 12 spline groups.
        rows = [
            _compare(M, rank, candidates, repeats) for M in (2_000, 10_000) for rank in (24, 48, 96)
        ]
        print(
            f"CPU milliseconds for {candidates:,} candidates against M alternatives, best of "
            f"{repeats}. Both routines include the matrix product that gives their slopes.",
            table(rows),
            _machine.describe(),
            sep="\n\n",
        )
    finally:
        torch.set_num_threads(threads)

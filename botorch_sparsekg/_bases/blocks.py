"""The columns of a single feature: a spline space on [0, 1], or contrasts between categories."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from math import factorial, tanh

import numpy as np
import torch
from scipy.interpolate import BSpline
from scipy.linalg import eigh, helmert, null_space
from torch import Tensor

from botorch_sparsekg._compile import in_shares, vector_kernel

# Beyond its bounds a spline leaves along its tangent and levels off, on this share of the range.
_REACH = 0.5
# A column that is nearly constant over the pool is not blown up to unit variance: its rare values
# would get an enormous prior effect. Columns have variance one under a uniform feature.
MIN_SPREAD = 0.5
_PART = 2**18  # values held at once


def centres_and_spreads(
    evaluate: Callable[[Tensor, Tensor], Tensor],
    sample: Tensor,
    columns: Tensor,
    least: float = MIN_SPREAD,
) -> tuple[Tensor, Tensor]:
    """The mean and standard deviation of each column of `evaluate(sample, columns)`."""
    # Small results kept between the parts would stop the allocator from reusing their memory.
    centres, variances = sample.new_empty(2, len(columns))
    for part in torch.arange(len(columns)).split(_PART // len(sample)):
        values = evaluate(sample, columns[part])
        centres[part] = values.mean(0)
        variances[part] = (values - centres[part]).square_().mean(0)  # `var` takes thrice as long.
    return centres, variances.sqrt().clamp(min=least)


def extended(u: Tensor) -> tuple[Tensor, Tensor]:
    """The nearest positions in [0, 1], and how far a spline follows its tangent from there."""
    inside = u.clamp(0.0, 1.0)
    beyond = u - inside
    return inside, _REACH * torch.tanh(beyond / _REACH) if beyond.any() else beyond


class SplineSpace:
    """Splines of one order on equally spaced interior knots."""

    def __init__(self, order: int, knots: int) -> None:
        self.order, self.pieces, self.size = order, knots + 1, order + knots - 1
        breaks = np.linspace(0.0, 1.0, knots + 2)
        sequence = np.pad(breaks, order - 1, mode="edge")
        splines = BSpline(sequence, np.eye(order + knots), order - 1)
        taylor = [
            splines(breaks[:-1], nu=power) / (factorial(power) * self.pieces**power)
            for power in range(order)
        ]
        # Row (piece, power) holds that coefficient of every B-spline, in the piece's own variable.
        table = np.stack(taylor, 1).reshape(-1, order + knots)
        self.polynomials = table @ _smooth_modes(splines, breaks)

    def modes(self, u: Tensor) -> Tensor:
        """The B-splines' span less the constant, orthonormal, smoothest first: `... x size`."""
        return self._monomials(u) @ torch.from_numpy(self.polynomials)

    def _monomials(self, u: Tensor) -> Tensor:
        inside, beyond = extended(u)
        piece = (inside.detach() * self.pieces).long().clamp(max=self.pieces - 1)
        local = inside * self.pieces - piece
        powers, previous = [torch.ones_like(u)], torch.ones_like(u)
        for power in range(1, self.order):
            powers.append(previous * torch.add(local, beyond, alpha=power * self.pieces))
            previous = previous * local
        slots = piece[..., None] * self.order + torch.arange(self.order)
        monomials = u.new_zeros(*u.shape, self.pieces * self.order)
        return monomials.scatter_(-1, slots, torch.stack(powers, -1))


spline_space = cache(SplineSpace)


class SplineTable:
    """The columns of many features' blocks, any of which it evaluates in one pass.

    It gives no gradients, and takes the columns of categories for zero.
    """

    def __init__(self, blocks: Sequence["SplineSpace | Categories"]) -> None:
        parts, layouts = [np.zeros(0)], {}
        for block in dict.fromkeys(blocks):
            layouts[block] = layout = np.zeros((block.size, 3), np.uint32)
            if isinstance(block, SplineSpace):
                starts = sum(map(len, parts)) + len(block.polynomials) * np.arange(block.size)
                layout[:, 0], layout[:, 1:] = starts, (block.pieces, block.order)
                parts.append(block.polynomials.T.ravel())
        self._coefficients = np.concatenate(parts)
        # For each column: where its coefficients start, its pieces and its order.
        self._layout = np.concatenate([layouts[block] for block in blocks])

    def __call__(
        self,
        u: Tensor,
        slots: np.ndarray,
        columns: np.ndarray,
        centres: np.ndarray,
        spreads: np.ndarray,
    ) -> np.ndarray:
        """`... x f` positions to `... x c` standardised columns, each at the one in its slot."""
        rows = u.reshape(-1, u.shape[-1]).contiguous().numpy()
        values = np.empty((len(rows), len(columns)))
        tables = slots.astype(np.uint32), self._layout[columns], self._coefficients
        task = partial(_evaluate, values, rows, *tables, centres, spreads)
        in_shares(task, len(rows), values.size)
        return values.reshape(*u.shape[:-1], len(columns))


@vector_kernel
def _evaluate(
    values: np.ndarray,
    u: np.ndarray,
    slots: np.ndarray,
    layout: np.ndarray,
    coefficients: np.ndarray,
    centres: np.ndarray,
    spreads: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Fill rows `first` to `last` of `values`, by Horner's rule."""
    for i in range(first, last):
        row, target = u[i], values[i]
        for j in range(len(slots)):
            start, pieces, order, x = layout[j, 0], layout[j, 1], layout[j, 2], row[slots[j]]
            inside = min(x, 1.0) if x > 0.0 else 0.0
            piece = min(int(inside * pieces), pieces - 1)
            local, constant = inside * pieces - piece, start + piece * order
            value = slope = 0.0
            if order == 4 and x == inside:  # The usual case, in a loop that can be unrolled.
                for power in range(3, -1, -1):
                    value = value * local + coefficients[np.uint32(constant + power)]
            else:
                for power in range(order - 1, -1, -1):
                    slope = slope * local + value
                    value = value * local + coefficients[np.uint32(constant + power)]
                if x != inside:
                    value += slope * pieces * _REACH * tanh((x - inside) / _REACH)
            target[j] = value
        for j in range(len(slots)):
            target[j] = (target[j] - centres[j]) / spreads[j]


def _smooth_modes(splines: BSpline, breaks: np.ndarray) -> np.ndarray:
    """B-spline coefficients of the straight line, then of the eigenfunctions of roughness."""
    degree, count = splines.k, len(splines.c)
    if count == 1:
        return np.zeros((1, 0))
    nodes, weights = np.polynomial.legendre.leggauss(degree + 1)
    values = splines((breaks[:-1, None] + (nodes + 1) / 2 * breaks[1]).ravel())
    gram = values.T @ (np.tile(weights, len(breaks) - 1)[:, None] * values) * breaks[1] / 2

    # Coefficients equal to these sites give a straight line, so second differences measure bending.
    if degree == 0:
        sites = breaks[:-1] + breaks[1] / 2
    else:
        sites = np.convolve(splines.t[1:-1], np.ones(degree) / degree, "valid")
    line = sites - 0.5
    modes = line[:, None] / np.sqrt(line @ gram @ line)
    if count > 2:
        slopes = np.diff(np.eye(count), axis=0) / np.diff(sites)[:, None]
        rest = null_space(np.stack([np.ones(count), line]) @ gram)
        bends = np.diff(slopes, axis=0) / np.sqrt(sites[2:] - sites[:-2])[:, None] @ rest
        curves = rest @ eigh(bends.T @ bends, rest.T @ gram @ rest)[1]
        modes = np.hstack([modes, curves * np.where(curves[-1] < 0, -1.0, 1.0)])
    return modes


class Categories:
    """Orthonormal contrasts, under which every level has the same prior."""

    def __init__(self, levels: Tensor, frequencies: Tensor) -> None:
        self.size = len(levels) - 1
        self._levels = levels
        contrasts = torch.from_numpy(helmert(len(levels)).T * len(levels) ** 0.5)
        self._contrasts = contrasts - frequencies @ contrasts

    def contrasts(self, x: Tensor) -> Tensor:
        """`...` to `... x size`. A value further than 0.5 from every level gets the average, 0."""
        x = x.detach().contiguous()
        nearest = torch.bucketize(x, (self._levels[1:] + self._levels[:-1]) / 2)
        return self._contrasts[nearest] * ((x - self._levels[nearest]).abs() <= 0.5)[..., None]

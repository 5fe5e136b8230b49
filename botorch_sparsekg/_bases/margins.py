"""The main-effect columns of every feature, centred and scaled over the candidates."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._bases.blocks import (
    MIN_SPREAD,
    Categories,
    SplineSpace,
    SplineTable,
    centres_and_spreads,
    spline_space,
)
from botorch_sparsekg._bases.families import Families
from botorch_sparsekg._bases.lines import Lines
from botorch_sparsekg._bases.warp import Warp
from botorch_sparsekg._rows import sample_rows

_MAX_LEVELS = 2_000
_SAMPLE_ROWS = 4_096  # enough of a pool to place knots and to centre columns
_SAMPLE_COORDINATES = 2**22  # a wide pool's families are found from fewer rows
_REFERENCE_ROWS = 64


class Margins:
    """Each feature's block of columns, under a uniform measure or that of a pool."""

    def __init__(
        self,
        bounds: Tensor,
        pool: Tensor | None,
        orders: Sequence[int],
        knots: Sequence[int],
        categorical: Sequence[int],
    ) -> None:
        steps = (torch.arange(_REFERENCE_ROWS, dtype=torch.float64) + 0.5) / _REFERENCE_ROWS
        if pool is None:
            self.warp = Warp.affine(bounds)
            counts = torch.where(bounds[1] > bounds[0], 2**30, 1).tolist()
            self.reference = bounds[0] + steps[:, None] * (bounds[1] - bounds[0])
        else:
            sample = sample_rows(pool, _SAMPLE_ROWS)
            self.warp, counts, self.reference = _survey(sample, bounds, steps)

        self.blocks: list[SplineSpace | Categories] = []
        for order, knot_count, count in zip(orders, knots, counts, strict=True):
            order = min(order, count)
            self.blocks.append(spline_space(order, min(knot_count, count - order)))
        for feature in categorical:
            levels, shares = _levels(feature, bounds, pool)
            self.blocks[feature] = Categories(levels, shares)
            quantiles = torch.bucketize(steps, shares.cumsum(0)).clamp(max=len(levels) - 1)
            self.reference[:, feature] = levels[quantiles]

        self._table = SplineTable(self.blocks)
        self._kinds = list(dict.fromkeys(self.blocks))
        self._kind_of = torch.tensor([self._kinds.index(block) for block in self.blocks])
        self.sizes = torch.tensor([block.size for block in self.blocks])
        self.column_features = torch.repeat_interleave(self.sizes)
        self.starts = self.sizes.cumsum(0) - self.sizes
        is_spline = torch.tensor([isinstance(block, SplineSpace) for block in self.blocks])
        self._ranks = torch.arange(len(self.column_features)) - self.starts[self.column_features]
        self.degrees = self._ranks * is_spline[self.column_features]

        self._numeric = (is_spline & (self.sizes > 0)).nonzero()[:, 0]
        self._is_contrast = (~is_spline[self.column_features]).numpy()
        self._contrasts = torch.from_numpy(np.flatnonzero(self._is_contrast))
        self.coordinate_features = torch.cat([self._numeric, self.column_features[self._contrasts]])
        self._centres = torch.zeros(len(self.degrees), dtype=torch.float64)
        self._spreads = torch.ones_like(self._centres)
        self._positions = self.warp.standardized(0.5, 12**-0.5)
        self.spread = max(len(self.coordinate_features.unique()), 1) ** 0.5
        self.families: Families | None = None
        self.lines: Lines | None = None
        if pool is not None:
            sloped = is_spline & (torch.tensor(orders) > 1)  # Order one asks for steps.
            if len(skewed := (sloped & (self.warp.sharpness > 0)).nonzero()[:, 0]):
                self.lines = Lines.fit(bounds, sample, skewed)
            splines = is_spline[self.column_features].nonzero()[:, 0]
            self._standardize(sample, splines, torch.tensor(counts) == 2)
            rows = max(_SAMPLE_COORDINATES // max(len(self.coordinate_features), 1), 256)
            Z = self.coordinates(sample_rows(sample, rows))
            self.spread = max(float((Z - Z.mean(0)).square_().sum()) / len(Z), 1.0) ** 0.5
            self.families = Families.fit(Z)

    def _standardize(self, sample: Tensor, columns: Tensor, two_valued: Tensor) -> None:
        if len(columns) == 0:
            return
        self._centres[columns], self._spreads[columns] = centres_and_spreads(self, sample, columns)
        features = torch.arange(sample.shape[1])
        centres, spreads = centres_and_spreads(self.warp, sample, features, MIN_SPREAD * 12**-0.5)
        # Like two categories, two values are equally far apart however rare one of them is.
        self._positions = self.warp.standardized(centres, spreads.masked_fill(two_valued, 0.5))

    def __call__(self, X: Tensor, columns: Tensor) -> Tensor:
        """`... x d` to `... x len(columns)`, evaluating only the features that they need."""
        if len(columns) == 0:
            return X[..., :0]
        chosen = columns.numpy()
        contrasts = self._is_contrast[chosen]
        if X.requires_grad or contrasts.all():
            return (self._by_blocks(X, columns) - self._centres[columns]) / self._spreads[columns]
        owners = self.column_features.numpy()[chosen]
        needed = np.bincount(owners) > 0  # Unlike `np.unique`, this does not sort.
        features, slots = np.flatnonzero(needed), needed.cumsum()[owners] - 1
        units = self._centres.numpy()[chosen], self._spreads.numpy()[chosen]
        values = self._table(self.warp(X, torch.from_numpy(features)), slots, chosen, *units)
        if contrasts.any():
            values[..., contrasts] = self(X, columns[contrasts]).numpy()
        return torch.from_numpy(values)

    def _by_blocks(self, X: Tensor, columns: Tensor) -> Tensor:
        """Before centring and scaling. Differentiable, but evaluates the features' whole blocks."""
        owners = self.column_features[columns]
        features = owners.unique()
        kinds = self._kind_of[features]
        parts, offsets, width = [], torch.zeros_like(self.sizes), 0
        for kind in kinds.unique().tolist():
            block, members = self._kinds[kind], features[kinds == kind]
            if isinstance(block, Categories):
                parts.append(block.contrasts(X[..., int(members)]))
            else:
                parts.append(block.modes(self.warp(X, members)).flatten(-2))
            offsets[members] = width + block.size * torch.arange(len(members))
            width += block.size * len(members)
        values = parts[0] if len(parts) == 1 else torch.cat(parts, -1)
        order = offsets[owners] + self._ranks[columns]
        return values if torch.equal(order, torch.arange(width)) else values.index_select(-1, order)

    def coordinates(self, X: Tensor) -> Tensor:
        """`... x e` positions for kernels, in which a feature has variance one at most."""
        numeric = self._positions(X, self._numeric)
        if len(self._contrasts) == 0:
            return numeric
        widths = self.sizes[self.column_features[self._contrasts]].double()
        return torch.cat([numeric, self(X, self._contrasts) / widths.sqrt()], -1)


def _survey(sample: Tensor, bounds: Tensor, steps: Tensor) -> tuple[Warp, list[int], Tensor]:
    """The features' warp, their numbers of distinct values, and their quantiles at `steps`."""
    ordered = np.sort(sample.numpy().T)
    distinct = [np.unique(np.append(*ends)) for ends in zip(ordered, bounds.numpy().T, strict=True)]
    quantiles = torch.from_numpy(ordered.T)[(steps * len(sample)).long()]
    return Warp.fit(bounds, distinct), [len(values) for values in distinct], quantiles


def _levels(feature: int, bounds: Tensor, pool: Tensor | None) -> tuple[Tensor, Tensor]:
    """A categorical feature's levels, and the share of each."""
    if pool is not None:
        levels, counts = pool[:, feature].unique(return_counts=True)
    else:
        lower, upper = bounds[:, feature].tolist()
        if lower % 1 or upper % 1:
            raise ValueError(f"bounds of categorical feature {feature} must be integer codes.")
        levels = torch.arange(lower, min(upper, lower + _MAX_LEVELS) + 1, dtype=torch.float64)
        counts = torch.ones_like(levels)
    if len(levels) > _MAX_LEVELS:
        raise ValueError(
            f"categorical_features: feature {feature} has more than {_MAX_LEVELS} levels. "
            "Drop it, or describe its levels by numeric features."
        )
    return levels, counts.double() / counts.sum()

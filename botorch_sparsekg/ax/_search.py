"""Maximising over a region too large to list, along one line at a time."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg.ax._region import FEW_LEVELS, Region

Score = Callable[[Tensor], Tensor]  # N x e to N

# The share of each parameter's range that successive sweeps cover on either side.
COARSE = (1.0, 0.08)
FINE = (1.0, 1.0, 0.2, 0.05, 0.01, 0.002)


def climb(
    score: Score,
    start: Tensor,
    coordinates: Sequence[int],
    region: Region,
    rng: np.random.Generator,
    *,
    radii: Sequence[float],
    oblique: int = 0,
) -> Tensor:
    """An allowed point that scores no less than `start`.

    A sweep scores the lines through the current point along each of the `coordinates`, and then
    takes the best steps together. One sweep is exact, up to its grid, for an additive score.

    Args:
        oblique: How many lines in random directions to add, for a score far from additive.
    """
    coordinates = [j for j in coordinates if region.lower[j] < region.upper[j]]
    if not coordinates:
        return start
    x = start
    for radius in radii:
        directions = _directions(coordinates, region, rng, oblique)
        moved = directions.any(0).nonzero()[:, 0].tolist()
        lines = region.snap(_lines(x, directions, radius, coordinates, region, rng), moved)
        points = torch.cat([x[None], lines.flatten(0, 1)])
        values = _allowed_scores(score, points, region)
        gains, positions = (values[1:].view(lines.shape[:2]) - values[0]).nan_to_num(0.0).max(1)
        order = gains.argsort(descending=True, stable=True)[: int((gains > 0).sum())]
        if len(order) == 0:
            continue
        best = lines[order, positions[order]]
        joint = torch.cat([best[:1], region.snap(x + (best - x).cumsum(0)[1:], moved)])
        x = joint[_allowed_scores(score, joint, region).argmax()] if len(joint) > 1 else joint[0]
    return x


def _allowed_scores(score: Score, X: Tensor, region: Region) -> Tensor:
    return score(X).masked_fill(~region.allows(X), -torch.inf)


def _directions(
    coordinates: list[int], region: Region, rng: np.random.Generator, oblique: int
) -> Tensor:
    """One direction for each coordinate, then others. A unit step crosses the whole box."""
    width = region.upper - region.lower
    axes = width.new_zeros(len(coordinates), len(width))
    axes[range(len(coordinates)), coordinates] = width[coordinates]
    smooth = axes[[j not in region.by_level for j in coordinates]]
    parts = [axes]
    if len(smooth) > 1:
        parts.append(torch.from_numpy(rng.normal(size=(oblique, len(smooth)))) @ smooth)
    # On a constraint's boundary no single coordinate can move outwards, but a pair can trade.
    for row in torch.cat([region.A, region.C]):
        members = ((row != 0) & region.constrained).nonzero()[:, 0].tolist()
        for i in (i for i in members if i in coordinates):
            for j in rng.permutation([j for j in members if j != i])[:3]:
                trade = torch.zeros_like(row)
                trade[i], trade[j] = 1 / row[i], -1 / row[j]
                parts.append(trade[None])
    directions = torch.cat(parts)
    if len(region.C):
        equalities = region.C * region.constrained
        directions = directions - directions @ torch.linalg.pinv(equalities) @ equalities
    shares = (directions / width).nan_to_num(0.0, 0.0, 0.0)
    shares *= shares.abs() > 1e-12
    return (shares / shares.abs().amax(1, keepdim=True)).nan_to_num(0.0) * width


def _lines(
    x: Tensor,
    directions: Tensor,
    radius: float,
    coordinates: list[int],
    region: Region,
    rng: np.random.Generator,
) -> Tensor:
    """`directions x grid x e` points, on lines that end at the radius or at the region's edge."""
    rates = torch.cat([directions, -directions, directions @ region.A.T], 1)
    slack = torch.cat([region.upper - x, x - region.lower, region.b - region.A @ x]).clamp(min=0)
    rates = rates * (rates.abs() > 1e-12 * rates.abs().amax(1, keepdim=True))
    high = torch.where(rates > 0, slack / rates, radius).amin(1, keepdim=True).clamp(max=radius)
    low = torch.where(rates < 0, slack / rates, -radius).amax(1, keepdim=True).clamp(min=-radius)

    by_level = {row: j for row, j in enumerate(coordinates) if j in region.by_level}
    size = 2 + max([FEW_LEVELS, *(len(region.levels[j]) for j in by_level.values())])
    # An even grid with a random offset, whose first and last points fall on the ends.
    grid = (np.arange(size) - rng.uniform(size=(len(directions), 1))) / (size - 2)
    unit = torch.from_numpy(grid.clip(0, 1))
    lines = torch.addcmul(x, torch.lerp(low, high, unit)[..., None], directions[:, None])
    for row, j in by_level.items():
        lines[row, :, j] = region.level_at(j, unit[row])
    return lines

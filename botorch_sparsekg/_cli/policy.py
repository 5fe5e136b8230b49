"""From a table to the rows worth measuring next."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from torch import Tensor

from botorch_sparsekg._acquisition import LogSparseKnowledgeGradient
from botorch_sparsekg._model import SparseAdditiveModel
from botorch_sparsekg._rows import row_keys
from botorch_sparsekg._tables.reading import Table

_MIN_MEASUREMENTS = 3  # Fewer say nothing about the outcome's scale.
_SPREAD_CANDIDATES = 2_000
_CHUNK = 2_048


@dataclass(frozen=True)
class Advice:
    """The model's view of a table of `M` rows.

    Attributes:
        model: Fitted to the measured rows.
        rows: What to measure next, in the order chosen.
        gradients: The knowledge gradient of each, given that those before it will be measured.
        mean, sd: `M`, the belief about each row's true outcome.
        is_spread: Whether the rows were spread over the table for want of measurements.
    """

    model: SparseAdditiveModel
    rows: list[int]
    gradients: list[float]
    mean: np.ndarray
    sd: np.ndarray
    is_spread: bool


def advise(
    table: Table, count: int, *, minimize: bool, repeats: bool, interactions: bool, seed: int
) -> Advice:
    X, measured = table.encoding.X, table.measured
    model = SparseAdditiveModel(
        X[measured],
        torch.from_numpy(table.outcomes[measured, None]),
        torch.from_numpy(table.noise_sd[measured, None] ** 2) if table.noise else None,
        basis=table.encoding.basis(interactions="auto" if interactions else ()),
        seed=seed,
    )
    designs = pd.factorize(row_keys(X).numpy())[0]
    # A design is offered by its first empty row, where the result can be entered.
    empty_first = np.argsort(~np.isnan(table.outcomes), kind="stable")
    offered = empty_first[np.unique(designs[empty_first], return_index=True)[1]]
    pool = X if len(offered) == len(X) else X[offered]  # A copy may take 200 MB.
    preferred = np.isnan(table.outcomes[offered]) | repeats
    count = min(count, len(pool))

    is_spread = len(tried := np.unique(designs[measured])) < min(_MIN_MEASUREMENTS, len(pool))
    planned = _spread(table, offered, tried, preferred, count, seed) if is_spread else None
    transform = ScalarizedPosteriorTransform(-torch.ones(1).double()) if minimize else None
    acquisition = LogSparseKnowledgeGradient(model, pool, posterior_transform=transform)
    chosen: list[int] = []
    gradients = []
    free = np.ones(len(pool), dtype=bool)
    with torch.no_grad():
        for step in range(count):
            candidates = np.flatnonzero(free & preferred if (free & preferred).any() else free)
            if planned is not None:
                candidates = np.array([planned[step]])
            parts = torch.from_numpy(candidates).split(_CHUNK)
            values = torch.cat([acquisition(pool[part, None]) for part in parts])
            chosen.append(int(candidates[int(values.argmax())]))
            gradients.append(float(values.max().exp()))
            free[chosen[-1]] = False
            if len(chosen) < count:
                acquisition.set_X_pending(pool[chosen])
        mean, sd = _predict(model, pool)
    rows = offered[chosen].tolist()
    return Advice(model, rows, gradients, mean[designs], sd[designs], is_spread)


def _predict(model: SparseAdditiveModel, pool: Tensor) -> tuple[np.ndarray, np.ndarray]:
    posteriors: Iterator[Any] = (model.posterior(x[:, None]) for x in pool.split(_CHUNK))
    moments = torch.cat([torch.cat([p.mean, p.variance.sqrt()], -1)[:, 0] for p in posteriors])
    return moments[:, 0].numpy(), moments[:, 1].numpy()


def _spread(
    table: Table,
    offered: np.ndarray,
    tried: np.ndarray,
    preferred: np.ndarray,
    count: int,
    seed: int,
) -> list[int]:
    """Designs that share as few levels and ranges as can be, with each other and with `tried`.

    Under the prior alone, the knowledge gradient would favour the table's extremes.
    """
    order = np.random.default_rng(seed).permutation(len(offered))
    order = order[np.argsort(~preferred[order], kind="stable")]
    sample = order[: max(count, min(_SPREAD_CANDIDATES, preferred.sum()))]
    values = table.encoding.values[offered[np.append(sample, tried)]]
    ranks = pd.DataFrame(values).rank(pct=True).to_numpy()
    categorical = [column.levels is not None for column in table.encoding.columns]

    def likeness(position: int) -> np.ndarray:
        gap = np.abs(ranks[: len(sample)] - ranks[position])
        # Measured around a circle, the ends of a range are no more attractive than its middle.
        near = np.exp(-np.minimum(gap, 1 - gap) * (count + len(tried)))
        return np.where(categorical, gap == 0, near).mean(1) ** 2

    crowding = np.zeros(len(sample))
    for position in range(len(sample), len(values)):
        crowding += likeness(position)
    crowding[~preferred[sample]] += count + len(tried)  # more than any likeness adds up to
    picks = []
    for _ in range(count):
        picks.append(int(crowding.argmin()))
        crowding += likeness(picks[-1])
        crowding[picks[-1]] = np.inf
    return sample[picks].tolist()

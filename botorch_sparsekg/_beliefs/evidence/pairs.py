"""Screening all pairs of features for an interaction, without building their blocks."""

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._beliefs.evidence.likelihood import factorize
from botorch_sparsekg._beliefs.evidence.problem import Problem
from botorch_sparsekg._beliefs.evidence.scales import State

_MODES = 3  # smoothest columns of each feature that the screen multiplies
_KEPT = 12  # pairs taken from one screen, and as many again among the active features


def promising_pairs(problem: Problem, state: State, d: int) -> dict[tuple[int, int], float]:
    """Pairs whose products best match what `state` leaves unexplained, with prior probabilities.

    All pairs together expect half an interaction, and those among active features another half.
    """
    _, factor, whitened = factorize(problem, state)
    inverse = torch.linalg.solve_triangular(
        torch.from_numpy(factor), torch.eye(len(factor), dtype=torch.float64), upper=False
    )
    dual, precision = (
        (inverse.T @ torch.from_numpy(whitened)).float(),
        inverse.square().sum(0).float(),
    )

    starts = problem.design.starts
    rows = starts[:d, None] + np.arange(_MODES)
    present = rows < starts[1 : d + 1, None]
    if (varying := int(present[:, 0].sum())) < 2:
        return {}
    modes = torch.from_numpy(problem.design.columns[rows * present] * present[..., None]).float()

    active = np.sort(state.active[state.active < d])
    found = _best(modes, dual, precision)
    among = [(int(active[a]), int(active[b])) for a, b in _best(modes[active], dual, precision)]
    base = 1.0 / (varying * (varying - 1))
    related = 1.0 / max(len(active) * (len(active) - 1), 4)
    return dict.fromkeys(found, base) | dict.fromkeys(among, max(base, related))


def _best(modes: Tensor, dual: Tensor, precision: Tensor) -> list[tuple[int, int]]:
    """The best pairs among `d x _MODES x n` columns, by Bayes factors as if independent."""
    d = len(modes)
    if d < 2:
        return []
    flat = modes.flatten(0, 1)
    variances = torch.tensor([0.4, 0.2, 0.1]).outer(torch.tensor([0.4, 0.2, 0.1]))[:, None]
    scores, pairs = [], []
    for block in torch.arange(d).split(max(2**17 // d, 1)):
        left, shape = modes[block].flatten(0, 1), (len(block), _MODES, d, _MODES)
        fit = ((left * dual) @ flat.T).square_().view(shape) * variances
        width = ((left.square() * precision) @ flat.square().T).view(shape) * variances
        score = (fit / (1 + width) - width.log1p()).sum((1, 3))
        score[(block[:, None] >= torch.arange(d)) | (width.sum((1, 3)) == 0)] = -torch.inf
        top = score.flatten().topk(min(_KEPT, score.numel()))
        scores.append(top.values)
        pairs.append(torch.stack([block[top.indices // d], top.indices % d], 1))
    ranked = torch.cat(scores).sort(descending=True, stable=True)
    best = torch.cat(pairs)[ranked.indices[ranked.values.isfinite()][:_KEPT]]
    return [(a, b) for a, b in best.tolist()]

"""The knowledge gradient of a pool too large to set every alternative against every other.

Leaving lines out can only lower the envelope, so as long as each pattern's leader stays in, every
value here is a lower bound on the exact one. Each alternative first gets its value against the
leader alone. The best by that measure become the lines, and the very best are valued against them.
"""

from itertools import chain

import torch
from torch import Tensor

from botorch_sparsekg._acquisition.lookahead import Lines, Lookahead
from botorch_sparsekg._envelope import log_duel_gain
from botorch_sparsekg._rows import row_keys

_KEPT_BLOCKS = 8  # of the pool, whose projections are held from the first pass to the second


class Screened:
    def __init__(
        self, lookahead: Lookahead, alternatives: Tensor, keys: Tensor, lines: int
    ) -> None:
        parts = alternatives.split(lookahead.mixture.block)
        kept, rest = list(map(lookahead.view, parts[:_KEPT_BLOCKS])), parts[_KEPT_BLOCKS:]
        means = [view.projection.mean for view in kept]
        means += [lookahead.mixture.project(part).mean for part in rest]
        intercepts = lookahead.intercepts(torch.cat(means, -1))
        best, leaders = intercepts.max(-1)
        distinct, slots = leaders.unique(return_inverse=True)
        leading, patterns = lookahead.view(alternatives[distinct]), torch.arange(len(slots))

        values, chances = [], []
        behind = (best[:, None] - intercepts).split(lookahead.mixture.block, -1)
        for view, gaps in zip(chain(kept, map(lookahead.view, rest)), behind, strict=True):
            shared = view.covariance(leading)[patterns, :, slots]
            lead = view.variance - shared
            slopes = lookahead.scale * lead / lookahead.deviation(view)
            values.append(lookahead.average(log_duel_gain(gaps, slopes)))
            # No measurement moves a line against the leader by more than their difference varies.
            reach = (lead - shared + leading.variance[patterns, slots, None]).clamp(min=0.0).sqrt()
            chances.append(lookahead.average(log_duel_gain(gaps, lookahead.scale * reach)))
        self._values = torch.cat(values)

        shortlist = _top(self._values, distinct, lines // 4)
        self._lines = Lines(lookahead, alternatives[_top(torch.cat(chances), shortlist, lines)])
        self._values[shortlist] = self._lines.log_values(alternatives[shortlist])
        self._keys, order = keys.sort()
        self._values = self._values[order]

    def log_values(self, X: Tensor) -> Tensor:
        """`C x d` candidates to `C`. Those that are not alternatives are set against the lines."""
        if X.requires_grad:
            return self._lines.log_values(X)
        keys = row_keys(X)
        rows = torch.searchsorted(self._keys, keys).clamp(max=len(self._keys) - 1)
        values, new = self._values[rows], self._keys[rows] != keys
        if new.any():
            values[new] = self._lines.log_values(X[new])
        return values


def _top(scores: Tensor, always: Tensor, count: int) -> Tensor:
    return scores.index_fill(0, always, torch.inf).topk(max(count, len(always))).indices

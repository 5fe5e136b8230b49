"""The most probable sparsity patterns under independent Beta-Bernoulli beliefs."""

import heapq

import numpy as np


def best_patterns(
    log_odds: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` patterns (`K x p`), most probable first, and weights that sum to one.

    Every pattern is the mode with some groups flipped, each flip costing its absolute log odds.
    With the flips sorted by cost, a set has two successors, neither cheaper than itself: add the
    next flip, or trade the last for it. So a heap lists the best K in O(K log K).
    """
    order = np.lexsort((rng.random(len(log_odds)), np.abs(log_odds)))  # No favour to low indices.
    order = order[np.isfinite(log_odds[order])]
    costs = np.abs(log_odds[order[:count]]).tolist()
    found: list[tuple[float, tuple[int, ...]]] = []
    heap: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    while heap and len(found) < count:
        cost, flips = heapq.heappop(heap)
        found.append((cost, flips))
        following = flips[-1] + 1 if flips else 0
        if following < len(costs):
            heapq.heappush(heap, (cost + costs[following], (*flips, following)))
            if flips:
                traded = cost + costs[following] - costs[flips[-1]]
                heapq.heappush(heap, (traded, (*flips[:-1], following)))
    patterns = np.tile(log_odds >= 0, (len(found), 1))
    for pattern, (_, flips) in zip(patterns, found, strict=True):
        pattern[order[list(flips)]] ^= True
    weights = np.exp([-cost for cost, _ in found])
    return patterns, weights / weights.sum()

"""Kernels that follow a piecewise linear solution path from one event to the next.

The unknowns are numbered: `g < p` is the shared maximum of group `g`, and `p + k` is coefficient
`k` while it lies below its group's maximum. Each segment is solved for the end of the path. If
that solution breaks no optimality condition the path is done; otherwise it is followed as far as
the first condition to break, and one unknown enters or leaves. See docs/homotopy.md.
"""

import math

import numpy as np

from botorch_sparsekg._compile import kernel
from botorch_sparsekg._lasso.factor import add_multiple, append_column, delete_column, dot, solve


@kernel
def _crossing(start: float, end: float, tolerance: float) -> float:
    """Where a slack that runs from `start` to `end` reaches zero; 2 if it does not."""
    if end >= -tolerance:
        return 2.0
    return start / (start - end) if start > 0.0 else 0.0


@kernel
def _entry(
    start: np.ndarray, end: np.ndarray, signs: np.ndarray, low: float, high: float, time: float
) -> float:
    """When the l1 norm of a group's correlations overtakes its penalty, if before `time`.

    The excess is convex and piecewise linear, so Newton's method from the right ends on its last
    root, and leaves in `signs` those of the correlations just after it.
    """
    for _ in range(len(signs) + 2):
        slack, end_slack = low, high
        for i in range(len(signs)):
            signs[i] = 1.0 if start[i] + time * (end[i] - start[i]) >= 0.0 else -1.0
            slack -= signs[i] * start[i]
            end_slack -= signs[i] * end[i]
        root = _crossing(slack, end_slack, 0.0)
        if root >= time or root == 0.0:
            return min(root, time)
        time = root
    return time


@kernel
def follow(
    columns: np.ndarray,
    y: np.ndarray,
    starts: np.ndarray,
    owners: np.ndarray,
    norms: np.ndarray,
    reach: np.ndarray,
    weights: np.ndarray,
    Q: np.ndarray,
    R: np.ndarray,
    unknowns: np.ndarray,
    q: int,
    values: np.ndarray,
    signs: np.ndarray,
    residual: np.ndarray,
    bounds: np.ndarray,
    penalty: float,
    target: float,
    precision: float,
) -> int:
    """Move a solution in place to the outcomes `y` and the penalty `target`.

    The arguments are the fields of `Design` and `Point`. Returns the new number of unknowns, or
    -1 if the path was lost.
    """
    p, m, n = len(weights), len(signs), len(y)
    solved, end_residual = np.empty(len(unknowns)), np.empty(n)
    end_values, before, after = np.empty(p + m), np.empty(m), np.empty(m)
    entry_signs, end_bounds = np.empty(m), np.empty(p)
    tied, skip_until = np.empty(p), np.empty(p + m)
    for j in range(p + m):
        skip_until[j] = 0.0
    for g in range(p):
        tied[g] = dot(signs[starts[g] : starts[g + 1]], signs[starts[g] : starts[g + 1]])
    size = math.sqrt(dot(y, y))
    events = 0

    for _ in range(1000 + 200 * min(n, m) + 20 * m):
        for j in range(q):
            solved[j] = target * weights[unknowns[j]] if unknowns[j] < p else 0.0
        for i in range(n):
            end_residual[i] = y[i]
        solve(Q, R, solved[:q], end_residual)
        for j in range(q):
            end_values[unknowns[j]] = solved[j]
        distance = 0.0
        for i in range(n):
            distance += (end_residual[i] - residual[i]) ** 2
        distance = math.sqrt(distance)
        noise = precision * (size + math.sqrt(dot(end_residual, end_residual)))

        # Active groups: a maximum reaches zero, a coefficient reaches it, or one falls from it.
        time, event, side = 1.0, -1, 0.0
        for g in range(p):
            if tied[g] == 0.0:
                continue
            tolerance = precision * size / reach[g]
            if tied[g] == starts[g + 1] - starts[g]:
                when = _crossing(values[g], end_values[g], tolerance)
                if when < time:
                    time, event = when, g
            for k in range(starts[g], starts[g + 1]):
                if signs[k] == 0.0:
                    for sign in (-1.0, 1.0):
                        slack = values[g] - sign * values[p + k]
                        when = _crossing(slack, end_values[g] - sign * end_values[p + k], tolerance)
                        if when < time:
                            time, event, side = when, p + k, sign
                elif tied[g] > 1.0 and skip_until[p + k] <= events:
                    slack = signs[k] * dot(columns[k], end_residual)
                    if slack < -noise * norms[k]:
                        when = _crossing(signs[k] * dot(columns[k], residual), slack, 0.0)
                        if when < time:
                            time, event = when, p + k

        # Inactive groups. Most are passed over: their correlations cannot have moved far enough.
        for g in range(p):
            end_bounds[g] = bounds[g] + distance * reach[g]
            if tied[g] > 0.0 or skip_until[g] > events:
                continue
            low, high = penalty * weights[g], target * weights[g]
            if bounds[g] + time * distance * reach[g] <= low + time * (high - low):
                continue
            a, b = starts[g], starts[g + 1]
            bounds[g] = end_bounds[g] = 0.0
            for k in range(a, b):
                before[k], after[k] = dot(columns[k], residual), dot(columns[k], end_residual)
                bounds[g] += abs(before[k])
                end_bounds[g] += abs(after[k])
            if end_bounds[g] > high + noise * reach[g]:
                when = _entry(before[a:b], after[a:b], entry_signs[a:b], low, high, time)
                if when < time:
                    time, event = when, g

        for j in range(q):
            values[unknowns[j]] = (1.0 - time) * values[unknowns[j]] + time * solved[j]
        for i in range(n):
            residual[i] = (1.0 - time) * residual[i] + time * end_residual[i]
        for g in range(p):
            known = tied[g] == 0.0 and bounds[g] < np.inf
            bounds[g] = bounds[g] + time * (end_bounds[g] - bounds[g]) if known else np.inf
        penalty = (1.0 - time) * penalty + time * target
        if event < 0:
            return q

        g = event if event < p else owners[event - p]
        enters = tied[g] == 0.0 if event < p else signs[event - p] != 0.0
        if enters:
            column = Q[q]
            for i in range(n):
                column[i] = 0.0 if event < p else columns[event - p, i]
            if event < p:
                for k in range(starts[g], starts[g + 1]):
                    add_multiple(column, entry_signs[k], columns[k])
            least = 10.0 * precision * (reach[g] if event < p else norms[event - p])
            if q == min(n, m) or not append_column(Q, R, q, least):
                # A column in the span of the others cannot truly cross: this was rounding error.
                skip_until[event] = events + 1
                continue
            unknowns[q] = event
            q += 1
        events += 1

        if event < p:
            values[g] = 0.0
            tied[g] = starts[g + 1] - starts[g] if enters else 0.0
            for k in range(starts[g], starts[g + 1]):
                signs[k] = entry_signs[k] if enters else 0.0
            if enters:
                continue
        else:
            values[event] = signs[event - p] * values[g]
            signs[event - p] = 0.0 if enters else side
            tied[g] += -1.0 if enters else 1.0

        # The column of the group's maximum has changed or gone, as has one that joined it.
        for j in range(q - 1, -1, -1):
            if unknowns[j] == g or (unknowns[j] == event and not enters):
                delete_column(Q, R, q, j)
                q -= 1
                for i in range(j, q):
                    unknowns[i] = unknowns[i + 1]
        if event >= p:
            column = Q[q]
            for i in range(n):
                column[i] = 0.0
            for k in range(starts[g], starts[g + 1]):
                add_multiple(column, signs[k], columns[k])
            if not append_column(Q, R, q, 0.0):
                return -1
            unknowns[q] = g
            q += 1
    return -1

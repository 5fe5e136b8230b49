"""The generation strategy."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from ax.generation_strategy.generation_strategy import GenerationStrategy

from botorch_sparsekg.ax._internals import SparseKGNode
from botorch_sparsekg.ax._options import Options


def sparse_kg_strategy(
    seed: int = 0,
    *,
    initial_trials: int = 5,
    repeats: bool = True,
    update: Literal["evidence", "fusion"] = "evidence",
    basis: Literal["spline", "linear"] = "spline",
    order: int | Mapping[str, int] | None = None,
    knots: int | Mapping[str, int] | None = None,
    interactions: Sequence[Sequence[str]] | Literal["auto"] | None = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    beta_counts: Sequence[float] | Mapping[Any, Sequence[float]] | None = None,
    prior_mean: Mapping[str, Any] | Sequence[float] | None = None,
    prior_covariance: float | Mapping[Any, float] | Sequence[Any] | None = None,
    penalty: float | Sequence[float] | None = None,
    num_patterns: int | None = None,
    warm_start: int = 0,
    subgradient_bounds: tuple[float, float] | None = None,
) -> GenerationStrategy:
    """A strategy for `client.set_generation_strategy`, on any search space or on a pool.

    Names are those of the parameters, or of the pool's columns. They are checked at the first
    suggestion.

    Args:
        seed: With the trials so far, this decides every suggestion.
        initial_trials: Suggestions fill the space until this many trials have data.
        repeats: Whether a point may be suggested again.
        update: `"evidence"`, or `"fusion"` for the update as the paper prints it.
        basis: `"spline"`, or `"linear"` for the features themselves.
        order: Of the splines, for all features or by name. The default is 4, cubic.
        knots: Interior knots, for all features or by name. The default is 4.
        interactions: Tuples of names that act together, or `"auto"` to search for pairs.
        groups: For the linear basis: a name for each list of features that are in or out together.
        beta_counts: Times in and times out, for all terms or by name: `{"heat": (99, 1)}`.
        prior_mean: By name, the guessed effect on the objective at some values, as in
            `{"heat": {20: 0, 80: 5}}`, or a slope for the linear basis. Or all `m` coefficients.
        prior_covariance: The variance of every term's effect, or of each by name. Or `m`
            variances, or `m x m`.
        penalty: The Lasso's: a number, or one for each observation with the last repeating.
        num_patterns: How many sparsity patterns to keep.
        warm_start: For fusion: how many of the first trials are past data, to be solved at once.
        subgradient_bounds: For fusion: the paper's C_min and C_max.
    """
    options = Options(**locals())
    # Through the stored form, so that a loaded strategy has exactly these options.
    return GenerationStrategy(nodes=[SparseKGNode(Options.unpacked(options.packed()))])

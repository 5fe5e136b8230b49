"""From runs to means, paired differences and ratios, each with its standard error."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from botorch_sparsekg.benchmarks._replay import Run
from botorch_sparsekg.benchmarks._runner import Replication

_COSTS = ("final", "second_half")
BEST_PEER = "best GP"


def scores(runs: Mapping[Replication, Run]) -> pd.DataFrame:
    """One row for each run. A run that was cut short has its times and nothing else."""
    return pd.DataFrame([_score(task, run) for task, run in runs.items()])


def _score(task: Replication, run: Run) -> dict[str, object]:
    finished = run.stopped_at is None
    half = slice(max(0, task.settings.budget // 2 + 1 - task.settings.starts), None)
    found, active = set(run.features or ()), set(run.active or ())
    judged = finished and run.features is not None and run.active is not None
    return {
        "suite": task.problem.suite,
        "problem": task.problem.name,
        "policy": task.policy,
        "seed": task.seed,
        "final": run.costs[-1] if finished else np.nan,
        "second_half": np.mean(run.costs[half]) if finished else np.nan,
        "coverage": np.mean(run.coverage[half]) if finished and run.coverage else np.nan,
        "features": len(found) if finished and run.features is not None else np.nan,
        "true_features": len(found & active) if judged else np.nan,
        "false_features": len(found - active) if judged else np.nan,
        "cpu_seconds": np.mean(run.cpu_seconds),
        "wall_seconds": np.mean(run.wall_seconds),
        "failed_fits": run.failed_fits,
        "unfinished": int(not finished),
    }


def summarize(table: pd.DataFrame, reference: str) -> pd.DataFrame:
    """One row for each problem and policy, with differences from `reference` on shared seeds."""
    base = table.loc[table.policy == reference, ["problem", "seed", *_COSTS]]
    paired = table.merge(base, how="left", on=["problem", "seed"], suffixes=("", "_base"))
    columns = {"seeds": ("final", "count")}
    for cost in _COSTS:
        difference = paired[cost] - paired[f"{cost}_base"]
        paired[f"{cost}_difference"] = difference.mask(paired.policy == reference)
        for name, source in ((f"{cost}_cost", cost), (f"{cost}_difference",) * 2):
            columns |= {name: (source, "mean"), f"{name}_se": (source, "sem")}
    for name in ("coverage", "features", "true_features", "false_features"):
        columns[name] = (name, "mean")
    columns |= {name: (name, "mean") for name in ("cpu_seconds", "wall_seconds")}
    columns |= {name: (name, "sum") for name in ("failed_fits", "unfinished")}
    summary = paired.groupby(["problem", "policy"], sort=False).agg(**columns)
    order = pd.MultiIndex.from_product(
        [table.problem.unique(), dict.fromkeys([reference, *table.policy])],
        names=["problem", "policy"],
    )
    return summary.loc[order[order.isin(summary.index)]]


def ratios(table: pd.DataFrame, reference: str, peers: Collection[str]) -> pd.DataFrame:
    """The second-half cost of `reference` over each other policy's, by problem and by suite.

    Each problem counts on the seeds that both policies finished. Its `BEST_PEER` is the one of
    `peers`, with two such seeds or more, against which `reference` does worst. A suite's ratio is
    that of the costs averaged over its problems.
    """
    costs = table.dropna(subset="second_half").set_index(["suite", "problem", "seed"])
    own = costs.loc[costs.policy == reference, "second_half"].rename("own")
    pairs = costs.loc[costs.policy != reference, ["policy", "second_half"]].join(own, how="inner")
    pairs = pairs.rename(columns={"second_half": "other"}).reset_index()
    pairs["rival"] = pairs.policy

    gaps = (pairs.own - pairs.other).groupby([pairs.problem, pairs.policy]).agg(["mean", "count"])
    eligible = gaps[(gaps["count"] > 1) & gaps.index.isin(peers, level="policy")]
    best = eligible["mean"].groupby("problem").idxmax()
    chosen = pairs[pd.MultiIndex.from_frame(pairs[["problem", "policy"]]).isin(list(best))]
    pairs = pd.concat([chosen.assign(rival=BEST_PEER), pairs])
    return pd.DataFrame(
        [
            {"scope": scope, "name": name, "rival": rival, **_ratio(group)}
            for scope in ("problem", "suite")
            for name in table[scope].unique()
            for rival, group in pairs[pairs[scope] == name].groupby("rival", sort=False)
        ]
    )


def _ratio(pairs: pd.DataFrame) -> dict[str, object]:
    def error(values: pd.Series) -> float:
        """The standard error of a mean over problems, which are independent of each other."""
        errors = values.groupby(pairs.problem).sem().to_numpy()
        return float(np.linalg.norm(errors) / len(errors))

    own, other = pairs.groupby("problem")[["own", "other"]].mean().mean()
    scale = other or np.nan
    return {
        "policies": ", ".join(pairs.policy.unique()),
        "problems": pairs.problem.nunique(),
        "pairs": len(pairs),
        "own": own,
        "other": other,
        "difference": own - other,
        "difference_se": error(pairs.own - pairs.other),
        "ratio": own / scale,
        "ratio_se": error(pairs.own - own / scale * pairs.other) / scale,  # The delta method.
    }

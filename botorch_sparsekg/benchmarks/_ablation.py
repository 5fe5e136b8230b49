"""What each part of the default contributes: the error or the cost with that part taken out."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import torch
from tqdm.auto import tqdm

from botorch_sparsekg._bases import SplineBasis
from botorch_sparsekg._beliefs.base import Observations
from botorch_sparsekg._beliefs.evidence import EvidenceBelief
from botorch_sparsekg._beliefs.evidence.scales import Hyperprior
from botorch_sparsekg._beliefs.evidence.search import Options
from botorch_sparsekg._beliefs.lasso_path import LassoPath
from botorch_sparsekg._beliefs.prior import Prior
from botorch_sparsekg.benchmarks import _machine
from botorch_sparsekg.benchmarks._compare import load_problems
from botorch_sparsekg.benchmarks._markdown import table
from botorch_sparsekg.benchmarks._policies import GaussianProcess, ModelPolicy, SparseKG
from botorch_sparsekg.benchmarks._problems import Instance

_OFF = (1e-10, 0.1)
_VARIANTS: dict[str, dict[str, Any]] = {
    "Default": {},
    "No beam search": {"beam_start": False},
    "No screen of neighbours": {"neighbour_start": False},
    "No reweighting": {"reweighted": False},
    "No Lasso start": {"lasso_start": False},
    "Neither start": {"beam_start": False, "lasso_start": False},
    "No joint term": {"hyperprior": Hyperprior(joint_threshold=10.0)},
    "No families": {"hyperprior": Hyperprior(families=0.0)},
    "No dense term": {"hyperprior": Hyperprior(dense=_OFF)},
    "No dense term or residual": {"hyperprior": Hyperprior(dense=_OFF, residual=_OFF)},
    "No bend": {"hyperprior": Hyperprior(bend_threshold=30.0)},
    "No planes": {"planes": False},
    "One fixed smoothness": {"hyperprior": Hyperprior(bandwidth=(1.8, 0.0, 0.0))},
    "One pattern": {"num_patterns": 1},
}


class WithinPatterns(SparseKG):
    """For `compare`: the paper's average, which ignores what is learnt about the pattern."""

    def update(self, count: int) -> None:
        super().update(count)
        self.model.belief.learns_patterns = False


class WithoutContenders(SparseKG):
    """For `compare`: features in doubt count alike when measurements are valued."""

    stray_log_odds = Options.stray_log_odds

    def update(self, count: int) -> None:
        super().update(count)
        belief = cast(EvidenceBelief, self.model.belief)
        belief.options = replace(
            belief.options, stray_log_odds=self.stray_log_odds, contenders=False
        )


class WithoutPlanes(SparseKG):
    """For `compare`: the same measurements, with predictions from the draws as they were."""

    def update(self, count: int) -> None:
        super().update(count)
        self.model.belief = cast(EvidenceBelief, self.model.belief).without_planes()


class WithStrays(WithoutContenders):
    """For `compare`: measurements are valued under the patterns as they were drawn."""

    stray_log_odds = -np.inf


class WithoutReweighting(SparseKG):
    """For `compare`: after the first fit, the first chain starts from the Lasso's support."""

    def update(self, count: int) -> None:
        super().update(count)
        belief = cast(EvidenceBelief, self.model.belief)
        belief.options = replace(belief.options, reweighted=False)


class WithoutFamilies(SparseKG):
    """For `compare`: the dense term sees the distances between rows, and not their families."""

    def __init__(self, X: torch.Tensor, **context: Any) -> None:
        super().__init__(X, **context)
        self._basis.families = None


class WithoutLines(SparseKG):
    """For `compare`: a skewed feature has its splines, and no straight line in its own units."""

    def __init__(self, X: torch.Tensor, **context: Any) -> None:
        super().__init__(X, **context)
        self._basis._margins.lines = None


class WithImprovement(SparseKG):
    """For `compare`: our model with the GPs' qLogNEI, as under outcome constraints in Ax."""

    acquisition = ModelPolicy.acquisition
    max_batch_size = GaussianProcess.max_batch_size


class WithoutWidening(WithImprovement):
    """For `compare`: qLogNEI on the mixture's own variances."""

    def update(self, count: int) -> None:
        super().update(count)
        self.model.belief.widening = 0.0


class ImprovementWithoutPlanes(WithoutPlanes, WithImprovement):
    """For `compare`: qLogNEI on the draws as they were, which changes what it measures."""


def _log_errors(instance: Instance, observations: int, seed: int) -> dict[str, float]:
    pool, rows = torch.tensor(instance.X), instance.starts(observations)
    y = torch.tensor([instance.measure(row, 0) for row in rows], dtype=torch.float64)
    noise = torch.full_like(y, torch.nan if instance.noise_sd is None else instance.noise_sd**2)
    basis = SplineBasis.from_pool(pool, categorical_features=instance.categorical_features)
    path = LassoPath.fit(basis, Observations(pool[rows], y, noise), None)
    default, errors = Options(Prior.checked(basis, None, None, None), seed, None), {}
    for name, changes in _VARIANTS.items():
        belief = EvidenceBelief(path, replace(default, **changes))
        mean = (belief.weights @ belief.project(pool).mean).numpy()
        errors[name] = float(np.log(np.mean((mean - instance.truth) ** 2)) / 2)
    return errors


def main(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m botorch_sparsekg.benchmarks ablation", description=__doc__
    )
    parser.add_argument("problems", nargs="+", help="as for compare")
    parser.add_argument("--replications", type=int, default=24)
    parser.add_argument("--observations", type=int, default=35, help="random rows to fit")
    arguments = parser.parse_args(argv)
    cases = [
        (p, s) for p in load_problems(arguments.problems) for s in range(arguments.replications)
    ]
    errors = pd.DataFrame(
        [_log_errors(p.instance(seed), arguments.observations, seed) for p, seed in tqdm(cases)],
        index=[problem.suite for problem, _ in cases],
    )
    suites = errors.sub(errors.pop("Default"), axis=0).groupby(level=0, sort=False)
    ratios, spreads = np.exp(suites.mean()), suites.sem()
    rows = [
        {"Variant": name}
        | {s: f"{r:.2f} ± {r * spreads[name][s]:.2f}" for s, r in ratios[name].items()}
        for name in ratios
    ]
    heading = "Root mean square error as a multiple of the default's (geometric mean)."
    print(heading, table(rows), _machine.describe(), sep="\n\n")

"""One run of one policy on one instance, and what is recorded about it."""

import subprocess
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch
from botorch.exceptions import BotorchWarning
from botorch.utils.sampling import manual_seed
from linear_operator.utils.warnings import NumericalWarning
from scipy.stats import norm

from botorch_sparsekg._checks import as_count
from botorch_sparsekg.benchmarks._policies import Policy, PolicyFactory
from botorch_sparsekg.benchmarks._problems import Instance

P = TypeVar("P", bound=Policy)
_Z95 = float(norm.ppf(0.975))


@dataclass(frozen=True)
class Settings:
    """What all policies share.

    Attributes:
        budget: The number of measurements, starts included.
        starts: The number of random measurements before the first suggestion.
        known_noise: Whether policies are told the noise variance, where the problem has one.
    """

    budget: int = 50
    starts: int = 5
    known_noise: bool = True

    def __post_init__(self) -> None:
        as_count(self.budget, "budget", as_count(self.starts, "starts", 1) + 1)


@dataclass
class Run:
    """The record of a replication. Curves have a value for each count from starts to budget.

    Attributes:
        rows: The rows measured, in order.
        costs: The opportunity cost of the pick, in percent of the truth's range.
        coverage: The share of truths inside their 95% interval; empty without intervals.
        features: The features believed to matter at the end, where the policy says.
        active: The features that do matter, where the problem says.
        cpu_seconds: For each suggestion, the time to update the belief and choose a row.
        wall_seconds: The same on the clock.
        failed_fits: How often the policy's model could not be fitted.
        stopped_at: The limit in CPU seconds that cut the run short, if one did.
        commit: The code that ran.
    """

    rows: list[int]
    costs: list[float] = field(default_factory=list)
    coverage: list[float] = field(default_factory=list)
    features: list[int] | None = None
    active: list[int] | None = None
    cpu_seconds: list[float] = field(default_factory=list)
    wall_seconds: list[float] = field(default_factory=list)
    failed_fits: int = 0
    stopped_at: float | None = None
    commit: str = ""


@cache
def commit() -> str:
    """The checkout's commit, marked if files differ from it, or else the installed version."""
    root = Path(__file__).parents[2]
    try:
        if (root / ".git").exists():
            describe = ["git", "describe", "--always", "--dirty"]
            return subprocess.check_output(describe, cwd=root, text=True).strip()
        return version("botorch-sparsekg")
    except (OSError, subprocess.CalledProcessError, PackageNotFoundError):
        return "unknown"


@contextmanager
def isolated(seed: int) -> Iterator[None]:
    """Seeds torch's global generator for BoTorch's sake, and hides the GPs' routine warnings."""
    with manual_seed(seed), warnings.catch_warnings():
        for category in (BotorchWarning, NumericalWarning):
            warnings.simplefilter("ignore", category)
        yield


def start(
    factory: Callable[..., P], instance: Instance, *, seed: int, known_noise: bool = True
) -> P:
    """A policy that knows the instance's alternatives, and nothing of its truth."""
    return factory(
        torch.tensor(instance.X),
        categorical_features=instance.categorical_features,
        noise_variance=instance.noise_variance if known_noise else None,
        seed=seed,
    )


def replay(
    instance: Instance,
    factory: PolicyFactory,
    settings: Settings,
    *,
    seed: int,
    time_limit: float | None = None,
) -> Run:
    """Spends the budget, or stops after the first step that passes `time_limit` CPU seconds."""
    if settings.starts > len(instance.X):
        raise ValueError(f"starts is {settings.starts}, with only {len(instance.X)} alternatives.")
    with isolated(seed):
        policy = start(factory, instance, seed=seed, known_noise=settings.known_noise)
        return _replay(instance, policy, settings, time_limit)


def _replay(instance: Instance, policy: Policy, settings: Settings, limit: float | None) -> Run:
    run = Run([], active=None if instance.active is None else list(instance.active))
    rows = instance.starts(settings.starts)
    while rows and run.stopped_at is None:
        values = [instance.measure(row, run.rows.count(row)) for row in rows]
        run.rows += rows
        cpu, wall = time.process_time(), time.perf_counter()
        policy.observe(rows, values)
        rows = [policy.suggest()] if len(run.rows) < settings.budget else []
        if rows:
            run.cpu_seconds.append(round(time.process_time() - cpu, 6))
            run.wall_seconds.append(round(time.perf_counter() - wall, 6))
            if limit is not None and sum(run.cpu_seconds) > limit:
                run.stopped_at = limit

        mean, sd = policy.predict()
        run.costs.append(round(instance.cost(int(mean.argmax())), 6))
        if sd is not None:
            inside = np.abs(instance.truth - mean.numpy()) <= _Z95 * sd.numpy()
            run.coverage.append(round(float(inside.mean()), 6))
    features = policy.features()
    run.features = None if features is None else sorted(features)
    run.failed_fits, run.commit = policy.failed_fits, commit()
    return run

"""Replications in parallel, each kept in a file of its own so that a comparison can resume."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

from joblib import Parallel, delayed, parallel_config
from tqdm.auto import tqdm

from botorch_sparsekg.benchmarks._policies import PolicyFactory
from botorch_sparsekg.benchmarks._problems import Problem
from botorch_sparsekg.benchmarks._replay import Run, Settings, replay


@dataclass(frozen=True)
class Replication:
    """One policy on one seed of one problem."""

    problem: Problem
    policy: str
    seed: int
    settings: Settings

    def path(self, directory: Path) -> Path:
        """Its file. Other data or other settings give another folder."""
        key = json.dumps([self.problem.key, asdict(self.settings)], sort_keys=True)
        folder = f"{self.problem.name}-{sha256(key.encode()).hexdigest()[:10]}"
        return directory / _file_name(folder) / _file_name(self.policy) / f"{self.seed}.json"

    def load(self, directory: Path) -> Run | None:
        """Its saved run, or None if there is no readable one."""
        try:
            return Run(**json.loads(self.path(directory).read_bytes())["run"])
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def save(self, run: Run, directory: Path) -> None:
        """Writes the whole file or nothing, whenever the process is interrupted."""
        path = self.path(directory)
        path.parent.mkdir(parents=True, exist_ok=True)
        about = {"problem": self.problem.name, "policy": self.policy, "seed": self.seed}
        partial = path.with_suffix(f".{uuid4().hex}.partial")
        partial.write_text(json.dumps(about | asdict(self.settings) | {"run": asdict(run)}))
        os.replace(partial, path)


def _file_name(text: str) -> str:
    """`text` where it is safe on any file system, or else a stand-in that no other text has."""
    safe = re.sub(r"[^a-z0-9_=+.-]|^\.", "_", text)[:100]
    return safe if safe == text else f"{safe}-{sha256(text.encode()).hexdigest()[:6]}"


def plan(
    problems: Sequence[Problem], policies: Iterable[str], seeds: Iterable[int], settings: Settings
) -> list[Replication]:
    """Seed by seed, so that an interrupted comparison has covered all problems evenly."""
    names = list(policies)
    return [
        Replication(problem, policy, seed, settings)
        for seed in seeds
        for problem in problems
        for policy in names
    ]


def load_all(replications: Iterable[Replication], directory: Path) -> dict[Replication, Run]:
    """The runs that `directory` holds."""
    return {task: run for task in replications if (run := task.load(directory)) is not None}


def run_all(
    replications: Sequence[Replication],
    factories: Mapping[str, PolicyFactory],
    *,
    directory: Path | None = None,
    rerun: bool = False,
    time_limit: float | None = None,
    jobs: int = 1,
    dask_client: Any = None,
    progress: bool = True,
) -> dict[Replication, Run]:
    """Runs what `directory` lacks, and returns every replication's run.

    A run that was cut short is done again only under a longer `time_limit`.
    """
    runs: dict[Replication, Run] = {}
    if directory is not None:
        directory.mkdir(parents=True, exist_ok=True)
        saved = {} if rerun else load_all(replications, directory)
        runs = {task: run for task, run in saved.items() if _settled(run, time_limit)}
    pending = [task for task in replications if task not in runs]
    calls = (
        delayed(_run)(index, task, factories[task.policy], time_limit)
        for index, task in enumerate(pending)
    )
    with (
        _backend(dask_client),
        tqdm(total=len(replications), initial=len(runs), unit="run", disable=not progress) as bar,
    ):
        finished: Iterator[tuple[int, Run]] = Parallel(
            jobs if dask_client is None else -1, batch_size=1, return_as="generator_unordered"
        )(calls)
        # Files are written here, since a cluster's workers may not share this disk.
        for index, run in finished:
            runs[pending[index]] = run
            if directory is not None:
                pending[index].save(run, directory)
            bar.update()
    return {task: runs[task] for task in replications}


def _settled(run: Run, time_limit: float | None) -> bool:
    return run.stopped_at is None or (time_limit is not None and time_limit <= run.stopped_at)


def _run(
    index: int, task: Replication, factory: PolicyFactory, time_limit: float | None
) -> tuple[int, Run]:
    try:
        instance = task.problem.instance(task.seed)
        return index, replay(
            instance, factory, task.settings, seed=task.seed, time_limit=time_limit
        )
    except Exception as error:
        error.add_note(f"While running {task.policy} on {task.problem.name}, seed {task.seed}.")
        raise


def _backend(dask_client: Any) -> AbstractContextManager[Any]:
    if dask_client is None:
        return nullcontext()
    if any(threads > 1 for threads in dask_client.nthreads().values()):
        raise ValueError(
            "Each Dask worker must have one thread (threads_per_worker=1): runs in one process "
            "would share torch's random generator and the CPU clock."
        )
    return parallel_config("dask", client=dask_client)

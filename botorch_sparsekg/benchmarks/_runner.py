"""Replications in parallel, each kept in a file of its own so that a comparison can resume."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import asdict, dataclass
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

from joblib import Parallel, delayed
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
        draft = path.with_suffix(f".{uuid4().hex}.partial")
        draft.write_text(json.dumps(about | asdict(self.settings) | {"run": asdict(run)}))
        os.replace(draft, path)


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
    calls = [
        (index, task.problem, task.policy, factories[task.policy], task.settings, task.seed)
        for index, task in enumerate(pending)
    ]
    work = partial(_run, time_limit=time_limit)
    if dask_client is None:
        parallel = Parallel(jobs, batch_size=1, return_as="generator_unordered")
        finished = parallel(delayed(work)(*call) for call in calls)
    else:
        finished = _on_cluster(dask_client, work, calls)
    with tqdm(total=len(replications), initial=len(runs), unit="run", disable=not progress) as bar:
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
    index: int,
    problem: Problem,
    policy: str,
    factory: PolicyFactory,
    settings: Settings,
    seed: int,
    *,
    time_limit: float | None,
) -> tuple[int, Run]:
    try:
        instance = problem.instance(seed)
        return index, replay(instance, factory, settings, seed=seed, time_limit=time_limit)
    except Exception as error:
        error.add_note(f"While running {policy} on {problem.name}, seed {seed}.")
        raise


def _on_cluster(client: Any, work: Callable[..., Any], calls: Sequence[tuple]) -> Iterator[Any]:
    """Not through joblib's Dask backend, which runs locally when there is only one worker."""
    from distributed import as_completed

    if any(threads > 1 for threads in client.nthreads().values()):
        raise ValueError(
            "Each Dask worker must have one thread (threads_per_worker=1): runs in one process "
            "would share torch's random generator and the CPU clock."
        )
    # A table travels to the cluster once, not with each of its runs.
    problems = {call[1] for call in calls}
    remote = {problem: client.submit(copy, problem, pure=False) for problem in problems}
    futures = [
        client.submit(work, index, remote[problem], *rest, pure=False)
        for index, problem, *rest in calls
    ]
    try:
        yield from (future.result() for future in as_completed(futures))
    finally:
        client.cancel(futures)

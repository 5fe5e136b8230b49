"""How hot loops are compiled, and how many threads they get."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from itertools import pairwise
from threading import Lock
from typing import Any, TypeVar, cast

import numba
import scipy.linalg  # noqa: F401  (numba calls SciPy's BLAS, which must be loaded to be limited)
import torch
from threadpoolctl import ThreadpoolController

_OMP_PAUSE_SOFT = 1
_THREAD_ENTRIES = 2**18  # fewer than these are not worth another thread
_LIMITS: list[Any] = []
_LIMITS_LOCK = Lock()

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable: compile in each process.
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile on first use, cache on disk where possible, and release the GIL."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Like `kernel`, with sums free to be reordered so that they use SIMD lanes."""
    return _compile(function, fastmath={"reassoc", "contract", "arcp"})


def inlined(function: F) -> F:
    """A kernel that becomes part of each kernel that calls it.

    For a small step between large kernels: on its own, it would compile all that it calls again.
    """
    return _compile(function, inline="always")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(internal_api="openblas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold NumPy's and SciPy's BLAS to one thread.

    On small matrices their threads cost more than they give, and keep spinning beside torch's. The
    limit is the whole process's, so the last of the user's threads to leave restores what the first
    one found.
    """
    with _LIMITS_LOCK:
        _LIMITS.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _LIMITS_LOCK:
            _LIMITS.pop().restore_original_limits()


@cache
def _openmp_pauses() -> list[Callable[[int], int]]:
    """torch's GNU OpenMP threads spin for milliseconds after each operation, on the cores that
    our threads need. This standard call rests them until its next operation.
    """
    libraries = ThreadpoolController().select(prefix="libgomp").lib_controllers
    calls = (getattr(library.dynlib, "omp_pause_resource_all", None) for library in libraries)
    return [call for call in calls if call is not None]


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork does not inherit threads."""
    return ThreadPoolExecutor(workers)


def in_parallel(*tasks: Callable[[], T]) -> list[T]:
    """Run tasks that release the GIL, on at most `torch.get_num_threads()` threads."""
    if min(torch.get_num_threads(), len(tasks)) < 2:
        return [task() for task in tasks]
    for pause in _openmp_pauses():
        pause(_OMP_PAUSE_SOFT)
    pool = _pool(torch.get_num_threads() - 1, os.getpid())
    others = {index: pool.submit(tasks[index]) for index in range(1, len(tasks))}
    done = {0: tasks[0]()}
    for index in reversed(others):  # This thread takes what the pool has not yet begun.
        if others[index].cancel():
            done[index] = tasks[index]()
    return [done[i] if i in done else others[i].result() for i in range(len(tasks))]


def in_shares(task: Callable[[int, int], None], count: int, entries: int) -> None:
    """Call `task(first, last)` for shares of `range(count)`, which covers `entries` numbers."""
    shares = min(torch.get_num_threads(), max(count, 1), entries // _THREAD_ENTRIES + 1)
    edges = [count * share // shares for share in range(shares + 1)]
    in_parallel(*(partial(task, first, last) for first, last in pairwise(edges)))

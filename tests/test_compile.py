"""Where compiled kernels are kept, and how many threads tasks get."""

import importlib.util
import threading
from functools import partial

import numba
import pytest
import torch
from threadpoolctl import ThreadpoolController

from botorch_sparsekg._compile import in_parallel, in_shares, serial_blas

SOURCE = """
from botorch_sparsekg._compile import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.mark.parametrize(
    ("blocked", "kept_in"),
    [
        ([], {"install"}),
        (["install/__pycache__"], {"home"}),
        (["install/__pycache__", "home"], set()),
    ],
    ids=["writable", "read-only install", "nothing writable"],
)
def test_kernels_run_and_are_cached_wherever_they_can_be(blocked, kept_in, tmp_path, monkeypatch):
    path = tmp_path / "install" / "doubling.py"
    path.parent.mkdir()
    path.write_text(SOURCE)
    for name in blocked:  # A file in a folder's place stops even root from writing there.
        (tmp_path / name).touch()
    # On Windows no environment variable moves the user's cache folder.
    monkeypatch.setattr("numba.misc.appdirs.AppDirs.user_cache_dir", str(tmp_path / "home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    spec = importlib.util.spec_from_file_location("doubling", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    assert module.double(21) == 42
    assert {file.relative_to(tmp_path).parts[0] for file in tmp_path.rglob("*.nbi")} == kept_in


@pytest.mark.parametrize("limit", [1, 2, 3])
def test_tasks_keep_their_order_and_use_as_many_threads_as_torch_may(limit, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: limit)
    together = threading.Barrier(limit)

    def task(index):
        together.wait(timeout=60)
        return index, threading.get_ident()

    order, threads = zip(*in_parallel(*(partial(task, i) for i in range(6))), strict=True)
    assert order == tuple(range(6))
    assert len(set(threads)) == limit


@pytest.mark.parametrize(("entries", "shares"), [(10, 1), (10**9, 3)])
def test_only_large_work_is_shared_and_each_item_is_done_once(entries, shares, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    done = []
    in_shares(lambda first, last: done.append(range(first, last)), 8, entries)
    assert len(done) == shares
    assert sorted(item for share in done for item in share) == list(range(8))


@pytest.mark.parametrize(("count", "expected"), [(0, [(0, 0)]), (2, [(0, 1), (1, 2)])])
def test_no_thread_is_given_an_empty_share(count, expected, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    done = []
    in_shares(lambda first, last: done.append((first, last)), count, 10**9)
    assert sorted(done) == expected


def test_the_users_blas_threads_come_back_after_calls_that_overlap():
    blas = ThreadpoolController().select(internal_api="openblas")
    first, second = serial_blas(), serial_blas()

    def threads():
        return [library["num_threads"] for library in blas.info()]

    with blas.limit(limits=2):
        before = threads()  # A copy built without threads, such as SCS's, stays at one.
        if 2 not in before:
            pytest.skip("NumPy and SciPy use another BLAS")
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert set(threads()) == {1}
        second.__exit__(None, None, None)
        assert threads() == before

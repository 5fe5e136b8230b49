"""Where compiled kernels are kept, and how many threads tasks get."""

import importlib.util
import threading
from functools import partial

import numba
import pytest
import torch

from botorch_sparsekg._compile import in_parallel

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
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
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

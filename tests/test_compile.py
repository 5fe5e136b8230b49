"""Where compiled kernels are kept, and how many threads tasks get."""

import importlib.util
import threading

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


@pytest.mark.parametrize("limit", [1, 2])
def test_tasks_keep_their_order_and_honour_torchs_thread_limit(limit, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: limit)
    results = in_parallel(*(lambda i=i: (i, threading.get_ident()) for i in range(5)))
    order, threads = zip(*results, strict=True)
    assert order == (0, 1, 2, 3, 4)
    assert len(set(threads)) == limit

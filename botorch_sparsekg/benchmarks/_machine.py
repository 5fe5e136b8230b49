"""Where a timing was taken, and the memory it took."""

import os
import platform
import sys
from pathlib import Path

import torch

from botorch_sparsekg.benchmarks._replay import commit


def describe() -> str:
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        models = (line for line in info.read_text().splitlines() if line.startswith("model name"))
        processor = next(models, processor).split(":")[-1].strip()
    return (
        f"{processor}, {os.cpu_count()} cores, torch {torch.__version__} on "
        f"{torch.get_num_threads()} thread(s), code at {commit()}."
    )


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak

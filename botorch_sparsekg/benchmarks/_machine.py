"""The line that says where a timing was taken."""

import os
import platform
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

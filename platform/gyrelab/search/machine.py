"""What, outside gyrelab, can change the last bits of a trial."""

import platform
from functools import cache
from pathlib import Path

import numpy as np


@cache
def describe_machine() -> str:
    """Say in one line what, outside gyrelab, can change the last bits of a trial."""
    extensions = getattr(np.__config__, "CONFIG", {}).get("SIMD Extensions", {})
    simd = (extensions.get("found") or extensions.get("baseline") or ["no SIMD"])[-1]
    return f"{cpu_model()}; {simd}; NumPy {np.__version__}; Python {platform.python_version()}"


def cpu_model() -> str:
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return next(line for line in lines if "model name" in line).split(":", 1)[1].strip()
    except (OSError, StopIteration):
        return platform.processor() or platform.machine()

"""What, outside gyrelab, can change the last bits of a trial."""

import platform
from functools import cache
from pathlib import Path

import numpy as np


@cache
def describe_machine() -> str:
    """Say in one line what, outside gyrelab, can change the last bits of a trial."""
    versions = f"NumPy {np.__version__}; Python {platform.python_version()}"
    return f"{cpu_model()}; {simd_level()}; {versions}"


def describe_arithmetic() -> str:
    return f"{describe_machine()}; {blas_kernel()}"


def simd_level() -> str:
    """Name the widest vector instructions that NumPy uses here."""
    extensions = getattr(np.__config__, "CONFIG", {}).get("SIMD Extensions", {})
    return str((extensions.get("found") or extensions.get("baseline") or ["no SIMD"])[-1])


@cache
def blas_kernel() -> str:
    """Name the code that multiplies NumPy's matrices here, such as `openblas Haswell`."""
    from threadpoolctl import threadpool_info

    loaded = [library for library in threadpool_info() if library["user_api"] == "blas"]
    # SciPy's wheels bring a copy of their own, which a process may or may not have loaded.
    numpys = [library for library in loaded if "numpy" in Path(library["filepath"]).parent.name]
    for library in numpys or loaded:
        return f"{library['internal_api']} {library.get('architecture') or ''}".strip()
    built_with = getattr(np.__config__, "CONFIG", {}).get("Build Dependencies", {})
    return str(built_with.get("blas", {}).get("name", ""))  # Apple's Accelerate is not listed


def cpu_model() -> str:
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return next(line for line in lines if "model name" in line).split(":", 1)[1].strip()
    except (OSError, StopIteration):
        return platform.processor() or platform.machine()

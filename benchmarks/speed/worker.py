"""Serve one library's measurements: a line of JSON in, a line of JSON out."""

import json
import platform
import sys
from importlib import import_module
from importlib.metadata import version

import numpy as np


def describe(library):
    found = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    return {
        "version": import_module(library).__version__ if library == "gyrelab" else version(library),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "avx512": [name for name in found if name.startswith(("AVX512", "X86_V4"))],
    }


def main(library):
    replies, sys.stdout = sys.stdout, sys.stderr  # whatever a library prints is not a reply
    jobs = import_module(f"benchmarks.speed.{'own' if library == 'gyrelab' else 'peer'}_jobs")
    np.empty(3_000_000)  # peers too get the benefit of `gyrelab.base.processor.keep_freed_memory`
    print(json.dumps(describe(library)), file=replies, flush=True)
    for line in sys.stdin:
        job, arguments = json.loads(line)
        print(json.dumps(getattr(jobs, job)(**arguments)), file=replies, flush=True)


if __name__ == "__main__":
    main(sys.argv[1])

"""The entry point of a submitted job. It is uploaded with the job, as a script.

It must work under any Python 3, with any version of gyrelab or none, so as to say what is wrong.
"""

import json
import os
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

SPEC_FILE = "job_spec.json"
_WORKER_COMMAND = "--python_worker_command="


def main() -> int:
    if len(sys.argv) == 1 and (python := _python_of_ray()):
        os.execv(python, [python, sys.argv[0], "again"])
    spec = json.loads(Path(__file__).with_name(SPEC_FILE).read_bytes())
    try:
        version = import_module("gyrelab").__version__
    except (ImportError, AttributeError):
        version = None
    if version != spec["version"]:
        theirs = f"gyrelab {version}" if version else "no gyrelab"
        print(
            f"gyrelab: the cluster has {theirs} (in {sys.executable}), and the job comes from "
            f"gyrelab {spec['version']}. Install the same version on both. Nothing was run.",
            file=sys.stderr,
        )
        return 2
    status: int = import_module("gyrelab.cli.job").main(spec)
    return status


def _python_of_ray() -> "str | None":
    """Find the Python of this node's workers: it need not be the first on the job's PATH."""
    process = os.getppid()
    with suppress(OSError, ValueError):
        while process > 1:
            for word in Path(f"/proc/{process}/cmdline").read_text().split("\0"):
                if word.startswith(_WORKER_COMMAND):
                    python = word[len(_WORKER_COMMAND) :].split()[0]
                    return python if os.access(python, os.X_OK) else None
            process = int(Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[1])
    return None


if __name__ == "__main__":
    sys.exit(main())

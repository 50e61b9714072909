"""Release 1 itself, from the project's history, to write what users have stored with it."""

import io
import os
import subprocess
import tarfile
from functools import cache
from pathlib import Path
from textwrap import dedent

import pytest

from support.user_files import python

COMMIT = "969829a"


@cache
def _checkout(folder):
    command = ["git", "archive", COMMIT, "platform", "conf"]
    try:
        archive = subprocess.check_output(command, cwd=Path(__file__).parents[2])
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"this copy lacks the commit {COMMIT}")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def in_release_1(script, folder, tmp_path_factory):
    """What a script prints when it imports that gyrelab."""
    source = _checkout(tmp_path_factory.getbasetemp() / "release-1") / "platform"
    guard = "import gyrelab.digests\n"  # which only release 1 has
    return python(guard + dedent(script), folder, os.environ | {"PYTHONPATH": str(source)})

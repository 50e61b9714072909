"""Earlier releases, from the project's history, to write what users have stored with them."""

import io
import os
import subprocess
import tarfile
from functools import cache, partial
from pathlib import Path
from textwrap import dedent

import pytest

from support.user_files import python

_TESTS = Path(__file__).parents[1]


@cache
def _checkout(commit, folder):
    command = ["git", "archive", commit, "platform", "conf"]
    try:
        archive = subprocess.check_output(command, cwd=_TESTS.parent)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"this copy lacks the commit {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def _in_release(commit, script, folder, tmp_path_factory):
    """What a script prints when it imports the gyrelab of that commit."""
    source = str(_checkout(commit, tmp_path_factory.getbasetemp() / commit) / "platform")
    guard = f"import gyrelab; assert gyrelab.__file__.startswith({source!r})\n"
    path = os.pathsep.join([source, str(_TESTS)])
    return python(guard + dedent(script), folder, os.environ | {"PYTHONPATH": path})


in_release_1 = partial(_in_release, "969829a")
in_release_2 = partial(_in_release, "08eec86")

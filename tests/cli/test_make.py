"""`make` accepts the Pythons that pyproject.toml does, and says why it refuses another."""

import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.specifiers import SpecifierSet

from support.exports import skip_without

ROOT = Path(__file__).parents[2]
# Runs `-c` as that version would see it, and in place of `-m venv` says that it was called.
FAKE_PYTHON = """
import sys
sys.version_info = (3, {minor}, 0)
exec(sys.argv[2]) if sys.argv[1] == "-c" else print("called with", sys.argv[1:3])
"""
RANGE = "gyrelab needs Python 3.11 to 3.14"


@pytest.mark.parametrize(
    ("minor", "refusal"),
    [
        (10, "is 3.10. Name another"),
        (11, None),
        (14, None),
        (15, "is 3.15, for which Ray has no build. Name another"),
    ],
)
def test_make_refuses_an_unsupported_python_before_it_installs(minor, refusal, tmp_path):
    if shutil.which("make") is None:
        skip_without("make")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert (f"3.{minor}" in SpecifierSet(project["requires-python"])) == (refusal is None)

    (tmp_path / "fake.py").write_text(FAKE_PYTHON.format(minor=minor))
    python = f"{shlex.quote(sys.executable)} fake.py"
    done = subprocess.run(
        ["make", "--file", ROOT / "Makefile", "env/bin/pip", "VENV=env", f"PYTHON={python}"],
        cwd=tmp_path,
        env=os.environ | {"MAKEFLAGS": ""},
        capture_output=True,
        text=True,
    )
    accepted = done.returncode == 0, "called with ['-m', 'venv']" in done.stdout
    assert accepted == (refusal is None,) * 2, done.stderr
    if refusal:
        assert RANGE in done.stderr and refusal in done.stderr

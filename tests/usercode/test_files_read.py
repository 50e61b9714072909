"""The files that code reads decide whether its stored trials still count."""

import hashlib
import os
import sys

import pytest

from gyrelab.usercode.code import stale
from gyrelab.usercode.files import digest_file
from gyrelab.usercode.locate import locate
from support.user_files import call, write

HERE = "from pathlib import Path\nHERE = Path(__file__).parent\n"


def model(folder, source, **files):
    write(folder, {"m.py": HERE + source, **files})
    return locate("m.py:f", [folder])


def test_the_digest_is_sha256(tmp_path):
    assert digest_file(write(tmp_path, {"a": "abc"}) / "a") == hashlib.sha256(b"abc").hexdigest()


def test_data_read_at_import_are_read_again_once_edited(tmp_path):
    code = model(tmp_path, "K = (HERE / 'k').read_text()\ndef f(): return K", k="1")
    read = code.files_read()
    assert list(read) == ["k"]
    assert not stale(read, code)
    write(tmp_path, {"k": "2"})
    assert stale(read, code)
    assert call(code) == "2"
    assert not stale(code.files_read(), code)
    (tmp_path / "k").unlink()
    assert stale(read, code)


def test_data_that_one_trial_cached_count_for_the_next(tmp_path):
    source = "import functools\n@functools.cache\ndef f(): return (HERE / 'k').read_text()"
    code = model(tmp_path, source, k="1")
    assert code.files_read() == {}
    for _ in range(2):
        assert call(code) == "1"
        assert list(code.files_read()) == ["k"]
    write(tmp_path, {"k": "2"})
    assert call(code) == "2"


def test_logs_scratch_files_and_libraries_do_not_count(tmp_path):
    source = """
def f():
    import mimetypes, tabnanny, warnings
    print("called", file=open(HERE / "log", "a"))
    (HERE / "scratch").write_text("1")
    warnings.formatwarning("quoted", UserWarning, __file__, 1)
    return (HERE / "scratch").read_text()
"""
    code = model(tmp_path, source, log="", scratch="0")
    assert call(code) == call(code) == "1"
    assert code.files_read() == {}


def test_reads_outside_the_watch_do_not_count(tmp_path):
    code = model(tmp_path, "def f(): pass", k="1")
    call(code)
    (tmp_path / "k").read_text()
    assert code.files_read() == {}


def test_the_codes_own_threads_and_databases_count(tmp_path):
    source = """
import sqlite3
from concurrent.futures import ThreadPoolExecutor
def f():
    sqlite3.connect(HERE / "db").close()
    with ThreadPoolExecutor() as pool:
        return pool.submit(lambda: (HERE / "k").read_text()).result()
"""
    code = model(tmp_path, source, k="1", db="")
    call(code)
    assert list(code.files_read()) == ["db", "k"]


@pytest.mark.skipif(os.name != "posix", reason="runs a shell script")
def test_a_simulator_counts_and_its_output_does_not(tmp_path):
    source = """
import subprocess
def f():
    subprocess.run(["./simulate", "out"], cwd=HERE, check=True)
    return (HERE / "out").read_text()
"""
    code = model(tmp_path, source, simulate="#!/bin/sh\nsleep 0.05; printf 5 > $1", out="old")
    (tmp_path / "simulate").chmod(0o755)
    assert call(code) == "5"
    assert list(code.files_read()) == ["simulate"]


def test_a_module_from_a_folder_that_the_code_adds_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    common = write(tmp_path, {"lib/common_.py": "K = 1"}) / "lib/common_.py"
    source = "import sys\nsys.path.append(str(HERE / '../lib'))\nfrom common_ import K\nf = K"
    code = model(tmp_path / "study", source)
    assert list(code.files_read()) == [f"{tmp_path.as_posix()}/study/../lib/common_.py"]
    common.write_text("K = 2")
    assert code.load() == 2

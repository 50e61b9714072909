"""Run a program in the current folder, by way of a supervisor that kills its process tree."""

import atexit
import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gyrelab.base.errors import InputError
from gyrelab.base.process_tree import MARK_VARIABLE

_idle: list["subprocess.Popen[str]"] = []


class ProgramResult(NamedTuple):
    status: int | None  # None after the timeout, and negative after a signal
    out: str  # the tail of stdout and of stderr
    err: str


def run_program(argv: list[str], timeout: float | None) -> ProgramResult:
    if os.name != "posix":
        raise InputError("command needs Linux or macOS. On Windows, use WSL")
    supervisor = _idle.pop() if _idle else _start()
    assert supervisor.stdin and supervisor.stdout
    request = {"argv": argv, "folder": str(Path.cwd()), "timeout": timeout, "env": dict(os.environ)}
    try:
        with suppress(BrokenPipeError):
            print(json.dumps(request), file=supervisor.stdin, flush=True)
        line = supervisor.stdout.readline()
    except BaseException:  # Ctrl-C, or a time limit
        _shut_down(supervisor)
        raise
    if not line:
        _shut_down(supervisor)
        raise InputError(f"the supervisor process of {argv[0]} was killed")
    _idle.append(supervisor)
    response = json.loads(line)
    if "error" in response:
        raise InputError(f"cannot start {argv[0]}: {response['error']}")
    return ProgramResult(**response)


@atexit.register
def _shut_down_idle() -> None:
    while _idle:
        supervisor = _idle.pop()
        assert supervisor.stdin and supervisor.stdout
        with suppress(OSError), supervisor.stdin, supervisor.stdout:
            pass  # with no wait, since a forked copy of this process may hold the pipes too


def _start() -> "subprocess.Popen[str]":
    supervisor = subprocess.Popen(
        [sys.executable, "-I", "-S", str(Path(__file__).with_name("supervisor.py"))],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd="/",
        env=os.environ | {MARK_VARIABLE: ""},  # it must outlive a trial's process tree
        start_new_session=True,
    )
    supervisor.wait()  # it has forked, and its child keeps the pipes
    return supervisor


def _shut_down(supervisor: "subprocess.Popen[str]") -> None:
    """Close its input, and wait until it has killed all that it started."""
    assert supervisor.stdin and supervisor.stdout
    with suppress(OSError):
        supervisor.stdin.close()
    with supervisor.stdout:
        supervisor.stdout.read()

"""Run a program in the current folder, by way of a supervisor that leaves nothing behind."""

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


class Ending(NamedTuple):
    status: int | None  # None after the timeout, and negative after a signal
    out: str  # the end of each stream
    err: str


def run_program(words: list[str], timeout: float | None) -> Ending:
    if os.name != "posix":
        raise InputError("command needs Linux or macOS. On Windows, use WSL")
    supervisor = _idle.pop() if _idle else _start()
    assert supervisor.stdin and supervisor.stdout
    order = {"words": words, "folder": str(Path.cwd()), "timeout": timeout, "env": dict(os.environ)}
    try:
        with suppress(BrokenPipeError):
            print(json.dumps(order), file=supervisor.stdin, flush=True)
        reply = supervisor.stdout.readline()
    except BaseException:  # Ctrl-C, or a time limit
        _dismiss(supervisor)
        raise
    if not reply:
        _dismiss(supervisor)
        raise InputError(f"the process that watched {words[0]} was killed")
    _idle.append(supervisor)
    answer = json.loads(reply)
    if "error" in answer:
        raise InputError(f"cannot start {words[0]}: {answer['error']}")
    return Ending(**answer)


@atexit.register
def _dismiss_idle() -> None:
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
        env=os.environ | {MARK_VARIABLE: ""},  # it tidies up after a trial, and serves the next
        start_new_session=True,
    )
    supervisor.wait()  # it has forked, and its child keeps the pipes
    return supervisor


def _dismiss(supervisor: "subprocess.Popen[str]") -> None:
    """Close its input, and wait until it has ended all that it started."""
    assert supervisor.stdin and supervisor.stdout
    with suppress(OSError):
        supervisor.stdin.close()
    with supervisor.stdout:
        supervisor.stdout.read()

"""A script that runs programs for one gyrelab process, and ends all that they start.

It is a process of its own because its owner may be killed, and then cannot tidy up. It takes
orders and gives answers as lines of JSON, ends when its input does, and needs only Python itself.
"""

import ctypes
import json
import os
import select
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

_KEPT_BYTES = 2**20
_PR_SET_CHILD_SUBREAPER = 36


def main() -> None:
    if os.fork():  # Ray kills a worker's children with it, and this one must stay a moment longer
        os._exit(0)
    if sys.platform == "linux":  # what a program leaves running, even as a daemon, becomes ours
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    wake, waker = os.pipe()
    os.set_blocking(waker, False)
    signal.set_wakeup_fd(waker, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    for line in sys.stdin:
        order = json.loads(line)
        try:
            print(json.dumps(_run(order, wake)), flush=True)
        except (SystemExit, BrokenPipeError):
            shutil.rmtree(order["folder"], ignore_errors=True)
            os._exit(0)


def _run(order: dict[str, Any], wake: int) -> dict[str, Any]:
    try:
        program = subprocess.Popen(
            order["words"],
            cwd=order["folder"],
            env=order["env"] | {"PWD": order["folder"]},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
    except (OSError, ValueError) as error:
        return {"error": getattr(error, "strerror", None) or str(error)}
    with program:
        ends = {
            stream.fileno(): bytearray() for stream in (program.stdout, program.stderr) if stream
        }
        try:
            status = _wait(program, ends, order["timeout"], wake)
        finally:
            _end_all(program)
        for stream, end in ends.items():
            while select.select([stream], [], [], 0)[0] and _take(stream, end):
                pass
    out, err = (end[-_KEPT_BYTES:].decode(errors="replace") for end in ends.values())
    return {"status": status, "out": out, "err": err}


def _wait(
    program: "subprocess.Popen[bytes]", ends: dict[int, bytearray], timeout: float | None, wake: int
) -> int | None:
    """Wait for the program itself, and not for its streams, which its children may hold open."""
    owner, streams = sys.stdin.fileno(), list(ends)
    deadline = time.monotonic() + (timeout or float("inf"))
    while program.poll() is None and (left := deadline - time.monotonic()) > 0:
        for ready in select.select([owner, wake, *streams], [], [], min(left, 60))[0]:
            if ready == owner:  # it sends nothing while it waits, so it has gone
                sys.exit()
            if ready == wake:
                os.read(wake, 4096)
            elif not _take(ready, ends[ready]):
                streams.remove(ready)
    return program.returncode


def _take(stream: int, end: bytearray) -> bool:
    data = os.read(stream, 2**16)
    end += data
    if len(end) > 2 * _KEPT_BYTES:
        del end[:-_KEPT_BYTES]
    return bool(data)


def _end_all(program: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError):
        os.killpg(program.pid, signal.SIGKILL)
    program.wait()
    with suppress(ChildProcessError):  # which says that there are no more
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                if not sum(map(_killed, _children())):  # what is left is not ours to end
                    return
                time.sleep(0.001)


def _killed(process: int) -> bool:
    try:
        os.kill(process, signal.SIGKILL)
    except PermissionError:
        return False
    return True


def _children() -> list[int]:
    children = []
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(status.read_bytes().rpartition(b")")[2].split()[1]) == os.getpid():
                children.append(int(status.parent.name))
    return children


if __name__ == "__main__":
    main()

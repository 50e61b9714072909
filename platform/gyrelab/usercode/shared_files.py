"""Detect a race condition: code that keeps an evaluation's data in a file of a fixed name.

Two such evaluations at once read each other's data, and give wrong values that look right.
"""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gyrelab.base.files import relative_path
from gyrelab.usercode.files import SCRATCH_PREFIX, absolute, is_installed, portable
from gyrelab.usercode.reads import add_audit_hook

_SPAWN_EVENTS = {"subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn"}
_EVENTS = _SPAWN_EVENTS | {"open", "os.rename", "tempfile.mkdtemp", "tempfile.mkstemp"}
# As in a random name, or one timed to a millisecond. A date is the same for all.
_UNIQUE = re.compile(r"(?=[a-f]{0,7}\d)(?=\d{0,7}[a-f])[\da-f]{8}|\d{15}|\d{10}\.?\d{3}(?!\d)")
_MTIME_LAG = 0.02  # seconds by which a file's time can lag
_active: list["FileUse"] = []


class FileUse:
    def __init__(self) -> None:
        self.written: dict[str, None] = {}  # overwritten, unlike a log
        self.shared: dict[str, None] = {}  # written, and then read, or a program was started
        self._own = [SCRATCH_PREFIX]
        self._appended: set[str] = set()
        self._program_started = float("inf")

    def names(self) -> list[str]:
        return [portable(Path(path), Path.cwd()) for path in self.shared or self.written]

    def record(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in _SPAWN_EVENTS:
            self.shared |= self.written
            self._program_started = min(self._program_started, time.time() - _MTIME_LAG)
            return
        path = str(absolute(os.fsdecode(arguments[event == "os.rename"])))
        if event.startswith("tempfile."):
            self._own.append(path)
        elif self._is_private(path):
            return
        elif event == "os.rename":
            self.written[path] = None
        elif arguments[2] & os.O_APPEND:
            self._appended.add(path)
        elif arguments[2] & os.O_TRUNC:
            self.written[path] = None
        elif arguments[2] & os.O_RDWR and not arguments[2] & os.O_CREAT:  # edited in place
            self.written[path] = self.shared[path] = None
        elif not arguments[2] & os.O_WRONLY and self._is_fresh(path):
            self.shared[path] = None

    def _is_fresh(self, path: str) -> bool:
        if path in self.written:
            return True
        return path not in self._appended and Path(path).stat().st_mtime >= self._program_started

    def _is_private(self, path: str) -> bool:
        if path.startswith(("/dev/", "/proc/", "/sys/")) or ".pyc" in path or is_installed(path):
            return True
        own_part = relative_path(path)  # the current folder's name is the same for all
        is_unique = _UNIQUE.search(own_part) or str(os.getpid()) in re.findall(r"\d+", own_part)
        return bool(is_unique) or any(mark in path for mark in self._own)


@contextmanager
def watching_files() -> Iterator[FileUse]:
    add_audit_hook(_audit_hook)
    _active.append(use := FileUse())
    try:
        yield use
    finally:
        _active.remove(use)


def _audit_hook(event: str, arguments: tuple[Any, ...]) -> None:
    if _active and event in _EVENTS:
        with suppress(OSError, TypeError, ValueError):  # the user's call reports these
            _active[-1].record(event, arguments)

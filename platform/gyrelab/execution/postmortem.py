"""What a worker reports and prints, and what its node can tell once it is lost."""

import os
import re
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import psutil

from gyrelab.base.process_tree import add_mark, kill_process_tree
from gyrelab.base.redaction import storable
from gyrelab.base.wording import last_printed
from gyrelab.usercode.reads import unrecorded

_KERNEL_COUNTS = Path("/proc/vmstat")
LARGEST_BYTES = 4 * 2**20
_KEPT_BYTES = 2**16
_SHOWN_BYTES = 2_000
_POLL_SECONDS = 0.05


class WorkerInfo(NamedTuple):
    process: int
    created: float
    mark: str
    oom_kills: int
    log_starts: dict[Path, int]


class Postmortem(NamedTuple):
    examined: bool = False
    out_of_memory: bool = False
    output: str = ""


def worker_info(log_starts: dict[Path, int]) -> WorkerInfo:
    return WorkerInfo(*_this_process(), _oom_kills(), log_starts)


def examine_worker(lost: WorkerInfo) -> Postmortem:
    """On the lost worker's node: kill the worker, if it is only suspended, and its descendants."""
    worker = None
    with suppress(psutil.Error):
        if (process := psutil.Process(lost.process)).create_time() == lost.created:
            worker = process
    kill_process_tree(lost.mark, worker)
    if worker:
        with suppress(psutil.Error):
            worker.kill()
    return Postmortem(True, _oom_kills() > lost.oom_kills, log_tail(lost.log_starts))


@cache
def _this_process() -> tuple[int, float, str]:
    return os.getpid(), psutil.Process().create_time(), add_mark()


def _oom_kills() -> int:
    """Count the processes that Linux has killed for memory. To Ray, they have only crashed."""
    with suppress(OSError, ValueError, IndexError):
        return int(_KERNEL_COUNTS.read_bytes().partition(b"\noom_kill ")[2].split(None, 1)[0])
    return 0


class WorkerLog:
    """Truncates the files. A pipe would not do: compiled code and programs write there too."""

    def __init__(self) -> None:
        import psutil

        paths = {Path(file.path) for file in psutil.Process().open_files()}
        logs = (path for path in paths if re.fullmatch(r"worker-.*\.(out|err)", path.name))
        self._starts = dict.fromkeys(sorted(logs, reverse=True), 0)  # errors last
        self._lock = threading.Lock()
        self._watcher: threading.Thread | None = None

    def begin(self) -> dict[Path, int]:
        """Give where the output of the task that starts now begins."""
        if self._watcher is None:
            self._watcher = threading.Thread(target=self._watch, daemon=True)
            self._watcher.start()
        with self._lock:
            self._starts = {path: _size(path) for path in self._starts}
            return dict(self._starts)

    def end(self) -> str:
        with self._lock:
            return log_tail(self._starts)

    def _watch(self) -> None:
        with unrecorded():
            while True:
                time.sleep(_POLL_SECONDS)
                with self._lock:
                    for path in self._starts:
                        if _size(path) > LARGEST_BYTES:
                            self._truncate(path)

    def _truncate(self, path: Path) -> None:
        with suppress(OSError), path.open("a+b", buffering=0) as file:
            file.seek(-_KEPT_BYTES, os.SEEK_END)
            end = file.read(_KEPT_BYTES)
            file.truncate(0)
            file.write(end)
            self._starts[path] = 0


def log_tail(starts: dict[Path, int]) -> str:
    """Give the tail of what was written to these files after these offsets."""
    ends = []
    for path, start in starts.items():
        with suppress(OSError), path.open("rb") as file:
            size = _size(path)
            file.seek(max(start if start <= size else 0, size - _SHOWN_BYTES))
            ends.append(file.read(_SHOWN_BYTES).decode(errors="replace").strip())
    text = "\n".join(filter(None, ends))
    return storable(f"\n{last_printed(text)}\n") if text else ""


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0

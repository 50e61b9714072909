"""What a worker says as it starts a trial, and what its node can tell once it is lost."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import psutil

from gyrelab.base.process_tree import add_mark, kill_process_tree
from gyrelab.execution.worker_log import last_words

_KERNEL_COUNTS = Path("/proc/vmstat")


class Presence(NamedTuple):
    process: int
    created: float
    mark: str
    memory_kills: int
    log_starts: dict[Path, int]


class Finding(NamedTuple):
    is_made: bool = False
    lacked_memory: bool = False
    printed: str = ""


def presence(log_starts: dict[Path, int]) -> Presence:
    return Presence(*_this_process(), _memory_kills(), log_starts)


def hold_inquest(lost: Presence) -> Finding:
    """On the lost worker's node: end it, if it is only stopped, and all that it started."""
    worker = None
    with suppress(psutil.Error):
        if (process := psutil.Process(lost.process)).create_time() == lost.created:
            worker = process
    kill_process_tree(lost.mark, worker)
    if worker:
        with suppress(psutil.Error):
            worker.kill()
    return Finding(True, _memory_kills() > lost.memory_kills, last_words(lost.log_starts))


@cache
def _this_process() -> tuple[int, float, str]:
    return os.getpid(), psutil.Process().create_time(), add_mark()


def _memory_kills() -> int:
    """Count the processes that Linux has killed for memory. To Ray, they have only crashed."""
    with suppress(OSError, ValueError, IndexError):
        return int(_KERNEL_COUNTS.read_bytes().partition(b"\noom_kill ")[2].split(None, 1)[0])
    return 0

"""What a worker reports as it starts a trial, and what its node can tell once it is lost."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import psutil

from gyrelab.base.process_tree import add_mark, kill_process_tree
from gyrelab.execution.worker_log import log_tail

_KERNEL_COUNTS = Path("/proc/vmstat")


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

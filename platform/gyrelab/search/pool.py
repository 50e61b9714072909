"""The processes behind `minimize(workers=...)`."""

import os
import pickle
import signal
import threading
import time
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any

import cloudpickle

from gyrelab.base.errors import GyrelabError, InputError
from gyrelab.problems.evaluation import Evaluate, Evaluation, Stopped
from gyrelab.search.spreading import Job, Workers, evaluate_apart

_held: dict[str, Any] = {}  # in a worker


class Pool(Workers):
    """Each process gets one copy of `evaluate`, so a lambda or a notebook's function serves."""

    def __init__(self, evaluate: Evaluate, count: int):
        try:
            self._packed = cloudpickle.dumps(evaluate)
        except Exception as error:
            raise InputError(
                f"with workers, the function is copied to other processes, which failed: {error}"
            ) from error
        self._count = count
        self._executor: Any = None

    def room(self) -> int:
        return self._count

    def start(self, job: Job) -> Any:
        if self._executor is None:
            from loky import ProcessPoolExecutor

            self._executor = ProcessPoolExecutor(
                self._count, initializer=_prepare, initargs=(self._packed, os.getpid())
            )
        return self._executor.submit(_evaluate, job)

    def finished(self, tasks: list[Any]) -> list[tuple[Any, Evaluation | Stopped | None]]:
        from loky import BrokenProcessPool

        done = wait(tasks, return_when=FIRST_COMPLETED).done
        # An error waits for its turn, so that the values beside it are stored first.
        sound = [task for task in tasks if task in done and not task.exception()]
        try:
            return [(task, task.result()) for task in sound or done]
        except BrokenProcessPool as error:
            raise GyrelabError(
                "a worker ended in the middle of an evaluation: the function crashed its process, "
                "or ran out of memory"
            ) from error

    def cancel(self, tasks: list[Any]) -> None:
        self.close(kill=True)

    def close(self, kill: bool = False) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=kill)
            self._executor = None


def _prepare(packed: bytes, owner: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the owner's to handle
    _held["packed"] = packed
    threading.Thread(target=_end_with, args=(owner,), daemon=True).start()


def _end_with(owner: int) -> None:
    import psutil

    while psutil.pid_exists(owner) and (os.name != "posix" or os.getppid() == owner):
        time.sleep(0.2)
    os._exit(1)


def _evaluate(job: Job) -> Evaluation | Stopped:
    if "evaluate" not in _held:
        _held["evaluate"] = pickle.loads(_held.pop("packed"))
    return evaluate_apart(_held["evaluate"], job)

"""The processes behind `minimize(workers=...)`."""

import os
import pickle
import signal
import threading
import time
from concurrent.futures import FIRST_COMPLETED, wait
from pathlib import Path
from typing import Any

import cloudpickle

from gyrelab.base.errors import GyrelabError, InputError
from gyrelab.evaluation.evaluator import Job, SerialEvaluator
from gyrelab.evaluation.parallel import Finished, ParallelEvaluator
from gyrelab.problems.evaluation import Evaluate, Evaluation, Stopped
from gyrelab.usercode.ast_digest import CODE
from gyrelab.usercode.reads import ReadTracker

_POLL_SECONDS = 0.2  # so that a time limit is noticed
_held: dict[str, Any] = {}  # in a worker


class PoolEvaluator(ParallelEvaluator):
    """Each process gets one copy of `evaluate`, so a lambda or a notebook's function serves.

    With `inputs_folder`, evaluations name the data files that they read, by their paths from there.
    """

    def __init__(self, evaluate: Evaluate, count: int, inputs_folder: Path | None = None):
        super().__init__()
        try:
            self._packed = cloudpickle.dumps(evaluate)
        except Exception as error:
            raise InputError(
                f"with workers, the function is copied to other processes, which failed: {error}"
            ) from error
        self._count, self._inputs_folder = count, inputs_folder
        self._executor: Any = None

    def capacity(self) -> int:
        return self._count

    def start_task(self, job: Job) -> Any:
        if self._executor is None:
            from loky import ProcessPoolExecutor

            self._executor = ProcessPoolExecutor(
                self._count, initializer=_prepare, initargs=(self._packed, os.getpid())
            )
        return self._executor.submit(_evaluate, job, self._inputs_folder)

    def finished_tasks(self, tasks: list[Any]) -> Finished:
        from loky import BrokenProcessPool

        done = wait(tasks, _POLL_SECONDS, return_when=FIRST_COMPLETED).done
        # An error waits for its turn, so that the values beside it are stored first.
        succeeded = [task for task in tasks if task in done and not task.exception()]
        try:
            return [(task, task.result()) for task in succeeded or done]
        except BrokenProcessPool as error:
            raise GyrelabError(
                "a worker ended in the middle of an evaluation: the function crashed its process, "
                "or ran out of memory"
            ) from error

    def cancel_tasks(self) -> None:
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


def _evaluate(job: Job, inputs_folder: Path | None) -> Evaluation | Stopped:
    if "evaluator" not in _held:
        _held["evaluator"] = SerialEvaluator(pickle.loads(_held["packed"]), watch_files=True)
        _held["reads"] = ReadTracker(CODE)
    if inputs_folder is None:
        return _held["evaluator"].evaluate_job(job)
    with _held["reads"].recording():
        result = _held["evaluator"].evaluate_job(job)
        if isinstance(result, Evaluation) and (inputs := _held["reads"].take_new(inputs_folder)):
            result.inputs = [inputs]
    return result

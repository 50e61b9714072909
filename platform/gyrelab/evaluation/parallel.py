"""Evaluate points in parallel, on any kind of workers."""

from abc import abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Any

from gyrelab.evaluation.evaluator import Evaluator, Job
from gyrelab.problems.evaluation import Evaluation, Stopped

Finished = list[tuple[Any, Evaluation | Stopped]]  # tasks, with their results


class ParallelEvaluator(Evaluator):
    """Each job is a task, whose result is that of `SerialEvaluator.evaluate_job`.

    Once evaluations are seen to share a file they run one at a time, and those that overlapped
    with another run again.
    """

    def __init__(self) -> None:
        self._waiting: deque[Job] = deque()
        self._running: dict[Any, Job] = {}
        self._overlapped: set[int] = set()  # the numbers of running jobs
        self._shares_files = False
        self._stop: Stopped | None = None

    @abstractmethod
    def capacity(self) -> int:
        """Say how many tasks may be under way."""

    @abstractmethod
    def start_task(self, job: Job) -> Any: ...

    @abstractmethod
    def finished_tasks(self, tasks: list[Any]) -> Finished:
        """Wait a little, and give the tasks that have ended."""

    @abstractmethod
    def cancel_tasks(self) -> None: ...

    def submit(self, jobs: Sequence[Job]) -> None:
        self._waiting += jobs

    def completed(self) -> list[Evaluation]:
        running = self._running
        if self._stop and not running:  # what was under way has been handed over first
            raise self._stop
        capacity = 1 if self._shares_files else self.capacity()
        while self._waiting and not self._stop and len(running) < capacity:
            job = self._waiting.popleft()
            running[self.start_task(job)] = job
        if len(running) > 1:
            self._overlapped.update(job.number for job in running.values())
        ended = self.finished_tasks(list(running))
        self._shares_files |= any(getattr(result, "shared", ()) for _, result in ended)
        group = []
        for task, result in ended:
            job = running.pop(task)
            if isinstance(result, Stopped):
                self._stop = result
            elif self._shares_files and job.number in self._overlapped:
                self._waiting.appendleft(job)
            else:
                group.append(result)
            self._overlapped.discard(job.number)
        return group

    def cancel(self) -> None:
        if self._running:
            self.cancel_tasks()
        self._waiting, self._running, self._overlapped, self._stop = deque(), {}, set(), None

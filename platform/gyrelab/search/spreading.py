"""Evaluate a batch's points side by side, on any kind of workers."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from gyrelab.base.arrays import Points, Vector
from gyrelab.base.wording import listed
from gyrelab.problems.evaluation import Evaluate, Evaluation, Stopped
from gyrelab.search.ledger import Groups, timed
from gyrelab.usercode.shared_files import FileUse, watching_files

Job = tuple[int, Vector]  # a point, with its number in the search


class Workers(ABC):
    """An `Evaluator`. Each point is a task, whose result is that of `evaluate_apart`."""

    one_at_a_time = False  # since evaluations share a file

    @abstractmethod
    def room(self) -> int:
        """Say how many tasks may be under way."""

    @abstractmethod
    def start(self, job: Job) -> Any: ...

    @abstractmethod
    def finished(self, tasks: list[Any]) -> list[tuple[Any, Evaluation | Stopped | None]]:
        """Wait a little, and give the tasks that have ended. None is for one to be run again."""

    @abstractmethod
    def cancel(self, tasks: list[Any]) -> None: ...

    def __call__(self, numbers: Sequence[int], points: Points) -> Groups:
        waiting = deque(zip(numbers, points, strict=True))
        running: dict[Any, Job] = {}
        overlapped: set[int] = set()  # the numbers of tasks that have had company
        stop = None
        try:
            while running or (waiting and not stop):
                room = 1 if self.one_at_a_time else self.room()
                while waiting and not stop and len(running) < room:
                    job = waiting.popleft()
                    running[self.start(job)] = job
                    if len(running) == 2:
                        overlapped.update(number for number, _ in running.values())
                    elif len(running) > 2:
                        overlapped.add(job[0])
                ended = self.finished(list(running))
                self.one_at_a_time |= any(getattr(result, "shared", ()) for _, result in ended)
                group = []
                for task, result in ended:
                    job = running.pop(task)
                    if isinstance(result, Stopped):
                        stop = result
                    elif result is None or (self.one_at_a_time and job[0] in overlapped):
                        overlapped.discard(job[0])
                        waiting.appendleft(job)
                    else:
                        group.append(result)
                yield group
        finally:
            if running:
                self.cancel(list(running))
        if stop:
            raise stop


def evaluate_apart(evaluate: Evaluate, job: Job) -> Evaluation | Stopped:
    """Evaluate one point on a worker."""
    try:
        return watched(lambda: timed(evaluate, [job[0]], job[1][None]))[0]
    except Stopped as stop:
        return Stopped(stop.by_user)


def watched(
    evaluate: Callable[[], list[Evaluation]], shared: list[str] | None = None
) -> list[Evaluation]:
    """Note the files of a fixed name that evaluations use: on the first, and in `shared`."""
    with watching_files() as use:
        try:
            group = evaluate()
        finally:  # another's data in the file may be why it raised
            if shared is not None and use.shared:
                shared += use.names()
    group[0].shared = list(use.shared)
    if use.shared or use.written:
        group[0].notices.append(_describe(use))
    return group


def _describe(use: FileUse) -> str:
    names = listed(use.names(), 3)
    advice = "`scratch: true` in a study file gives each a folder of its own"
    if use.shared:
        return (
            f"The objective passes its data through {names}, which evaluations side by side would "
            f"overwrite, so they run one at a time. {advice}."
        )
    return (
        f"The objective overwrites {names}. If compiled code reads that, evaluations side by side "
        f"give wrong values. {advice}."
    )

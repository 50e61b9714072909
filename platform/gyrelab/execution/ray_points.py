"""One Ray task an evaluation, for `solve`."""

from collections import Counter
from typing import Any

from gyrelab.base.wording import counted
from gyrelab.execution.ray_link import RayLink
from gyrelab.execution.worker import evaluate_packed_point
from gyrelab.problems.evaluation import Evaluation, Stopped
from gyrelab.search.spreading import Job, Workers
from gyrelab.search.trial import Recipe
from gyrelab.study.settings import ExecutorSettings

_POLL_SECONDS = 0.5


class RayWorkers(Workers):
    """Ray starts with the first point that is not stored."""

    def __init__(self, link: RayLink, settings: ExecutorSettings, recipe: Recipe, seed: int):
        self._link, self._settings, self._recipe, self._seed = link, settings, recipe, seed
        self._numbers: dict[Any, int] = {}  # by task
        self._losses: Counter[int] = Counter()

    def room(self) -> int:
        self._link.open([self._recipe])
        slots = self._link.slots()
        # On a cluster, tasks that wait are what wakes an autoscaler.
        is_open_ended = self._settings.kind == "cluster" and not self._settings.workers
        return max(2 * slots, 64) if is_open_ended else self._settings.workers or slots

    def start(self, job: Job) -> Any:
        self._link.open([self._recipe])
        rest = self._recipe.key, self._seed, self._link.threads, job
        task = self._link.submit(evaluate_packed_point, self._recipe, rest)
        self._numbers[task] = job[0]
        return task

    def finished(self, tasks: list[Any]) -> list[tuple[Any, Evaluation | Stopped | None]]:
        import ray

        ray.wait(tasks, timeout=_POLL_SECONDS)
        ready, _ = ray.wait(tasks, num_returns=len(tasks), timeout=0)
        results = [(task, *self._link.result(task)) for task in ready]
        # An error waits for its turn, so that the values beside it are stored first.
        sound = [each for each in results if not isinstance(each[1], Exception)]
        if results and not sound:
            raise results[0][1]
        return [(task, self._landed(task, result, loss)) for task, result, loss in sound]

    def cancel(self, tasks: list[Any]) -> None:
        self._link.cancel(tasks)

    def _landed(self, task: Any, result: Any, loss: Exception | None) -> Any:
        number = self._numbers.pop(task)
        if loss is None:
            return result
        self._losses[number] += 1
        if self._losses[number] <= self._settings.retries:
            return None
        attempts = counted(self._losses[number], "attempt")
        failure = f"it lost its worker, in {attempts} ({type(loss).__name__})"
        return Evaluation(failure=failure, number=number)

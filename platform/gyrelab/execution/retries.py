"""The retry policy: whether a failed task runs again, on which hosts and with how much memory.

It imports no Ray and reads no clock. `ray_scheduler.py` observes the tasks and carries it out.
"""

from collections.abc import Callable, Hashable, Set
from dataclasses import dataclass, field
from math import floor, inf
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from gyrelab.base.errors import GyrelabError
from gyrelab.evaluation.time_limit import GRACE_SECONDS, TimeLimitReached, overrun
from gyrelab.execution.hosts import Hosts
from gyrelab.execution.postmortem import Postmortem
from gyrelab.search.trial import Recipe
from gyrelab.study.settings import ExecutorSettings

Work = TypeVar("Work")
_NO_CAPACITY = "no capacity"


class Attempt(NamedTuple):
    """The decision to run a task, on any host but the `avoided`."""

    avoided: Set[str]
    cpus: float  # also its share of a host's memory, which Ray does not reserve


@dataclass(frozen=True)
class Failure:
    """An error that a worker reported."""

    kind: Hashable  # equal for similar failures, and None if no host can be to blame
    cause: str
    out_of_memory: bool = False


@dataclass(frozen=True)
class Loss:
    """The final outcome of a task that returned nothing."""

    reason: Literal["crash", "memory", "time"]
    attempts: int
    error: str  # the exception's type
    details: str

    def trial_message(self, time_limit: float | None) -> str:
        if self.reason == "time":
            overran = overrun(time_limit or 0)
            return f"{TimeLimitReached.__name__}: {overran}, in code that cannot be interrupted"
        if self.reason == "memory":
            again = self.details if self.error == _NO_CAPACITY else "again with a host to itself"
            return f"MemoryError: the trial was killed for lack of memory, and {again}"
        return f"the trial lost its worker on each of {self.attempts} attempts ({self.error})"


@dataclass(slots=True, eq=False)
class PendingTask(Generic[Work]):
    recipe: Recipe
    work: Work
    attempts: int = 0
    crashes: int = 0
    had_whole_host: bool = False  # after it ran out of memory
    failures: dict[str, Any] = field(default_factory=dict)  # what each host returned, in order
    causes: dict[str, str] = field(default_factory=dict)  # of failures and crashes, by host
    # The rest describes the current attempt.
    avoided: Set[str] = frozenset()
    cpus: float = 0.0
    host: str | None = None  # once it is known to have started
    replayed: int = 0  # evaluations
    seconds_left: float = inf  # of its time limit


class RetryPolicy:
    """Each `after_...` method gives the next `Attempt`, or else the task's final outcome."""

    def __init__(
        self,
        hosts: Hosts,
        settings: ExecutorSettings,
        notify: Callable[[str], None],
        *,
        retries_every_failure: bool = True,  # else only failures on a host that is not trusted
    ):
        self._hosts, self._settings, self._notify = hosts, settings, notify
        self._retries_every_failure = retries_every_failure
        self._cpus: dict[str, float] = {}  # by cell, for those that have run out of memory
        self._warned_of_memory = False

    def next_attempt(self, task: PendingTask[Any], preferred: Set[str] = frozenset()) -> Attempt:
        """Count one more attempt, and place it."""
        hosts = self._hosts
        task.attempts += 1
        task.host = None
        task.avoided = hosts.alive.keys() - preferred if preferred else hosts.excluded
        task.cpus = self._settings.cpus_per_trial
        if task.recipe.key in self._cpus:
            task.cpus = min(self._cpus[task.recipe.key], self.most_cpus(task.avoided))
        return Attempt(task.avoided, task.cpus)

    def requeue(self, task: PendingTask[Any]) -> Attempt:
        """Place an attempt that never started anew. It does not count twice."""
        task.attempts -= 1
        return self.next_attempt(task)

    def after_failure(self, task: PendingTask[Any], host: str, failure: Failure, value: Any) -> Any:
        """`value` is what the task returned, and None if the host could not run it at all."""
        hosts, cell = self._hosts, task.recipe.key
        if failure.out_of_memory:
            return self.retry_with_more_memory(task) or value
        if failure.kind is None:
            return value
        may_retry = self._retries_every_failure or not hosts.is_trusted(host, cell)
        hosts.record_failure(host, cell, failure.kind)
        task.failures[host], task.causes[host] = value, failure.cause
        if may_retry and (others := hosts.retry_hosts(cell, failure.kind, list(task.failures))):
            return self.next_attempt(task, others)
        if not (ran_on := [name for name, each in task.failures.items() if each is not None]):
            raise GyrelabError(f"a worker cannot run gyrelab's trials: {failure.cause}")
        return task.failures[hosts.most_reliable(cell, ran_on)]

    def after_lost_worker(
        self,
        task: PendingTask[Any],
        error: Exception,
        postmortem: Postmortem,
        *,
        exited: bool = False,  # the process ended, as opposed to hanging or losing its host
        out_of_memory: bool = False,  # Ray's memory monitor killed it
    ) -> Attempt | Loss:
        name = type(error).__name__
        loss = task.attempts, name, f"{error}{postmortem.output}"
        # A worker that is stuck past its time limit exits. A dying host looks the same to Ray,
        # so this is a timeout only if the host answered the postmortem.
        if exited and postmortem.examined and task.seconds_left < -GRACE_SECONDS / 2:
            return Loss("time", *loss)
        if out_of_memory or (exited and postmortem.out_of_memory):
            return self.retry_with_more_memory(task) or Loss("memory", *loss)
        task.crashes += 1
        if task.host:
            task.causes[task.host] = f"a lost worker ({name})"
        if task.crashes > self._settings.retries:
            return Loss("crash", *loss)
        others = self._hosts.retry_hosts_after_crash(task.recipe.key, list(task.causes))
        return self.next_attempt(task, others)

    def after_no_capacity(self, task: PendingTask[Any]) -> Attempt | Loss:
        """No host had the extra CPUs of this attempt free in time."""
        self._cpus.pop(task.recipe.key, None)
        if task.attempts == 1:  # only other tasks of its cell have run out of memory
            return self.requeue(task)
        details = f"no host had {task.cpus:g} CPUs free for it, within executor.wait"
        return Loss("memory", task.attempts - 1, _NO_CAPACITY, details)

    def retry_with_more_memory(self, task: PendingTask[Any]) -> Attempt | None:
        """Double the CPUs of the task's cell, so that half as many tasks share a host's memory."""
        recipe = task.recipe
        if task.had_whole_host:
            self._cpus.pop(recipe.key, None)  # it did not help, so do not slow the cell's others
            return None
        if not self._warned_of_memory:
            self._warned_of_memory = True
            self._notify(
                f"{recipe.algorithm.name} on {recipe.problem.name} ran out of memory, "
                "and is retried with more. executor.memory_per_trial avoids that."
            )
        doubled = 2 * task.cpus if task.cpus <= 0.5 else max(1, floor(2 * task.cpus))
        self._cpus[recipe.key] = max(self._cpus.get(recipe.key, 0), doubled)
        attempt = self.next_attempt(task)
        task.had_whole_host = attempt.cpus >= self.most_cpus(attempt.avoided)
        return attempt

    def most_cpus(self, avoided: Set[str]) -> float:
        sizes = [host.cpus for name, host in self._hosts.alive.items() if name not in avoided]
        return max(floor(max(sizes, default=0)), self._settings.cpus_per_trial)

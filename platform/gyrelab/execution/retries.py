"""Tasks under way on Ray. Each is tried again until its outcome is its own, and not its host's."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Set
from dataclasses import dataclass, field
from math import floor, inf
from typing import Any, Generic, TypeVar

from gyrelab.base.errors import GyrelabError
from gyrelab.execution.capacity import has_capacity
from gyrelab.execution.postmortem import Postmortem, WorkerInfo
from gyrelab.execution.ray_link import RayLink
from gyrelab.execution.tasks import Reply, next_reply
from gyrelab.search.time_limit import GRACE_SECONDS
from gyrelab.search.trial import Recipe
from gyrelab.study.settings import ExecutorSettings

Work = TypeVar("Work")
NO_CAPACITY = "no capacity"
_UNRESPONSIVE_SECONDS = GRACE_SECONDS + 10
_POSTMORTEM_SECONDS = 60.0
_NEW_HOST_SECONDS = 10.0  # in which the list of hosts may still lack it
_CHECK_SECONDS = 1.0


@dataclass(frozen=True)
class Failure:
    kind: Hashable  # the same for failures that are alike, and None if no host is to blame
    cause: str
    out_of_memory: bool = False


@dataclass(frozen=True)
class Loss:
    """The outcome of work from which no answer came."""

    reason: str  # "crash", "memory" or "time"
    attempts: int
    error: str  # its type
    details: str


@dataclass(slots=True, eq=False)
class PendingTask(Generic[Work]):
    recipe: Recipe
    work: Work
    attempts: int = 0
    losses: int = 0
    had_whole_host: bool = False  # on a host, after it had lacked memory
    failures: dict[str, Reply] = field(default_factory=dict)  # by host, in order
    causes: dict[str, str] = field(default_factory=dict)  # of failures and losses, by host
    # The rest is of the present attempt.
    ref: Any = None
    avoided: Set[str] = frozenset()
    cpus: float = 0.0
    is_announced: bool = False
    start: Reply | None = None
    since: float = 0.0  # when it was sent, and then when it started
    replayed: int = 0  # evaluations
    allowed: float = inf  # seconds of its own


class RayScheduler(ABC, Generic[Work]):
    retries_every_failure = True  # else only those on a host that is not trusted

    def __init__(self, link: RayLink, settings: ExecutorSettings, notify: Callable[[str], None]):
        self._link, self._settings, self._notify = link, settings, notify
        self._pending: dict[Any, PendingTask[Work]] = {}  # by reference
        self._postmortems: dict[Any, tuple[PendingTask[Work], Exception, float]] = {}
        self._cpus: dict[str, float] = {}  # by cell, for those that have lacked memory
        self._warned_of_memory = False
        self._last_reply = self._last_check = time.monotonic()

    @abstractmethod
    def submit(self, task: PendingTask[Work], **options: Any) -> Any:
        """Start an attempt, and pass `options` on to the link."""

    @abstractmethod
    def failure_in(self, value: Any) -> Failure | None: ...

    def proves_host(self, task: PendingTask[Work], value: Any) -> bool:
        return True

    def should_announce(self, task: PendingTask[Work]) -> bool:
        """Say whether to hear when and where it starts, which costs the driver more."""
        return task.attempts > 1 or task.cpus > self._settings.cpus_per_trial

    def __len__(self) -> int:
        return len(self._pending) + len(self._postmortems)

    def launch(self, task: PendingTask[Work], preferred: Set[str] = frozenset()) -> None:
        hosts = self._link.hosts
        task.attempts += 1
        task.avoided = hosts.alive.keys() - preferred if preferred else hosts.excluded
        task.start, task.since = None, time.monotonic()
        task.cpus = self._settings.cpus_per_trial
        if task.recipe.key in self._cpus:
            task.cpus = min(self._cpus[task.recipe.key], self._most_cpus(task.avoided))
        task.is_announced = self.should_announce(task)
        options = {"announced": task.is_announced, "cpus": task.cpus, "avoided": task.avoided}
        task.ref = self.submit(task, **options)
        self._pending[task.ref] = task

    def completed(self, wanted: int, seconds: float) -> list[tuple[PendingTask[Work], Any]]:
        """Wait up to `seconds` for `wanted` replies, and give the outcomes that are final."""
        import ray

        self._link.slots()  # which follows the hosts
        refs = [*self._pending, *self._postmortems]
        ray.wait(refs, num_returns=min(wanted, len(refs)), timeout=seconds)
        ready, _ = ray.wait(refs, num_returns=len(refs), timeout=0)
        outcomes = [self._take(ref, next_reply(ref)) for ref in ready]
        if ready:
            self._last_reply = time.monotonic()
        if time.monotonic() - self._last_check >= _CHECK_SECONDS:
            outcomes += self._check_stuck(set(ready))
        return [(task, outcome) for task, outcome in outcomes if outcome is not None]

    def drop_waiting(self, is_dropped: Callable[[PendingTask[Work]], bool]) -> None:
        for ref, task in list(self._pending.items()):
            if task.is_announced and not task.start and is_dropped(task):
                self._link.withdraw(ref, force=False)
                del self._pending[ref]

    def cancel(self) -> None:
        self._link.cancel(self._pending)
        self._pending, self._postmortems = {}, {}

    def _take(self, ref: Any, reply: Reply) -> tuple[PendingTask[Work], Any]:
        if ref in self._postmortems:
            task, loss, _ = self._postmortems.pop(ref)
            return task, self._after_loss(task, loss, reply.value or Postmortem())
        task = self._pending[ref]
        if task.is_announced and not (task.start or reply.loss):
            task.start, task.since = reply, time.monotonic()
            return task, None
        del self._pending[ref]
        if reply.loss:
            return task, self._lose(task, reply.loss)
        return task, self._after_answer(task, reply)

    def _after_answer(self, task: PendingTask[Work], reply: Reply) -> Any:
        assert reply.host
        hosts, host, cell = self._link.hosts, reply.host, task.recipe.key
        failure = (
            Failure("", reply.host_error) if reply.host_error else self.failure_in(reply.value)
        )
        if failure is None:
            if self.proves_host(task, reply.value):
                hosts.record_success(host, cell, task.causes)
            return reply.value
        if failure.out_of_memory:
            return None if self.retry_with_more_memory(task) else reply.value
        if failure.kind is None:
            return reply.value
        may_retry = self.retries_every_failure or not hosts.is_trusted(host, cell)
        hosts.record_failure(host, cell, failure.kind)
        task.failures[host], task.causes[host] = reply, failure.cause
        others = hosts.retry_hosts(cell, failure.kind, list(task.failures))
        if may_retry and others:
            self.launch(task, others)
            return None
        if not (answered := [name for name, each in task.failures.items() if not each.host_error]):
            raise GyrelabError(f"a worker cannot run gyrelab's trials: {reply.host_error}")
        return task.failures[hosts.most_reliable(cell, answered)].value

    def _lose(self, task: PendingTask[Work], loss: Exception) -> Loss | None:
        start, now = task.start, time.monotonic()
        task.allowed -= now - task.since if start else 0
        if start and isinstance(start.value, WorkerInfo) and start.host in self._link.hosts.alive:
            self._postmortems[self._link.examine(start.host, start.value)] = task, loss, now
            return None
        return self._after_loss(task, loss, Postmortem())

    def _after_loss(
        self, task: PendingTask[Work], loss: Exception, postmortem: Postmortem
    ) -> Loss | None:
        from ray.exceptions import OutOfMemoryError, WorkerCrashedError

        hosts, has_crashed = self._link.hosts, isinstance(loss, WorkerCrashedError)
        # Only a host that could be examined is known to have outlived the worker.
        if has_crashed and postmortem.examined and task.allowed < -GRACE_SECONDS / 2:
            reason = "time"
        elif isinstance(loss, OutOfMemoryError) or (has_crashed and postmortem.out_of_memory):
            reason = "memory"
            if self.retry_with_more_memory(task):
                return None
        else:
            reason = "crash"
            task.losses += 1
            if task.start and task.start.host:
                task.causes[task.start.host] = f"a lost worker ({type(loss).__name__})"
            if task.losses <= self._settings.retries:
                self.launch(task, hosts.retry_hosts_after_crash(task.recipe.key, list(task.causes)))
                return None
        return Loss(reason, task.attempts, type(loss).__name__, f"{loss}{postmortem.output}")

    def retry_with_more_memory(self, task: PendingTask[Work]) -> bool:
        """Try again with half as many beside it: Ray keeps CPUs free, but not memory."""
        most, cell = self._most_cpus(self._link.hosts.excluded), task.recipe.key
        if task.had_whole_host:
            self._cpus.pop(cell, None)  # room did not help, so the rest need not wait for it
            return False
        if not self._warned_of_memory:
            self._warned_of_memory = True
            self._notify(
                f"{task.recipe.algorithm.name} on {task.recipe.problem.name} ran out of "
                "memory, and is retried with more. executor.memory_per_trial avoids that."
            )
        doubled = 2 * task.cpus if task.cpus <= 0.5 else max(1, floor(2 * task.cpus))
        self._cpus[cell] = max(self._cpus.get(cell, 0), doubled)
        self.launch(task)
        task.had_whole_host = task.cpus >= most
        return True

    def _most_cpus(self, avoided: Set[str]) -> float:
        sizes = [host.cpus for name, host in self._link.hosts.alive.items() if name not in avoided]
        return max(floor(max(sizes, default=0)), self._settings.cpus_per_trial)

    def _check_stuck(self, just_replied: set[Any]) -> list[tuple[PendingTask[Work], Any]]:
        """Deal with tasks for which Ray would wait for ever."""
        now = self._last_check = time.monotonic()
        alive = self._link.hosts.alive
        outcomes: list[tuple[PendingTask[Work], Any]] = []
        for ref, (task, _, since) in list(self._postmortems.items()):
            if now - since > _POSTMORTEM_SECONDS or (task.start and task.start.host not in alive):
                self._link.withdraw(ref, force=True)
                outcomes.append(self._take(ref, Reply(None)))
        is_idle = not any(f.start or not f.is_announced for f in self._pending.values())
        silence = now - self._last_reply if is_idle else 0
        for ref, task in list(self._pending.items()):
            if task.start:
                running = 0 if ref in just_replied else now - task.since
                if running > task.allowed + _UNRESPONSIVE_SECONDS:
                    self._cancel_attempt(task)
                    outcomes.append((task, self._lose(task, WorkerStopped())))
                elif task.start.host not in alive and running > _NEW_HOST_SECONDS:
                    self._cancel_attempt(task)  # Ray waits minutes for a host that has lost power
                    outcomes.append((task, self._lose(task, HostGone())))
            elif task.cpus > self._settings.cpus_per_trial and silence > self._queue_timeout():
                outcomes.append((task, self._without_capacity(task)))
            elif self._is_stuck(task, silence):
                self._resubmit(task)
        return outcomes

    def _without_capacity(self, task: PendingTask[Work]) -> Loss | None:
        self._cpus.pop(task.recipe.key, None)
        if task.attempts == 1:  # only others of its cell have lacked memory
            self._resubmit(task)
            return None
        self._cancel_attempt(task)
        details = f"no host had {task.cpus:g} CPUs free for it, within executor.wait"
        return Loss("memory", task.attempts - 1, NO_CAPACITY, details)

    def _resubmit(self, task: PendingTask[Work]) -> None:
        self._cancel_attempt(task)
        task.attempts -= 1
        self.launch(task)
        self._last_reply = time.monotonic()

    def _queue_timeout(self) -> float:
        return max(self._settings.wait, _POSTMORTEM_SECONDS)

    def _is_stuck(self, task: PendingTask[Work], silence: float) -> bool:
        """Its hosts have gone, or it was handed to a worker that is stopped."""
        hosts = self._link.hosts
        has_preference = not task.avoided <= hosts.excluded
        if has_preference and hosts.alive.keys() <= task.avoided:
            return True
        if task.cpus > self._settings.cpus_per_trial:
            return task.cpus > self._most_cpus(task.avoided)
        is_late = silence > max(task.allowed + _UNRESPONSIVE_SECONDS, _POSTMORTEM_SECONDS)
        return (
            is_late
            and not has_preference
            and (self._settings.kind == "local" or has_capacity(self._settings))
        )

    def _cancel_attempt(self, task: PendingTask[Work]) -> None:
        self._link.withdraw(task.ref, force=True)
        del self._pending[task.ref]


class WorkerStopped(Exception):
    def __init__(self) -> None:
        super().__init__("the worker did not respond, long after the trial's time limit")


class HostGone(Exception):
    def __init__(self) -> None:
        super().__init__("the worker's host has left the cluster")

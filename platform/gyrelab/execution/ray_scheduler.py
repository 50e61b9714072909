"""Submit tasks to Ray, observe what becomes of them, and carry out the retry policy."""

import pickle
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

from gyrelab.evaluation.time_limit import GRACE_SECONDS
from gyrelab.execution.capacity import has_capacity
from gyrelab.execution.postmortem import Postmortem, WorkerInfo
from gyrelab.execution.ray_link import RayLink
from gyrelab.execution.retries import Attempt, Failure, PendingTask, RetryPolicy, Work

_UNRESPONSIVE_SECONDS = GRACE_SECONDS + 10  # past its time limit: a live worker exits before then
_POSTMORTEM_SECONDS = 60.0
_MIN_QUEUE_SECONDS = 60.0  # before a queued task counts as stuck
_NEW_HOST_SECONDS = 10.0  # for which the list of hosts may still lack a new one
_CHECK_SECONDS = 1.0


class _Reply(NamedTuple):
    host: str | None
    value: Any = None
    host_error: str = ""  # why the host cannot run gyrelab's tasks
    loss: Exception | None = None  # with which the worker was lost


@dataclass(slots=True)
class _Submitted(Generic[Work]):
    task: PendingTask[Work]
    is_announced: bool
    since: float = 0.0  # when it started, if it is announced
    worker: WorkerInfo | None = None


class RayScheduler(ABC, Generic[Work]):
    retries_every_failure = True

    def __init__(self, link: RayLink):
        self._link, self._settings = link, link.settings
        self._policy = RetryPolicy(
            link.hosts, link.settings, link.notify, retries_every_failure=self.retries_every_failure
        )
        self._pending: dict[Any, _Submitted[Work]] = {}  # both by Ray's reference
        self._postmortems: dict[Any, tuple[PendingTask[Work], Exception, float]] = {}
        self._completed: list[tuple[PendingTask[Work], Any]] = []
        self._last_reply = self._last_check = time.monotonic()

    @abstractmethod
    def submit(self, task: PendingTask[Work], **options: Any) -> Any:
        """Start an attempt, and pass `options` on to the link."""

    @abstractmethod
    def failure_in(self, value: Any) -> Failure | None: ...

    def proves_host(self, task: PendingTask[Work], value: Any) -> bool:
        return True

    def should_announce(self, task: PendingTask[Work]) -> bool:
        """Say whether the task reports when and where it starts, which costs the driver time."""
        return task.attempts > 1 or task.cpus > self._settings.cpus_per_trial

    def __len__(self) -> int:
        return len(self._pending) + len(self._postmortems)

    def launch(self, task: PendingTask[Work]) -> None:
        self._apply(task, self._policy.next_attempt(task))

    def completed(self, wanted: int, seconds: float) -> list[tuple[PendingTask[Work], Any]]:
        """Wait up to `seconds` for `wanted` replies, and give the outcomes that are final."""
        import ray

        self._link.slots()  # refreshes the list of hosts
        refs = [*self._pending, *self._postmortems]
        ray.wait(refs, num_returns=min(wanted, len(refs)), timeout=seconds)
        ready, _ = ray.wait(refs, num_returns=len(refs), timeout=0)
        self._completed = []
        for ref in ready:
            self._on_reply(ref, _next_reply(ref))
        if ready:
            self._last_reply = time.monotonic()
        if time.monotonic() - self._last_check >= _CHECK_SECONDS:
            self._check_stuck(set(ready))
        return self._completed

    def drop_waiting(self, is_dropped: Callable[[PendingTask[Work]], bool]) -> None:
        for ref, each in list(self._pending.items()):
            if each.is_announced and not each.task.host and is_dropped(each.task):
                self._withdraw(ref, force=False)

    def cancel(self) -> None:
        self._link.cancel(self._pending)
        self._pending, self._postmortems = {}, {}

    def _apply(self, task: PendingTask[Work], decision: Any) -> None:
        if isinstance(decision, Attempt):
            announced = self.should_announce(task)
            ref = self.submit(task, announced=announced, **decision._asdict())
            self._pending[ref] = _Submitted(task, announced)
        else:
            self._completed.append((task, decision))

    def _on_reply(self, ref: Any, reply: _Reply) -> None:
        if ref in self._postmortems:
            task, error, _ = self._postmortems.pop(ref)
            self._after_postmortem(task, error, reply.value or Postmortem())
        elif reply.loss:
            self._on_lost_worker(self._pending.pop(ref), reply.loss)
        elif (submitted := self._pending[ref]).is_announced and not submitted.task.host:
            submitted.task.host, submitted.worker = reply.host, reply.value
            submitted.since = time.monotonic()
        else:
            self._on_result(self._pending.pop(ref).task, reply)

    def _on_result(self, task: PendingTask[Work], reply: _Reply) -> None:
        host, value, host_error, _ = reply
        assert host
        if failure := Failure("", host_error) if host_error else self.failure_in(value):
            self._apply(task, self._policy.after_failure(task, host, failure, value))
            return
        if self.proves_host(task, value):
            self._link.hosts.record_success(host, task.recipe.key, task.causes)
        self._completed.append((task, value))

    def _on_lost_worker(self, submitted: _Submitted[Work], error: Exception) -> None:
        task, now = submitted.task, time.monotonic()
        task.seconds_left -= now - submitted.since if task.host else 0
        if submitted.worker and task.host and task.host in self._link.hosts.alive:
            self._postmortems[self._link.examine(task.host, submitted.worker)] = task, error, now
        else:
            self._after_postmortem(task, error, Postmortem())

    def _after_postmortem(
        self, task: PendingTask[Work], error: Exception, postmortem: Postmortem
    ) -> None:
        from ray.exceptions import OutOfMemoryError, WorkerCrashedError

        exited, killed = isinstance(error, WorkerCrashedError), isinstance(error, OutOfMemoryError)
        decision = self._policy.after_lost_worker(
            task, error, postmortem, exited=exited, out_of_memory=killed
        )
        self._apply(task, decision)

    def _check_stuck(self, just_replied: set[Any]) -> None:
        """Time out the tasks for which Ray would wait for ever."""
        now = self._last_check = time.monotonic()
        alive, settings = self._link.hosts.alive, self._settings
        for ref, (task, _, since) in list(self._postmortems.items()):
            if now - since > _POSTMORTEM_SECONDS or task.host not in alive:
                self._link.withdraw(ref, force=True)
                self._on_reply(ref, _Reply(None))
        is_idle = all(each.is_announced and not each.task.host for each in self._pending.values())
        idle_seconds = now - self._last_reply if is_idle else 0
        is_overdue = idle_seconds > max(settings.wait, _MIN_QUEUE_SECONDS)
        for ref, submitted in list(self._pending.items()):
            task = submitted.task
            if task.host:
                running = 0 if ref in just_replied else now - submitted.since
                if running > task.seconds_left + _UNRESPONSIVE_SECONDS:
                    self._on_lost_worker(self._withdraw(ref), WorkerStopped())
                elif task.host not in alive and running > _NEW_HOST_SECONDS:
                    # Ray waits minutes for a host that has lost power.
                    self._on_lost_worker(self._withdraw(ref), HostGone())
            elif is_overdue and task.cpus > settings.cpus_per_trial:
                self._resubmit(ref, self._policy.after_no_capacity(task))
            elif self._cannot_start(task, idle_seconds):
                self._resubmit(ref, self._policy.requeue(task))

    def _cannot_start(self, task: PendingTask[Work], idle_seconds: float) -> bool:
        """Its hosts have left, or Ray has handed it to a worker that is suspended."""
        hosts, settings = self._link.hosts, self._settings
        has_preference = not task.avoided <= hosts.excluded
        if has_preference and hosts.alive.keys() <= task.avoided:
            return True
        if task.cpus > settings.cpus_per_trial:
            return task.cpus > self._policy.most_cpus(task.avoided)
        is_late = idle_seconds > max(task.seconds_left + _UNRESPONSIVE_SECONDS, _MIN_QUEUE_SECONDS)
        if has_preference or not is_late:
            return False
        return settings.kind == "local" or has_capacity(settings)

    def _resubmit(self, ref: Any, decision: Any) -> None:
        self._apply(self._withdraw(ref).task, decision)
        if isinstance(decision, Attempt):
            self._last_reply = time.monotonic()

    def _withdraw(self, ref: Any, *, force: bool = True) -> _Submitted[Work]:
        self._link.withdraw(ref, force=force)
        return self._pending.pop(ref)


def _next_reply(ref: Any) -> _Reply:
    """Take what a task has ready."""
    import ray

    try:
        packed = ray.get(ref if isinstance(ref, ray.ObjectRef) else next(ref))
    except ray.exceptions.RayError as error:
        return _Reply(None, loss=error)
    host, value, host_error = pickle.loads(packed)
    return _Reply(host, value and pickle.loads(value), host_error)


class WorkerStopped(Exception):
    def __init__(self) -> None:
        super().__init__("the worker did not respond, long after the trial's time limit")


class HostGone(Exception):
    def __init__(self) -> None:
        super().__init__("the worker's host has left the cluster")

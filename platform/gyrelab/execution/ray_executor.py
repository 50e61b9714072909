"""One Ray task a trial, with a bounded number in flight."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from math import floor, inf
from typing import Any

from gyrelab.base.errors import GyrelabError
from gyrelab.execution.cluster import attached_ray, has_room, trial_needs, wait_for_room
from gyrelab.execution.executor import Batches, Executor, Trial
from gyrelab.execution.local_ray import local_ray
from gyrelab.execution.worker import run_packed_trial
from gyrelab.search.time_limit import GRACE_SECONDS
from gyrelab.search.trial import Recipe, TrialRecord, storable
from gyrelab.study.settings import ExecutorSettings
from gyrelab.usercode.code import Code

_TASKS_PER_SLOT = 8
_FEWEST_IN_FLIGHT = 64
_POLL_SECONDS = 0.2
_CAPACITY_SECONDS = 2.0
_LONG_SILENCE_SECONDS = 120.0
_LARGEST_INLINE_BYTES = 50_000


@dataclass(slots=True)
class _Flight:
    trial: Trial
    attempts: int = 0
    sent: float = 0.0


class RayExecutor(Executor):
    def __init__(self, settings: ExecutorSettings, notify: Callable[[str], None]):
        self._settings = settings
        self._notify = notify
        self._session = ExitStack()
        self._task: Any = None
        self._is_private = False
        self._packed: tuple[Recipe, Any] | None = None
        self._shipped: set[Code] = set()
        self._explained = False
        self._slots = 0
        self._slots_counted = -_CAPACITY_SECONDS
        self._without_slots_since: float | None = None

    def run(self, trials: Iterable[Trial], time_limit: float | None = None) -> Batches:
        if not (trials := list(trials)):
            return
        self._start(trials)
        import ray

        fresh = map(_Flight, trials)
        again: deque[_Flight] = deque()
        flying: dict[Any, _Flight] = {}
        quiet_since = time.monotonic()
        try:
            while True:
                window = self._window()
                while len(flying) < window:
                    flight = again.popleft() if again else next(fresh, None)
                    if flight is None:
                        break
                    flying[self._submit(flight, time_limit)] = flight
                if not flying:
                    return
                # Waking for a quarter of the window at a time keeps the driver's share small.
                wanted = max(1, min(len(flying), window // 4))
                ray.wait(list(flying), num_returns=wanted, timeout=_POLL_SECONDS)
                ready, _ = ray.wait(list(flying), num_returns=len(flying), timeout=0)
                records = [self._land(task, flying.pop(task), again, time_limit) for task in ready]
                if ready:
                    quiet_since = time.monotonic()
                elif time.monotonic() - quiet_since > _LONG_SILENCE_SECONDS:
                    self._explain_silence()
                    quiet_since = inf
                yield [record for record in records if record is not None]
        finally:
            if not self._is_private:  # a private Ray ends, and its tasks with it
                with suppress(Exception):
                    for task in flying:
                        ray.cancel(task, force=True)

    def close(self) -> None:
        self._task = self._packed = None
        self._session.close()

    def _start(self, trials: Sequence[Trial]) -> None:
        settings = self._settings
        if settings.kind == "cluster":
            codes = {code for recipe in {t.recipe for t in trials} for code in recipe.codes}
            if not codes <= self._shipped:  # code reaches workers only as the driver attaches
                self._shipped |= codes
                self.close()
        if self._task is not None:
            return
        import ray

        if ray.is_initialized():
            self._notify("Using the Ray that this program has already started.")
        elif settings.kind == "local":
            cpus = settings.workers and -int(-settings.workers * settings.cpus_per_trial // 1)
            self._session.enter_context(local_ray(cpus))
            self._is_private = True
        else:
            self._session.enter_context(attached_ray(settings, self._shipped, self._notify))
        if settings.kind == "cluster":
            wait_for_room(settings, self._notify)
        # Retries are counted here, not by Ray, so that lost results and lost nodes count alike.
        self._task = ray.remote(
            num_cpus=settings.cpus_per_trial,
            memory=settings.memory_per_trial,
            max_retries=0,
            enable_task_events=False,
        )(run_packed_trial)

    def _window(self) -> int:
        """Say how many tasks may be in flight. It follows nodes as they join and leave."""
        now = time.monotonic()
        if now - self._slots_counted >= _CAPACITY_SECONDS:
            self._slots, self._slots_counted = self._count_slots(), now
            self._watch_for_no_slots(now)
        if self._settings.kind == "cluster" and self._settings.workers:
            return self._settings.workers
        return max(_FEWEST_IN_FLIGHT, _TASKS_PER_SLOT * self._slots)

    def _count_slots(self) -> int:
        import ray

        cpus, memory = self._settings.cpus_per_trial, self._settings.memory_per_trial
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        return sum(
            floor(min(node.get("CPU", 0) / cpus, node.get("memory", 0) / memory if memory else 1e9))
            for node in nodes
        )

    def _watch_for_no_slots(self, now: float) -> None:
        """Ray would wait for ever, and say nothing, for a node on which a trial fits."""
        settings = self._settings
        if self._slots:
            self._without_slots_since = None
            return
        need = trial_needs(settings)
        if settings.kind == "local":
            raise GyrelabError(f"a trial asks for {need}, which this machine does not have")
        if self._without_slots_since is None:
            self._without_slots_since = now
            self._notify(f"No node has {need} for a trial. Waiting {settings.wait:g} s for one.")
        if now - self._without_slots_since >= settings.wait:
            raise GyrelabError(f"no node of the cluster had {need} for {settings.wait:g} s")

    def _explain_silence(self) -> None:
        """Ray does not tell a driver whether its tasks run or queue, so this only says, once."""
        if (
            self._settings.kind == "cluster"
            and not self._explained
            and not has_room(self._settings)
        ):
            self._explained = True
            self._notify(
                f"No trial has finished for {_LONG_SILENCE_SECONDS:g} s and the cluster is full: "
                "either the trials are long, or other jobs have taken the CPUs."
            )

    def _submit(self, flight: _Flight, time_limit: float | None) -> Any:
        import ray

        recipe, seed = flight.trial
        if self._packed is None or self._packed[0] is not recipe:
            packed = pickle.dumps(recipe)  # large if a function from Python holds data
            self._packed = (
                recipe,
                ray.put(packed) if len(packed) > _LARGEST_INLINE_BYTES else packed,
            )
        flight.attempts += 1
        flight.sent = time.monotonic()
        threads = max(1, int(self._settings.cpus_per_trial))
        return self._task.remote(
            self._packed[1], pickle.dumps((recipe.key, seed, time_limit, threads))
        )

    def _land(
        self, task: Any, flight: _Flight, again: deque[_Flight], time_limit: float | None
    ) -> TrialRecord | None:
        """Give a finished task's record, or queue it again if its worker was lost."""
        import ray
        from ray.exceptions import RayError, RayTaskError

        try:
            record: TrialRecord = pickle.loads(ray.get(task))
            return record
        except RayTaskError as error:  # a trial's own errors come back as records
            raise GyrelabError(f"a worker cannot run gyrelab's trials: {error.cause!r}") from error
        except RayError as error:
            loss = error
        overran = (
            time_limit is not None and time.monotonic() - flight.sent > time_limit + GRACE_SECONDS
        )
        if flight.attempts <= min(self._settings.retries, 1 if overran else 100):
            again.append(flight)
            return None
        message = f"the trial lost its worker on each of {flight.attempts} attempts"
        if overran:
            message += (
                f", maybe by staying in compiled code past its time limit of {time_limit:g} s"
            )
        recipe, seed = flight.trial
        message += f" ({type(loss).__name__})"
        return TrialRecord(recipe.key, seed, message=message, traceback=storable(str(loss)))

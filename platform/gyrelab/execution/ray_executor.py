"""One Ray task a trial, with a bounded number in flight."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

from gyrelab.base.arrays import Points
from gyrelab.base.limits import MAX_WORKERS
from gyrelab.base.redaction import storable
from gyrelab.execution.cluster import has_room
from gyrelab.execution.executor import Batches, Executor, Keeper, SerialExecutor, Trial
from gyrelab.execution.local_ray import RayDidNotStart
from gyrelab.execution.mailbox import Mailbox
from gyrelab.execution.ray_link import RayLink
from gyrelab.execution.ray_points import RayWorkers
from gyrelab.execution.worker import run_packed_trial
from gyrelab.search.ledger import Evaluator, Groups
from gyrelab.search.time_limit import GRACE_SECONDS
from gyrelab.search.trial import Recipe, TrialRecord
from gyrelab.study.settings import ExecutorSettings
from gyrelab.usercode.reads import unrecorded

_TASKS_PER_SLOT = 8
_FEWEST_IN_FLIGHT = 64
_POLL_SECONDS = 0.2
_LONG_SILENCE_SECONDS = 120.0


@dataclass(slots=True)
class _Flight:
    trial: Trial
    attempts: int = 0
    sent: float = 0.0


class RayExecutor(Executor):
    def __init__(self, settings: ExecutorSettings, notify: Callable[[str], None]):
        self._settings, self._notify = settings, notify
        self._link = RayLink(settings, notify)
        self._mailbox: Mailbox | None = None
        self._explained = False
        self._stand_in: SerialExecutor | None = None

    def run(
        self, trials: Iterable[Trial], time_limit: float | None = None, keeper: Keeper | None = None
    ) -> Batches:
        if not (trials := list(trials)):
            return
        recipes = {trial.recipe for trial in trials}
        if stand_in := self._open(recipes):
            yield from stand_in.run(trials, time_limit, keeper)
            return
        mailbox = self._mailbox_for(keeper) if keeper and any(r.is_own for r in recipes) else None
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
                    flying[self._submit(flight, time_limit, mailbox)] = flight
                if not flying:
                    return
                # Waking for a quarter of the window at a time keeps the driver's share small.
                wanted = max(1, min(len(flying), window // 4))
                ray.wait(list(flying), num_returns=wanted, timeout=_POLL_SECONDS)
                ready, _ = ray.wait(list(flying), num_returns=len(flying), timeout=0)
                if mailbox:
                    mailbox.check()
                records = [self._land(task, flying.pop(task), again, time_limit) for task in ready]
                if ready:
                    quiet_since = time.monotonic()
                elif time.monotonic() - quiet_since > _LONG_SILENCE_SECONDS:
                    self._explain_silence()
                    quiet_since = inf
                yield [record for record in records if record is not None]
        finally:
            self._link.cancel(flying)

    def evaluator(self, recipe: Recipe, seed: int) -> Evaluator:
        workers = RayWorkers(self._link, self._settings, recipe, seed)
        here = super().evaluator(recipe, seed)

        def evaluate(numbers: Sequence[int], points: Points) -> Groups:
            with unrecorded():  # what Ray reads is none of the data of a user's algorithm
                if not self._open([recipe]):
                    yield from workers(numbers, points)
                    return
            yield from here(numbers, points)

        return evaluate

    def width(self, recipe: Recipe) -> int:
        if not self._settings.workers and self._open([recipe]):
            return 1
        return min(self._settings.workers or self._link.slots() or 1, MAX_WORKERS)

    def close(self) -> None:
        self._link.close()

    def _open(self, recipes: Iterable[Recipe]) -> SerialExecutor | None:
        """Give what stands in for Ray, if a private one does not start."""
        if self._stand_in is None:
            try:
                self._link.open(recipes)
            except RayDidNotStart as error:
                self._notify(f"{error}. Going on without it, in this process alone.")
                self._stand_in = SerialExecutor()
        return self._stand_in

    def _mailbox_for(self, keeper: Keeper) -> Mailbox:
        if self._mailbox is None or self._mailbox.keeper is not keeper:
            self._close_mailbox()
            self._mailbox = Mailbox(keeper)
            self._link.while_open.callback(self._close_mailbox)
        return self._mailbox

    def _close_mailbox(self) -> None:
        if self._mailbox:
            self._mailbox.close()
            self._mailbox = None

    def _window(self) -> int:
        """Say how many tasks may be in flight."""
        slots = self._link.slots()
        if self._settings.kind == "cluster" and self._settings.workers:
            return self._settings.workers
        return max(_FEWEST_IN_FLIGHT, _TASKS_PER_SLOT * slots)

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

    def _submit(self, flight: _Flight, time_limit: float | None, mailbox: Mailbox | None) -> Any:
        recipe, seed, check = flight.trial
        flight.attempts += 1
        flight.sent = time.monotonic()
        mailbox = mailbox if recipe.is_own else None
        stored = mailbox.keeper.stored(recipe, seed) if mailbox else ()
        rest = recipe.key, seed, time_limit, self._link.threads, stored, check
        return self._link.submit(
            run_packed_trial, recipe, rest, *([mailbox.handle] if mailbox else ())
        )

    def _land(
        self, task: Any, flight: _Flight, again: deque[_Flight], time_limit: float | None
    ) -> TrialRecord | None:
        """Give a finished task's record, or queue it again if its worker was lost."""
        record, loss = self._link.result(task)
        if isinstance(record, TrialRecord):
            return record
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
        recipe, seed, _ = flight.trial
        message += f" ({type(loss).__name__})"
        return TrialRecord(recipe.key, seed, message=message, traceback=storable(str(loss)))

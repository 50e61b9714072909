"""Send a trial's costly evaluations to be stored as it goes, and let cheap ones be."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import isfinite
from statistics import median

from gyrelab.base.arrays import Points
from gyrelab.problems.evaluation import Batch, Evaluation
from gyrelab.problems.own.model import Model
from gyrelab.search.ledger import Groups, Keep, Ledger, timed
from gyrelab.search.spreading import watched
from gyrelab.usercode.randomness import global_states, set_global_states
from gyrelab.usercode.reads import unrecorded

_CHEAP_SECONDS = 0.0005  # storing an evaluation takes about a tenth of this
_TO_JUDGE, _MOST_TO_JUDGE = 24, 2_000  # evaluations with a value, and in all
_SEND_AT_ONCE_SECONDS = 0.01
_MOST_UNSENT_SECONDS = 0.1
_CHECK_SECONDS = 0.5


@dataclass(frozen=True)
class Record:
    """What a trial has stored so far, and where the rest goes."""

    stored: Sequence[Evaluation] = ()
    send: Keep = lambda _: None
    check: bool = False  # end soon after the objective has been seen to work


class Checked(BaseException):
    """The objective works. The trial can go on from what was sent."""


class Recorder:
    """An `Evaluate` that gives the bits that `model` alone would."""

    def __init__(
        self,
        model: Model,
        record: Record,
        inputs: Callable[[], list[dict[str, str]]],
        give_up_after: int,
    ):
        self._model, self._send, self._inputs = model, record.send, inputs
        self.ledger = Ledger(
            self._evaluate,
            self._keep,
            record.stored,
            give_up_after=give_up_after if record.check else None,
            recall=self._recall,
        )
        self._deadline = time.monotonic() + _CHECK_SECONDS if record.check else None
        self._is_cheap: bool | None = False if model.may_fail else None
        self._times: list[float] = []
        self._unsent: list[Evaluation] = []
        self._unsent_seconds = 0.0
        self._states: list[object] = []
        self._inputs_sent: list[dict[str, str]] = []
        self.is_checked = not record.check
        self.shared: list[str] = []
        self.is_at_fault = False  # the check has ended in an error of the objective's

    def __call__(self, points: Points) -> Batch:
        if self._is_cheap:
            if self._deadline and time.monotonic() > self._deadline:
                raise Checked
            return self._model(points)
        try:
            batch = self.ledger(points)
        except Exception:
            self.is_at_fault = not self.is_checked
            raise
        is_time = len(self._times) >= _TO_JUDGE or self.ledger.count >= _MOST_TO_JUDGE
        if self._is_cheap is None and is_time and not self.ledger.is_replaying:
            self._is_cheap = median(self._times or [0]) < _CHEAP_SECONDS
        return batch

    def flush(self) -> None:
        if not self._unsent:
            return
        last = self._unsent[-1]
        if (states := global_states()) != (self._states or self._model.first_states()):
            last.random = states
        self._states = states
        if (inputs := self._inputs()) != self._inputs_sent and any(inputs):
            last.inputs = self._inputs_sent = inputs
        unsent, self._unsent, self._unsent_seconds = self._unsent, [], 0.0
        with unrecorded():  # a checkpoint is none of the objective's data
            self._send(unsent)

    def _evaluate(self, numbers: Sequence[int], points: Points) -> Groups:
        step = len(points) if self._model.batched else 1
        for start in range(0, len(points), step):
            part = slice(start, start + step)
            evaluate = partial(timed, self._model, numbers[part], points[part])
            yield evaluate() if self.is_checked else watched(evaluate, self.shared)

    def _recall(self, evaluation: Evaluation) -> None:
        self._model.resume()
        if evaluation.random:
            set_global_states(evaluation.random)
        self._note_time(evaluation)

    def _keep(self, group: list[Evaluation]) -> None:
        for evaluation in group:
            evaluation.x = []  # its digest is enough to replay it
            self._note_time(evaluation)
        seconds = sum(evaluation.seconds for evaluation in group)
        self._unsent += group
        self._unsent_seconds += seconds
        is_due = seconds >= _SEND_AT_ONCE_SECONDS or self._unsent_seconds >= _MOST_UNSENT_SECONDS
        self.is_checked |= any(not (each.failure or each.guarded) for each in group)
        may_end = self._deadline is not None and self.is_checked
        is_late = may_end and time.monotonic() > (self._deadline or 0)
        ends = may_end and (is_late or bool(self.shared) or seconds >= _MOST_UNSENT_SECONDS)
        if ends or is_due or any(evaluation.is_kept for evaluation in group):
            self.flush()
        if ends:
            raise Checked

    def _note_time(self, evaluation: Evaluation) -> None:
        if self._is_cheap is None and isfinite(evaluation.value):
            self._times.append(evaluation.seconds)

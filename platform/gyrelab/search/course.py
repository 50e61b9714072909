"""A search whose evaluations can say more than a number: constraints, outputs, a wish to stop."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from math import inf, isfinite
from typing import Any

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm
from gyrelab.base.arrays import Points, Values, Vector
from gyrelab.problems.evaluation import Batch, Evaluate, Evaluation, Stopped
from gyrelab.problems.own.function import ObjectiveError
from gyrelab.problems.problem import Space
from gyrelab.search.briefing import MarginTable
from gyrelab.search.budget import Budget
from gyrelab.search.driver import Driver, Outcome
from gyrelab.search.ledger import Ledger
from gyrelab.search.noise import UNCONFIRMED, Shortlist, reserve_of

_FEWER = (
    "The objective gave fewer constraints for some points than for others. Those points count as "
    "infeasible."
)


class Course:
    """Call `run`, or else the driver's `ask` and `tell` in turn, within `quiet_arithmetic()`."""

    def __init__(
        self,
        algorithm: Algorithm,
        space: Space,
        budget: Budget,
        rng: Generator,
        start: Vector | None = None,
        *,
        noisy: bool = False,
        notify: Callable[[str], None] = lambda _: None,
        seed: int | None = None,
        workers: int = 1,
    ):
        self._sign, self._notify = -1.0 if space.maximize else 1.0, notify
        self.is_noisy, self._shortlist = noisy, None
        if noisy:
            reserve = reserve_of(budget)
            self._shortlist = Shortlist(reserve, space)
            budget = replace(
                budget, evaluations=budget.evaluations and budget.evaluations - reserve
            )
        self.driver = Driver(
            algorithm, space, budget, rng, start, seed=seed, noisy=noisy, workers=workers
        )
        self._margins = MarginTable()
        self.notices: list[str] = []
        self._best: Evaluation | None = None
        self._returned = 0  # the number of constraints that come with a value

    def run(self, evaluate: Evaluate) -> None:
        ask, tell = self.driver.ask, self.tell
        with closing(self.driver):
            while (points := ask()) is not None:
                tell(points, evaluate)

    def tell(self, points: Points, evaluate: Evaluate) -> None:
        """Evaluate the points last asked for. If that is `Stopped`, what is known still counts."""
        try:
            batch = evaluate(points)
        except Stopped as stop:
            if stop.batch is not None:
                self._take(self.driver.keep_only(stop.rows), stop.batch)
            raise
        if batch.row is None and not (self._returned or self._shortlist):
            self.driver.tell(batch.values)
            self._best = self._best if self.driver.best_row is None else None
        else:
            self._take(points, batch)

    def note(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)
            self._notify(notice)

    def outcome(self) -> Outcome:
        best = self._best or Evaluation()
        found, notices = self.driver.outcome(), tuple(self.notices)
        return replace(found, margins=best.margins, outputs=best.outputs, notices=notices)

    def confirmed(self, evaluate: Evaluate) -> Outcome:
        """Give the outcome of a finished search. A noisy one spends its reserve on it."""
        if self._shortlist is None:
            return self.outcome()
        outcome = self._shortlist.confirm(self.outcome(), self.driver.between, evaluate)
        for notice in outcome.notices:
            self.note(notice)
        return outcome

    def _take(self, points: Points, batch: Batch) -> None:
        for notice in batch.notices:
            self.note(notice)
        values, violation = batch.values, batch.violation
        if self._returned or not batch.is_plain:
            values, violation = self._screened(batch)
        if self._shortlist is not None:
            self._shortlist.add(points, values, violation)
        margins = None
        if violation is not None and self.driver.problem_info:
            margins = self._margins.of([batch.at(row) for row in range(len(values))])
        self.driver.tell(values.copy(), violation, margins)
        if (row := self.driver.best_row) is not None:
            self._best = batch.at(row)

    def _screened(self, batch: Batch) -> tuple[Values, Values | None]:
        """A point whose constraints are missing is not known to be feasible."""
        rows = [batch.at(index) for index in range(len(batch.values))]
        if (most := max(row.returned for row in rows)) > self._returned:
            if self.driver.has_feasible_value:  # by too few constraints, as after a bare penalty
                self.note(_FEWER)
                self.driver.forget_best()
                if self._shortlist is not None:
                    self._shortlist.clear()
            self._returned = most
        values, violation = batch.values.copy(), batch.violation
        if self._returned:
            violation = np.zeros(len(rows)) if violation is None else violation.copy()
        for index, row in enumerate(rows):
            if row.guarded:
                values[index] = self._sign * inf
            elif row.returned < self._returned and violation is not None:
                violation[index] = inf
                if isfinite(row.value):
                    self.note(_FEWER)
        return values, violation


def conclude(course: Course, evaluate: Evaluate, ledger: Ledger) -> dict[str, Any]:
    """Run a trial's search to its end, and give the fields of its record."""
    try:
        course.run(evaluate)
        ledger.check_end()
        outcome = course.confirmed(evaluate)
    except Stopped as stop:
        if stop.by_user:
            raise KeyboardInterrupt from None
        if not course.driver.schedule.evaluations:
            raise ObjectiveError("the objective raised StopIteration before any value") from None
        course.note("The objective raised StopIteration, which ends a search before its budget.")
        if course.is_noisy:
            course.note(UNCONFIRMED)
        outcome = course.outcome()
    found = vars(outcome) | {"failed_evaluations": ledger.failed}
    return found | {"constrained": True} if outcome.margins else found

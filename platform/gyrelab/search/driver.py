"""The one loop between every algorithm and every problem."""

from collections.abc import Callable, Sequence
from contextlib import closing
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial
from inspect import isgenerator
from math import inf, nan
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from gyrelab.algorithms import Algorithm, Box, ProblemInfo, Schedule
from gyrelab.algorithms.base import takes_problem_info, uses_original_units
from gyrelab.algorithms.outside.adapter import SEED_LIMIT, AskTellAdapter
from gyrelab.base.arrays import Points, Values, Vector
from gyrelab.base.errors import AlgorithmError
from gyrelab.base.processor import broadcast_by_rows, keep_freed_memory
from gyrelab.problems.problem import Problem, Space
from gyrelab.search.briefing import describe_problem, in_original_units
from gyrelab.search.budget import Budget
from gyrelab.search.feasibility import CONSTRAINTS_REVISION, Feasibility
from gyrelab.search.steps import StepGrid
from gyrelab.search.trace import Trace

# Raise it when the same algorithm and problem give another result. That covers the box, the
# schedule, the steps, the trace and the random streams.
DRIVER_REVISION = 1

_MAX_BATCHES_OUTSIDE_SCHEDULE = 100_000


@dataclass(frozen=True)
class Outcome:
    """What a search found. Values have the objective's own sign."""

    best: float  # NaN if no point was feasible; infinite if no value was finite
    x: Vector  # if no point was feasible, the one that came closest
    feasible: bool
    violation: float
    error: float  # NaN without a known optimum or a feasible point
    evaluations: int
    iterations: int
    invalid_evaluations: int  # those that gave NaN, or an infinity better than any number
    trace_evaluations: NDArray[np.int64]
    trace_values: Values
    # Of an optimiser that runs its own loop:
    outside_evaluations: int = 0  # points that it asked for beyond the box, or with NaN
    stopped_early: bool = False
    # Of a user's own problem:
    margins: dict[str, float] = field(default_factory=dict)
    outputs: dict[str, Any] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    spread: float = nan  # with noise, `best` is the mean of `repeats` fresh evaluations
    repeats: int = 0


class Driver:
    """Counts evaluations, guards the box, and keeps the best point and the trace.

    Call `ask` and `tell` in turn until `ask` gives None, within `quiet_arithmetic()`, and `close`
    it if that ends sooner. An optimiser that takes a seed gets `seed`, or else one from `rng`.
    """

    def __init__(
        self,
        algorithm: Algorithm,
        space: Space,
        budget: Budget,
        rng: Generator,
        start: Vector | None = None,
        constraints_revision: int = CONSTRAINTS_REVISION,
        seed: int | None = None,
        noisy: bool = False,
        workers: int = 1,
    ):
        keep_freed_memory()
        self._name = type(algorithm).__name__
        self._sign = -1.0 if space.maximize else 1.0
        self._optimum = None if space.optimum is None else self._sign * space.optimum
        original_units = uses_original_units(algorithm)
        self.problem_info: ProblemInfo | None = None
        if takes_problem_info(algorithm):
            self.problem_info = describe_problem(space, original_units, noisy, workers)
        if original_units:
            space = in_original_units(space)
        self._coding, self._exact_start = space.coding, None
        if space.coding is not None and start is not None:
            self._exact_start, start = start, space.coding.encode(start[None])[0]
        elif space.coding is None and space.steps is not None and space.steps.any():
            self._coding = StepGrid(space.lower, space.upper, space.steps)
        bounds = self._coding or space
        self._box = Box(bounds.lower, bounds.upper, start)
        self.schedule = Schedule(budget.evaluations, budget.iterations)
        more = {"problem": self.problem_info} if self.problem_info else {}
        self._search = algorithm.search(self._box, self.schedule, rng, **more)
        self._adapter = self._search if isinstance(self._search, AskTellAdapter) else None
        if self._adapter and seed is not None and seed < SEED_LIMIT:
            self._adapter.seed = seed
        if not (self._adapter or isgenerator(self._search)):
            raise AlgorithmError(f"{self._name}.search must be a generator: values = yield points")
        self._trace = Trace(self._optimum)
        self._points: Points = np.empty((0, space.dimension))
        self._reply: Any = None
        self._best_point: Vector | None = None
        self._best_value = inf
        self._best_violation = inf
        self.best_row: int | None = None  # of the last batch, if that brought the best point
        self._feasibility = Feasibility(constraints_revision)
        self._has_constraints = False
        self._invalid = 0
        self._has_ended = False
        self._batches_outside_schedule = 0

    def ask(self) -> Points | None:
        """Give the next points, cut to the budget and not to be changed, or None at the end."""
        if self.schedule.evaluations == self.schedule.max_evaluations:
            return self._end()
        try:
            proposed = self._search.send(self._reply)
        except StopIteration:
            return self._end()
        if proposed is self._points and self._adapter:  # its one point, which it has checked
            return proposed
        return self._admit(proposed)

    def close(self) -> None:
        """End an optimiser's own loop now. Compiled ones must end in the order of their calls."""
        if self._adapter:
            self._adapter.close()

    def _end(self) -> Points | None:
        self._has_ended = True
        if self._adapter:
            self._adapter.finish(self._reply)
        return None

    def _admit(self, points: Points) -> Points:
        """Check what the algorithm yielded, and give the points to evaluate."""
        box, schedule = self._box, self.schedule
        limit = schedule.max_evaluations
        if not (
            type(points) is np.ndarray
            and points.ndim == 2
            and points.shape[1] == box.dimension
            and points.dtype == float
            and len(points)
        ):
            points = self._as_batch(points)
        if self._reply is None and box.start is not None:
            points = points if points.flags.writeable else points.copy()
            points[0] = box.start
        if not box.contains(points):
            raise self._outside_error(points)
        if limit is None:
            if not schedule.iterations:
                self._note_batch_outside_schedule()
        elif len(points) > limit - schedule.evaluations:
            points = points[: limit - schedule.evaluations]
        self._points = points if self._coding is None else self._coding.decode(points)
        if self._exact_start is not None:  # to the last digit, which its code may lack
            self._points[0], self._exact_start = self._exact_start, None
        return self._points

    def keep_only(self, rows: Sequence[int]) -> Points:
        """Forget the other points of a last batch, which will get no values."""
        self._points = self._points[list(rows)]
        return self._points

    def between(self, points: Points) -> Vector:
        """Give the point of the problem that is nearest to the mean of some."""
        coding = self._coding
        mean = self._box.clip((coding.encode(points) if coding else points).mean(axis=0)[None])
        centre: Vector = (coding.decode(mean) if coding else mean)[0]
        return centre

    @property
    def has_feasible_value(self) -> bool:
        return self._best_value < inf

    def forget_best(self) -> None:
        """Take all points so far for infeasible."""
        self._best_value = self._best_violation = inf
        self._trace = Trace(self._optimum)
        self._trace.add(0, np.array([inf]))

    def tell(
        self, values: Values, violation: Values | None = None, margins: Points | None = None
    ) -> None:
        """Take the values of the points last asked for. The array becomes the algorithm's.

        `margins` are for the `problem_info`, if there is one.
        """
        if self._sign < 0:
            values = -values
        index = values.argmin() if len(values) > 1 else 0  # finds a NaN too, if there is one
        if not values.item(index) > -inf:
            valid = values > -inf
            self._invalid += len(values) - int(valid.sum())
            values = np.where(valid, values, inf)
            index = values.argmin()
        self._reply, self.best_row = values, None
        if info := self.problem_info:
            info.objective_values = values[:, None].copy()
            if violation is None:
                info.constraint_values = np.empty((len(values), 0))
            else:
                info.constraint_values = violation[:, None].copy() if margins is None else -margins
        if violation is not None:
            values = self._apply_constraints(values, violation)
            index = values.argmin()
        least = values.item(index)
        spent = self.schedule.evaluations
        if least < self._best_value or not spent:
            self._trace.add(spent, values)
            if violation is None or least < inf:
                self._best_point, self.best_row = self._points[index].copy(), int(index)
                self._best_value, self._best_violation = least, 0.0
        self.schedule.evaluations = spent + len(values)

    def run(self, function: Callable[[Points], Values]) -> None:
        """Ask and tell to the end, on a problem without constraints."""
        plain = self._coding is None and self._sign > 0 and self.problem_info is None
        points = self.ask()
        while points is not None:
            self.tell(function(points))
            if len(points) == 1 and plain and self.schedule.iterations:
                points = self._follow_one_point(points, function)
            else:
                points = self.ask()

    def _follow_one_point(
        self, point: Points, function: Callable[[Points], Values]
    ) -> Points | None:
        """Evaluate a batch of one for as long as the algorithm moves it in place; then `ask`.

        This is what remains of `ask` and `tell` for such a search, which they would dominate.
        """
        schedule, send, contains = self.schedule, self._search.send, self._box.contains
        is_checked = self._adapter is not None
        while (spent := schedule.evaluations) != schedule.max_evaluations:
            try:
                proposed = send(self._reply)
            except StopIteration:
                break
            if proposed is not point or not (is_checked or contains(point)):
                return self._admit(proposed)
            self._reply = values = function(point)
            if values.item() >= self._best_value:
                schedule.evaluations = spent + 1
            else:
                self.tell(values)
        return self._end()

    def outcome(self) -> Outcome:
        if self._best_point is None:
            what = "without NaN in it" if self._adapter and self._adapter.outside else ""
            raise AlgorithmError(f"{self._name} proposed no point {what}".strip())
        schedule, adapter = self.schedule, self._adapter
        feasible = self._best_violation == 0
        evaluations, values = self._trace.points()
        return Outcome(
            best=self._sign * self._best_value if feasible else nan,
            x=self._best_point,
            feasible=feasible,
            violation=self._best_violation,
            error=error_of(self._best_value, self._optimum) if feasible else nan,
            evaluations=self.schedule.evaluations,
            iterations=self.schedule.iterations,
            invalid_evaluations=self._invalid,
            trace_evaluations=evaluations,
            trace_values=self._sign * values,
            outside_evaluations=adapter.outside if adapter else 0,
            stopped_early=bool(adapter)
            and self._has_ended
            and schedule.evaluations != schedule.max_evaluations,
        )

    def _apply_constraints(self, values: Values, violation: Values) -> Values:
        """Set the algorithm's reply, and return the values with +inf where infeasible."""
        violation = np.where(violation >= 0, violation, inf)  # NaN is infeasible
        feasible = violation == 0
        self._reply = self._feasibility.replies(values, violation, feasible)
        if not (self._has_constraints or self.has_feasible_value):
            self._best_violation = inf  # they came with the first value, after points with none
        self._has_constraints = True
        closest = violation.argmin()
        if violation[closest] < self._best_violation or self._best_point is None:
            self._best_point, self.best_row = self._points[closest].copy(), int(closest)
            self._best_violation = violation.item(closest)
        return np.where(feasible, values, inf)

    def _as_batch(self, proposed: object) -> Points:
        expected = f"{self._name} must yield an array of shape (n, {self._box.dimension}), n >= 1"
        try:
            points = np.asarray(proposed, dtype=float)
        except (TypeError, ValueError):
            raise AlgorithmError(f"{expected}, not {type(proposed).__name__}") from None
        if points.shape[1:] != (self._box.dimension,) or not len(points):
            raise AlgorithmError(f"{expected}, not {points.shape}")
        return points

    def _outside_error(self, points: Points) -> AlgorithmError:
        lower, upper = self._box.lower, self._box.upper
        row, column = np.argwhere(~((points >= lower) & (points <= upper)))[0]
        return AlgorithmError(
            f"{self._name} proposed a point outside the box: coordinate {column} is "
            f"{points[row, column]}, not in [{lower[column]}, {upper[column]}]"
        )

    def _note_batch_outside_schedule(self) -> None:
        self._batches_outside_schedule += 1
        if self._batches_outside_schedule > _MAX_BATCHES_OUTSIDE_SCHEDULE:
            raise AlgorithmError(
                f"{self._name} never loops over its schedule, so a budget in iterations cannot "
                "end it: write `for progress in schedule:`, or give a budget in evaluations"
            )


def error_of(best: float, optimum: float | None) -> float:
    """Rounding can put a value a hair below the optimum. Any further, and it is no optimum."""
    if optimum is None or best < optimum - 1e-8 - 1e-6 * abs(optimum):
        return nan
    return max(0.0, best - optimum)


def quiet_arithmetic() -> np.errstate:
    """Overflow to infinity and underflow to zero are ordinary in a search; NaN still warns."""
    return np.errstate(over="ignore", under="ignore")


def drive(
    algorithm: Algorithm,
    problem: Problem,
    budget: Budget,
    rng: Generator,
    start: Vector | None = None,
) -> Outcome:
    """Run a whole search, by the problem's `function` and `violation`."""
    function, violation = problem.function, problem.violation
    with quiet_arithmetic(), closing(Driver(algorithm, problem, budget, rng, start)) as driver:
        if violation is None:
            # The objective keeps NumPy's usual buffer, on which the rounding of a sum can depend.
            as_before: Callable[..., Values] = copy_context().run
            broadcast_by_rows(problem.dimension)
            driver.run(partial(as_before, function))
        else:
            margins = problem.margins if driver.problem_info else None
            while (points := driver.ask()) is not None:
                driver.tell(function(points), violation(points), margins and margins(points))
        return driver.outcome()

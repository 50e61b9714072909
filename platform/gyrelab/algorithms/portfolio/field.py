"""What the stages share: the frame, the budget, and the best point so far."""

from collections import abc
from dataclasses import dataclass
from math import inf
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms.operators.covariance import default_population
from gyrelab.algorithms.portfolio.frame import Frame
from gyrelab.algorithms.problem_info import ProblemInfo
from gyrelab.algorithms.schedule import Schedule
from gyrelab.base.arrays import Points, Values, Vector

T = TypeVar("T")
_LEAST_ROUNDS = 50  # a search learns only between rounds, so a small budget fills fewer workers
_SHORT, _LONG = 300, 3000  # budgets, in evaluations a variable
MOST_COORDINATES = 2_000_000  # of a population, or of a batch of probes
INFEASIBLE = 7.25e99  # in the gap that search/feasibility.py leaves below infeasible replies


@dataclass(frozen=True, slots=True)
class Found:
    """Evaluated points, a row each."""

    points: Points
    scores: Values  # the driver's: feasible points by value, and then the others by violation
    values: Values
    margins: Points  # without columns, if there are no constraints

    def first(self, count: int) -> "Found":
        rows = slice(count)
        return Found(self.points[rows], self.scores[rows], self.values[rows], self.margins[rows])

    def spot(self, row: int = 0) -> "Spot":
        point, margins = self.points[row].copy(), self.margins[row]
        return Spot(point, self.scores.item(row), self.values.item(row), margins)

    def best(self) -> "Spot":
        return self.spot(int(self.scores.argmin()))


@dataclass(frozen=True, slots=True)
class Spot:
    point: Vector
    score: float
    value: float
    margins: Vector

    @property
    def is_feasible(self) -> bool:
        return self.score < (INFEASIBLE if len(self.margins) else inf)


# A stage yields points of the frame, inside its bounds, and is sent what was found there.
Stage: TypeAlias = abc.Generator[Points, Found, T]


class Field:
    def __init__(
        self,
        frame: Frame,
        schedule: Schedule,
        problem: ProblemInfo,
        rng: Generator,
        workers: int,
        earlier_budgets: abc.Sequence[int],
    ):
        self.frame, self.rng, self.n = frame, rng, frame.n
        self._schedule, self._problem, self._earlier = schedule, problem, earlier_budgets
        first_budget = next(iter(earlier_budgets), schedule.max_evaluations)
        self.batch = (
            min(workers, max(1, first_budget // _LEAST_ROUNDS)) if first_budget else workers
        )
        self.is_noisy = problem.noisy
        self.is_rugged = False
        self.constraints = 0
        self.iteration_size = self.in_batches(default_population(frame.n))
        self.best = Spot(np.zeros(frame.n), inf, inf, np.empty(0))

    @property
    def spent(self) -> int:
        return self._schedule.evaluations

    @property
    def left(self) -> int:
        """Count the evaluations that remain; with a budget in iterations, the fewest that may."""
        schedule = self._schedule
        iterations = (schedule.max_iterations or inf) - schedule.iterations + 1
        later = (budget for budget in self._earlier if budget > schedule.evaluations)
        evaluations = next(later, schedule.max_evaluations or inf) - schedule.evaluations
        return int(min(evaluations, iterations * self.iteration_size))

    @property
    def total(self) -> int:
        return self.spent + self.left

    @property
    def is_short(self) -> bool:
        return self.total <= _SHORT * self.n

    @property
    def is_long(self) -> bool:
        return self.total > _LONG * self.n

    def has_gained_on(self, score: float) -> bool:
        """Say whether the best point is better by more than a last few digits."""
        return self.best.score + 1e-6 * abs(self.best.score) < score

    def in_batches(self, count: int) -> int:
        """Round a number of points up, so that no worker waits."""
        return count + -count % self.batch

    def take(self, points: Points, scores: Values) -> Found:
        objectives, constraints = self._problem.objective_values, self._problem.constraint_values
        if objectives is None or constraints is None:  # the caller gave no `ProblemInfo`
            values, margins = scores, np.empty((len(scores), 0))
        else:
            values, margins = objectives[:, 0], -constraints
        found = Found(points, scores, values, margins)
        if margins.shape[1] != self.constraints:  # earlier points were judged by fewer
            self.constraints, self.best = margins.shape[1], found.best()
        elif scores.item(scores.argmin()) < self.best.score or self.spent == len(scores):
            self.best = found.best()
        return found

    def region(self, roam: bool = False) -> tuple[Vector, Vector]:
        return self.frame.region(self.best.point, self.rng if roam else None)

    def sample(self, count: int, inset: float = 0.0) -> Points:
        low, high = self.region(roam=True)
        return low + self.rng.uniform(inset, 1 - inset, (count, self.n)) * (high - low)


def visit(point: Vector) -> Stage[Spot]:
    found = yield point[None]
    return found.spot()


def stand_still(field: Field) -> Stage[None]:
    """For a box in which every variable is fixed."""
    while True:
        yield np.empty((field.iteration_size, 0))

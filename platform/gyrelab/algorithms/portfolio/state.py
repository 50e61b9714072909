"""What the stages share: the frame, the budget, and the best point so far."""

from collections import abc
from dataclasses import dataclass
from math import inf
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms.operators.cma_es import default_population
from gyrelab.algorithms.portfolio.scaling import Scaling
from gyrelab.algorithms.problem_info import ProblemInfo
from gyrelab.algorithms.schedule import Schedule
from gyrelab.base.arrays import Points, Values, Vector

T = TypeVar("T")
_MIN_BATCHES = 50  # a search learns only between rounds, so a small budget fills fewer workers
_SMALL_BUDGET, _LARGE_BUDGET = 300, 3000  # budgets, in evaluations a variable
MAX_COORDINATES = 2_000_000  # of a population, or of a batch of probes
INFEASIBLE = 7.25e99  # in the gap that search/feasibility.py leaves below infeasible replies


@dataclass(frozen=True, slots=True)
class EvaluatedBatch:
    """Evaluated points, a row each."""

    points: Points
    scores: Values  # the driver's: feasible points by value, and then the others by violation
    values: Values
    margins: Points  # without columns, if there are no constraints

    def first(self, count: int) -> "EvaluatedBatch":
        rows = slice(count)
        return EvaluatedBatch(
            self.points[rows], self.scores[rows], self.values[rows], self.margins[rows]
        )

    def row(self, index: int = 0) -> "EvaluatedPoint":
        point, margins = self.points[index].copy(), self.margins[index]
        return EvaluatedPoint(point, self.scores.item(index), self.values.item(index), margins)

    def best(self) -> "EvaluatedPoint":
        return self.row(int(self.scores.argmin()))


@dataclass(frozen=True, slots=True)
class EvaluatedPoint:
    point: Vector
    score: float
    value: float
    margins: Vector

    @property
    def is_feasible(self) -> bool:
        return self.score < (INFEASIBLE if len(self.margins) else inf)


# A stage yields points of the frame, inside its bounds, and is sent what was found there.
Stage: TypeAlias = abc.Generator[Points, EvaluatedBatch, T]


class SearchState:
    def __init__(
        self,
        scaling: Scaling,
        schedule: Schedule,
        problem: ProblemInfo,
        rng: Generator,
        workers: int,
        earlier_budgets: abc.Sequence[int],
    ):
        self.scaling, self.rng, self.n = scaling, rng, scaling.n
        self._schedule, self._problem, self._earlier = schedule, problem, earlier_budgets
        first_budget = next(iter(earlier_budgets), schedule.max_evaluations)
        self.batch_size = (
            min(workers, max(1, first_budget // _MIN_BATCHES)) if first_budget else workers
        )
        self.is_noisy = problem.noisy
        self.is_rugged = False
        self.constraints = 0
        self.iteration_size = self.round_up_to_batch(default_population(scaling.n))
        self.best = EvaluatedPoint(np.zeros(scaling.n), inf, inf, np.empty(0))

    @property
    def spent(self) -> int:
        return self._schedule.evaluations

    @property
    def remaining(self) -> int:
        """Count the evaluations that remain; with a budget in iterations, the fewest that may."""
        schedule = self._schedule
        iterations = (schedule.max_iterations or inf) - schedule.iterations + 1
        later = (budget for budget in self._earlier if budget > schedule.evaluations)
        evaluations = next(later, schedule.max_evaluations or inf) - schedule.evaluations
        return int(min(evaluations, iterations * self.iteration_size))

    @property
    def total(self) -> int:
        return self.spent + self.remaining

    @property
    def has_small_budget(self) -> bool:
        return self.total <= _SMALL_BUDGET * self.n

    @property
    def has_large_budget(self) -> bool:
        return self.total > _LARGE_BUDGET * self.n

    def has_improved_on(self, score: float) -> bool:
        """Say whether the best point is better by more than a last few digits."""
        return self.best.score + 1e-6 * abs(self.best.score) < score

    def round_up_to_batch(self, count: int) -> int:
        """Round a number of points up, so that no worker waits."""
        return count + -count % self.batch_size

    def record(self, points: Points, scores: Values) -> EvaluatedBatch:
        objectives, constraints = self._problem.objective_values, self._problem.constraint_values
        if objectives is None or constraints is None:  # the caller gave no `ProblemInfo`
            values, margins = scores, np.empty((len(scores), 0))
        else:
            values, margins = objectives[:, 0], -constraints
        evaluated = EvaluatedBatch(points, scores, values, margins)
        if margins.shape[1] != self.constraints:  # earlier points were judged by fewer
            self.constraints, self.best = margins.shape[1], evaluated.best()
        elif scores.item(scores.argmin()) < self.best.score or self.spent == len(scores):
            self.best = evaluated.best()
        return evaluated

    def region(self, widen: bool = False) -> tuple[Vector, Vector]:
        return self.scaling.region(self.best.point, self.rng if widen else None)

    def sample(self, count: int, inset: float = 0.0) -> Points:
        low, high = self.region(widen=True)
        return low + self.rng.uniform(inset, 1 - inset, (count, self.n)) * (high - low)


def evaluate_point(point: Vector) -> Stage[EvaluatedPoint]:
    evaluated = yield point[None]
    return evaluated.row()


def repeat_fixed_point(state: SearchState) -> Stage[None]:
    """For a box in which every variable is fixed."""
    while True:
        yield np.empty((state.iteration_size, 0))

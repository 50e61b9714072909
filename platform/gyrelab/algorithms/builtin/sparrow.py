from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import keep_better
from gyrelab.base.arrays import Points, Values
from gyrelab.base.processor import aligned, workspace

_EPSILON = 1e-50
_SIGNS = np.array(list(product((-1.0, 1.0), repeat=8)))  # one draw picks eight signs


@dataclass(frozen=True)
class SparrowSearch(Algorithm):
    """Sparrow search: producers, followers and guards (Xue and Shen, 2020).

    Written from Eq. 1 to 3 of the CLSSA paper. As in the widely used MATLAB version, each sparrow
    remembers its best position and moves start from there. A guard's move replaces its earlier
    one, which is evaluated all the same, so an iteration costs population + guards evaluations.
    Moves are clipped.

    Producers shrink towards the origin, and several moves add one number to every coordinate, so
    optima at the origin or on the diagonal are favoured.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(50, "sparrows", low=2, tune=(10, 100), log=True)
    producer_share: float = parameter(
        0.2, "the best share of the flock, at least one sparrow", low=0, high=1, tune=(0.05, 0.7)
    )
    guard_share: float = parameter(
        0.2, "the random share that moves a second time", low=0, high=1, tune=(0.05, 0.5)
    )
    safety_threshold: float = parameter(
        0.8, "ST: producers forage while the alarm value is below it", low=0, high=1, tune=(0.5, 1)
    )

    def largest_batch(self, dimension: int) -> int:
        return self.population + self._roles()[1]

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        points = box.sample(self.population, rng)
        sparrows = SparrowPopulation(points, (yield points), *self._roles())
        iterations = self._iterations(schedule)

        for _ in schedule:
            sparrows.rank()
            if rng.random() < self.safety_threshold:  # R2 < ST
                sparrows.forage(iterations, rng)
            else:
                sparrows.flee(rng)
            producer_values = yield box.clip(sparrows.producers)
            sparrows.follow(producer_values, rng)
            sparrows.guard(rng.standard_normal, 1.0, rng)
            sparrows.remember(producer_values, (yield box.clip(sparrows.rest)))

    def _roles(self) -> tuple[int, int]:
        """Count the producers and the guards. At least one sparrow is left to follow."""
        producers = min(max(share_of(self.population, self.producer_share), 1), self.population - 1)
        return producers, share_of(self.population, self.guard_share)

    def _iterations(self, schedule: Schedule) -> int:
        return schedule.length(self.population + self._roles()[1], setup=self.population)


def share_of(population: int, share: float) -> int:
    """Count a share of the population, rounding halves up."""
    return int(population * share + 0.5)


class SparrowPopulation:
    """Sparrows in order of rank: row k − 1 of every array is the sparrow of rank k.

    An iteration is `rank`, a move of the producers, `follow`, `guard` and `remember`. Moves start
    from the remembered positions P, and are written into two batches, `producers` and `rest`. The
    guards have rows of their own at the end of `rest`, since their first move is evaluated too.
    """

    def __init__(self, points: Points, values: Values, producers: int, guards: int):
        n, dimension = points.shape
        self.bests, self._spare = aligned(points), workspace(n, dimension)  # P
        self._best_values = values.copy()
        self.values = values  # of the current positions
        moves = workspace(n + guards, dimension)
        self._positions, self._guard_moves = moves[:n], moves[n:]
        self._positions[:] = points
        self.producers, self.rest = moves[:producers], moves[producers:]
        self._near = slice(producers, max(producers, n // 2))
        self._far = slice(self._near.stop, n)
        ranks = np.arange(1.0, n + 1)[:, None]
        self._producer_ranks, self._far_weights = ranks[:producers], 1 / ranks[self._far] ** 2
        self._shuffled = np.arange(n)
        self._guards = self._shuffled[:guards]
        self._worst = points[0]  # W
        self._best_follower = points[0], np.inf

    def rank(self) -> None:
        """Sort by remembered value, and note the current positions that the moves refer to."""
        order = self._best_values.argsort(kind="stable")
        self.bests, self._spare = self.bests.take(order, 0, self._spare, "clip"), self.bests
        self._best_values = self._best_values.take(order)
        self._worst = self._positions[order[-1]].copy()
        followers = order[len(self.producers) :]
        row = followers[self.values.take(followers).argmin()]
        self._best_follower = self._positions[row].copy(), self.values.item(row)

    def forage(self, iterations: int, rng: Generator) -> None:
        """Move the producers to P·exp(−k/(α·T)), with α in (0, 1] (Eq. 1, R2 < ST)."""
        count = len(self.producers)
        factors = np.exp(self._producer_ranks / ((rng.random((count, 1)) - 1.0) * iterations))
        np.multiply(self.bests[:count], factors, self.producers)

    def flee(self, rng: Generator) -> None:
        """Move the producers to P + Q, one Q for all coordinates (Eq. 1, R2 ≥ ST)."""
        count = len(self.producers)
        np.add(self.bests[:count], rng.standard_normal((count, 1)), self.producers)

    def follow(self, producer_values: Values, rng: Generator) -> None:
        """Move the followers, given the values of the producers' new positions (Eq. 2)."""
        leader, value = self._best_follower  # X_p
        row = producer_values.argmin()
        if producer_values.item(row) <= value:
            leader = self.producers[row]

        near = self._positions[self._near]  # X_p + (1/d)·Σ ±|P − X_p|
        np.abs(np.subtract(self.bests[self._near], leader, near), near)
        steps = np.vecdot(near, _random_signs(len(near), len(leader), rng)) / len(leader)
        near[:] = steps[:, None]
        near += leader

        far = self._positions[self._far]  # Q·exp((W − P)/k²)
        far[:] = self._worst
        far -= self.bests[self._far]
        far *= self._far_weights
        np.exp(far, far)
        far *= rng.standard_normal((len(far), 1))

    def guard(
        self, draw_steps: Callable[[tuple[int, ...]], Points], max_k: float, rng: Generator
    ) -> None:
        """Pick the guards and move them, with β from `draw_steps` and |K| ≤ `max_k` (Eq. 3)."""
        rng.shuffle(self._shuffled)
        moves, best = self._guard_moves, self.bests[0]
        self.bests.take(self._guards, 0, moves, "clip")
        moves -= best
        np.abs(moves, moves)
        moves *= draw_steps(moves.shape)
        moves += best  # b + β·|P − b|

        least, greatest = self._best_values.item(0), self._best_values.item(-1)
        rows = (self._best_values.take(self._guards) == least).nonzero()[0]
        if len(rows):  # those as good as the best: P + K·|P − W|/(f − f_w + ε)
            gap = least - greatest if least < greatest else 0.0  # both may be infinite
            factors = max_k * (2 * rng.random((len(rows), 1)) - 1) / (gap + _EPSILON or _EPSILON)
            own = self.bests.take(self._guards.take(rows), 0)
            moves[rows] = own + factors * np.abs(own - self._worst)

    def remember(self, producer_values: Values, rest_values: Values) -> None:
        """Let the guards' moves replace their first ones, and keep each sparrow's best."""
        values = np.concatenate((producer_values, rest_values))
        n = len(self._positions)
        self.values = values[:n]
        self.values[self._guards] = values[n:]
        self._positions[self._guards] = self._guard_moves
        keep_better(self.bests, self._best_values, self._positions, self.values)


def _random_signs(rows: int, columns: int, rng: Generator) -> Points:
    draws = -(-columns // 8)
    picks = (rng.random((rows, draws)) * len(_SIGNS)).astype(np.intp)
    return _SIGNS.take(picks, 0).reshape(rows, 8 * draws)[:, :columns]

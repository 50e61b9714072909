from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations, product
from math import cos, pi, sin
from typing import ClassVar, Literal

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.box import clip
from gyrelab.algorithms.operators.memory import Best
from gyrelab.base.arrays import Points
from gyrelab.base.processor import aligned, workspace

_BLOCK = 32  # axes, in `composite_rotation`


@dataclass(frozen=True)
class SpiralOptimization(Algorithm):
    """Points that spiral in on the best one so far (Tamura and Yasuda, 2011 to 2017).

    `descent` is the authors' Setting 1 and `convergence` their Setting 2. `classic` is the 2011
    form, with a fixed rate and angle; the order of its plane rotations is unconfirmed, and it
    needs a d × d matrix.

    The source has no rule for bounds. Trajectories stay unclipped, since clipping them stalls the
    search; a clipped copy is evaluated and may become the centre. `restart` is our addition: it
    scatters collapsed points over the box again, and keeps the centre.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(20, "m, search points", low=2, tune=(5, 100), log=True)
    setting: Literal["descent", "convergence", "classic"] = parameter(
        "descent", "the rule for the step rate and the rotation", tune=True
    )
    delta: float | None = parameter(
        None,
        "δ, the contraction over the budget (descent; null is 1e-3) "
        "or over 2d iterations (convergence; null is 0.5)",
        low=1e-300,
        high=1,
        tune=(1e-6, 0.9),
        log=True,
    )
    rate: float = parameter(0.95, "r, the step rate (classic)", low=0, high=1, tune=(0.8, 0.999))
    angle: float = parameter(
        pi / 4, "θ, in radians (classic)", low=-2 * pi, high=2 * pi, tune=(0.05, pi)
    )
    restart: bool = parameter(False, "scatter the points once they have collapsed", tune=True)
    restart_spread: float = parameter(
        1e-8,
        "the distance from the centre, as a share of the box's width, that counts as collapsed",
        low=0,
        high=1,
    )

    def largest_batch(self, dimension: int) -> int:
        return max(self.population, dimension if self.setting == "classic" else 0)

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        points = box.sample(self.population, rng)  # Step 1
        best = Best(points, (yield points))
        positions, offsets = aligned(points), workspace(*points.shape)
        centers = aligned(np.tile(best.point, (self.population, 1)))  # faster than a broadcast row
        rotate = self._rotation_step(offsets, positions)
        rate, pause = self._step_rate(box.dimension, schedule)
        collapsed = self.restart_spread * box.width.max()
        since_move = 0  # k − k*

        for _ in schedule:
            np.subtract(positions, centers, offsets)
            if self.restart and _radius(offsets) <= collapsed:
                positions[:] = box.sample(self.population, rng)
                since_move = 0
            else:
                rotate(rate if since_move >= pause else 1.0)  # Steps 2 and 3
                positions += centers
                since_move += 1
            clip(positions, box.low, box.high, points)
            if best.update(points, (yield points)):  # Step 4
                centers[:] = best.point
                since_move = 0

    def _step_rate(self, dimension: int, schedule: Schedule) -> tuple[float, int]:
        """Give r, and for how many iterations after a move of the centre it is 1 instead."""
        if self.setting == "descent":
            iterations = schedule.length(self.population, setup=self.population)
            return (self.delta or 1e-3) ** (1 / iterations), 0
        if self.setting == "convergence":
            return (self.delta or 0.5) ** (1 / (2 * dimension)), 2 * dimension
        return self.rate, 0

    def _rotation_step(self, offsets: Points, rotated: Points) -> Callable[[float], None]:
        """Make the function of r that writes r·R·y into `rotated`, for each row y of `offsets`."""
        if self.setting == "classic":
            transposed = composite_rotation(offsets.shape[1], self.angle).T

            def rotate(rate: float) -> None:
                np.multiply(offsets @ transposed, rate, rotated)

            return rotate

        # R·y = (−y_d, y_1, …, y_{d−1}): shift the whole array by one, then set the first column.
        source, target = offsets.reshape(-1)[:-1], rotated.reshape(-1)[1:]
        last, first = offsets[:, -1], rotated[:, 0]

        def shift(rate: float) -> None:
            np.multiply(source, rate, target)
            np.multiply(last, -rate, first)

        return shift


def _radius(offsets: Points) -> float:
    return max(offsets.item(offsets.argmax()), -offsets.item(offsets.argmin()))


@lru_cache(maxsize=1)  # the seeds of a cell share it
def composite_rotation(dimension: int, angle: float) -> Points:
    """Multiply, over i = 1..d−1 and within it j = 1..i, the rotations of axes (d−i, d+1−j).

    A vector meets them in the order (1, 2), (1, 3), …, (d−1, d). Rotations that share no axis
    commute, so they are grouped by blocks of axes: one small matrix then serves for every pair
    of blocks, where d = 5000 would otherwise take 12 million steps in Python.
    """

    @cache
    def within(size: int) -> Points:
        return _compose(size, combinations(range(size), 2), angle)

    @cache
    def between(size: int) -> Points:
        axes = range(_BLOCK + size)
        return _compose(len(axes), product(axes[:_BLOCK], axes[_BLOCK:]), angle)

    matrix = np.eye(dimension)
    blocks = [matrix[first : first + _BLOCK] for first in range(0, dimension, _BLOCK)]
    for number, block in enumerate(blocks, 1):
        block[:] = within(len(block)) @ block
        for later in blocks[number:]:
            rotated = between(len(later)) @ np.concatenate((block, later))
            rotated[np.abs(rotated) < 1e-100] = 0  # subnormal entries would slow every product
            block[:], later[:] = rotated[:_BLOCK], rotated[_BLOCK:]
    matrix.flags.writeable = False
    return matrix


def _compose(size: int, planes: Iterable[tuple[int, int]], angle: float) -> Points:
    matrix, c, s = np.eye(size), cos(angle), sin(angle)
    for a, b in planes:
        matrix[a], matrix[b] = c * matrix[a] - s * matrix[b], s * matrix[a] + c * matrix[b]
    return matrix

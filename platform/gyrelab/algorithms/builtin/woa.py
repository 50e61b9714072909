from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import Best
from gyrelab.base.arrays import Points


@dataclass(frozen=True)
class Whale(Algorithm):
    """Whale optimization: encircles the best point or spirals to it (Mirjalili and Lewis, 2016).

    As in the authors' code, A, C and l are one number a whale, the least l falls from −1 to −2,
    and a searching whale picks a random other for each coordinate. There whales move in turn,
    so that the other may have moved already; here all move at once. Moves are clipped. Steps
    scale with the distance from the origin, which favours an optimum that lies there.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(30, "whales", low=1, tune=(10, 100), log=True)
    reach: float = parameter(2.0, "a at the start; it falls to 0", low=0, high=10, tune=(0.5, 3))
    spiral_shape: float = parameter(1.0, "b, the spiral's growth", low=0, high=10, tune=(0, 2))

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        n, b = self.population, self.spiral_shape
        whales = box.sample(n, rng)
        best = Best(whales, np.full(n, np.inf))

        for progress in schedule:
            values = yield whales
            best.update(whales, values)
            a = self.reach * (1 - progress)
            r1, r2, r3, p = rng.random((4, n))
            A, C = 2 * a * r1 - a, 2 * r2  # Eq. 2.3 and 2.4
            spirals = p >= 0.5  # Eq. 2.6

            prey = best.point
            if a >= 1:  # where |A| ≥ 1, a random whale stands for the prey: Eq. 2.7 and 2.8
                searching = (~spirals & (np.abs(A) >= 1)).nonzero()[0]
                prey = prey[None].repeat(n, 0)
                prey[searching] = _random_coordinates(whales, len(searching), rng)

            turns = 1 - (2 + progress) * r3  # l
            # Encircling (Eq. 2.1 and 2.2) and the spiral (Eq. 2.5) are both prey + factor·D, so all
            # whales move at once. A move at a time takes a quarter longer.
            factor = np.where(spirals, np.exp(b * turns) * np.cos(2 * np.pi * turns), -A)
            D = np.abs(np.where(spirals, 1.0, C)[:, None] * prey - whales)
            whales = box.clip(prey + factor[:, None] * D)


def _random_coordinates(whales: Points, count: int, rng: Generator) -> Points:
    """Make `count` points, each coordinate of which is that of a random whale."""
    n, d = whales.shape
    rows = (rng.random((count, d)) * n).astype(np.intp)
    return whales.take(rows * d + np.arange(d))

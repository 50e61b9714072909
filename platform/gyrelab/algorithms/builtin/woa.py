from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import Best
from gyrelab.base.processor import HALF, ONE, workspace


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
        whales = box.sample(self.population, rng)
        targets, moved = workspace(2, *whales.shape)
        columns = np.arange(box.dimension)
        draws = np.empty((4, self.population))
        factor, weight, turns, choice = draws
        factors, weights = factor[:, None], weight[:, None]
        best = Best(whales, np.full(self.population, np.inf))

        for progress in schedule:
            best.update(whales, (yield whales))
            a = self.reach * (1 - progress)
            rng.random(out=draws)
            # Each of the three moves is target + factor·|weight·target − x|.
            factor *= -2 * a
            factor += a  # −A, Eq. 2.3
            weight += weight  # C, Eq. 2.4
            spirals = choice >= HALF  # Eq. 2.6
            targets[:] = best.point  # Eq. 2.1 and 2.2
            if a >= 1:
                searching = ((np.abs(factor) >= ONE) & ~spirals).nonzero()[0]
                others = rng.random((len(searching), box.dimension)) * self.population
                places = others.astype(np.intp) * box.dimension + columns
                targets[searching] = whales.take(places)  # Eq. 2.7 and 2.8
            turns *= -2 - progress
            turns += ONE  # l
            spiral = np.exp(self.spiral_shape * turns) * np.cos(2 * np.pi * turns)  # Eq. 2.5
            np.putmask(factor, spirals, spiral)
            weight[spirals] = 1.0

            np.multiply(weights, targets, moved)
            moved -= whales
            np.abs(moved, moved)
            moved *= factors
            box.clip(np.add(targets, moved, whales))

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.elite import Elite
from gyrelab.algorithms.operators.turns import cos_turns
from gyrelab.base.processor import ONE, workspace


@dataclass(frozen=True)
class MothFlame(Algorithm):
    """Moth-flame optimization: spirals round ever fewer of the best points (Mirjalili, 2015).

    As in the authors' code, t is drawn for each coordinate, and a moth whose flame has gone out
    circles the last that burns but still measures its distance to its own. The flames are the
    best points so far; in that code they lag one iteration behind. Moves are clipped.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(30, "moths", low=1, tune=(10, 100), log=True)
    spiral_shape: float = parameter(1.0, "b, the spiral's growth", low=0, high=10, tune=(0, 2))

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        swarm = Elite(box.sample(self.population, rng), self.population)
        moths, flames = swarm.members, swarm.points
        turns, growth = workspace(2, *moths.shape)

        for progress in schedule:
            swarm.update((yield moths))
            burning = int(self.population - progress * (self.population - 1) + 0.5)  # Eq. 3.14
            rng.random(out=turns)
            turns *= -2 - progress
            turns += ONE  # t, whose least value falls from −1 to −2
            moths -= flames
            np.abs(moths, moths)  # D, Eq. 3.13
            moths *= np.exp(np.multiply(turns, self.spiral_shape, growth), growth)
            moths *= cos_turns(turns)
            moths[:burning] += flames[:burning]  # Eq. 3.12
            moths[burning:] += flames[burning - 1]
            box.clip(moths)

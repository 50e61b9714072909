from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import Elite
from gyrelab.algorithms.operators.moves import cos_2pi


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
        n, b = self.population, self.spiral_shape
        moths = box.sample(n, rng)
        flames = Elite(moths, n)

        for progress in schedule:
            values = yield moths
            flames.update(moths, values)
            burning = int(n - progress * (n - 1) + 0.5)  # Eq. 3.14
            F = flames.points.copy()
            F[burning:] = F[burning - 1]
            D = np.abs(flames.points - moths)  # Eq. 3.13
            t = 1 - (2 + progress) * rng.random(moths.shape)  # its least value falls from −1 to −2
            moths = box.clip(D * np.exp(b * t) * cos_2pi(t) + F)  # Eq. 3.12

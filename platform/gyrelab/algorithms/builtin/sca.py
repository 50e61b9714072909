from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import Best
from gyrelab.algorithms.operators.moves import cos_2pi


@dataclass(frozen=True)
class SineCosine(Algorithm):
    """Sine cosine algorithm: swings each coordinate by its gap to the best (Mirjalili, 2016).

    The original tosses a coin, r4, between the sine and the cosine of a uniform angle. Both have
    the same distribution, so only the cosine is drawn. Every move is accepted, and clipped. Steps
    scale with the best point's distance from the origin, which favours an optimum that lies there.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(30, "agents", low=1, tune=(10, 100), log=True)
    reach: float = parameter(2.0, "r1 at the start; it falls to 0", low=0, high=10, tune=(0.5, 3))

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        agents = box.sample(self.population, rng)
        best = Best(agents, np.full(self.population, np.inf))

        for progress in schedule:
            values = yield agents
            best.update(agents, values)
            r1 = self.reach * (1 - progress)  # Eq. 3.4
            cos_r2 = cos_2pi(rng.random(agents.shape))
            r3 = 2 * rng.random(agents.shape)
            agents = box.clip(agents + r1 * (cos_r2 * np.abs(r3 * best.point - agents)))  # Eq. 3.3

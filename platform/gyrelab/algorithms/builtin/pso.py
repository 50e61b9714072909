from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.box import clip
from gyrelab.algorithms.operators.memory import keep_better
from gyrelab.algorithms.operators.moves import Attraction
from gyrelab.base.processor import aligned


@dataclass(frozen=True)
class ParticleSwarm(Algorithm):
    """Particle swarm with a global best and an inertia weight (Shi and Eberhart, 1998).

    The default coefficients equal Clerc and Kennedy's constriction. Velocities start uniform
    within the speed limit, or uniform in the box where there is none. A particle that leaves the
    box is clipped and keeps its velocity. The whole swarm moves before the best is updated.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(30, "particles", low=1, tune=(10, 100), log=True)
    inertia: float = parameter(0.7298, "w, the share of velocity kept", low=0, high=1, tune=True)
    cognitive: float = parameter(1.49618, "c1, pull to its own best", low=0, high=10, tune=(0, 3))
    social: float = parameter(1.49618, "c2, pull to the swarm's best", low=0, high=10, tune=(0, 3))
    speed_limit: float | None = parameter(
        0.2, "as a share of the box's width; null for none", low=0, tune=(0.02, 1), log=True
    )

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        w, c1, c2 = np.asarray(self.inertia), self.cognitive, self.social
        x = box.sample(self.population, rng)
        if self.speed_limit is None:
            v = box.sample(self.population, rng)
        else:
            v_max = np.asarray(self.speed_limit * box.span)
            v_min = np.asarray(-v_max)
            v = aligned(v_max * rng.uniform(-1, 1, x.shape))
        p, p_values = aligned(x), np.full(self.population, np.inf)
        attraction = Attraction(x.shape, c1, c2, rng)

        for _ in schedule:
            values = yield x
            keep_better(p, p_values, x, values)
            g = p[p_values.argmin()]
            v *= w
            v += attraction(x, p, g)
            if self.speed_limit is not None:
                clip(v, v_min, v_max, out=v)
            x += v
            box.clip(x)

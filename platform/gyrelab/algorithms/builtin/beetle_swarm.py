from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.box import clip
from gyrelab.algorithms.operators.memory import keep_better
from gyrelab.base.processor import aligned, workspace


@dataclass(frozen=True)
class BeetleSwarm(Algorithm):
    """Beetle swarm: particles that feel ahead and behind (Wang, Yang and Liu, 2020).

    An iteration costs three evaluations a beetle, two of them at its antennae. The constants are
    those of the authors' demos, as is one random factor a pull for all coordinates. The demos step
    towards the worse antenna and leave antennae unclipped; this does neither. Their step starts
    at a size set for each problem and is gone within some 30 iterations; here it shrinks
    geometrically over the whole budget (unconfirmed: the paper's equations were not at hand).
    """

    revision: ClassVar[int] = 1

    population: int = parameter(30, "beetles", low=1, tune=(10, 100), log=True)
    first_inertia: float = parameter(0.9, "w at the start", low=0, high=1, tune=True)
    last_inertia: float = parameter(0.4, "w at the end", low=0, high=1, tune=True)
    cognitive: float = parameter(1.3, "c1, pull to its own best", low=0, high=10, tune=(0, 3))
    social: float = parameter(2.0, "c2, pull to the swarm's best", low=0, high=10, tune=(0, 3))
    velocity_share: float = parameter(
        0.4,
        "λ, the velocity's share of a move; the antennae have the rest",
        low=0,
        high=1,
        tune=True,
    )
    first_step: float = parameter(
        10.0, "s at the start, in velocities", low=0, high=1e6, tune=(0.1, 100), log=True
    )
    step_decay: float = parameter(
        1e-7, "s at the end over s at the start", low=0, high=1, tune=(1e-9, 1), log=True
    )
    speed_limit: float = parameter(
        0.25, "as a share of the box's width", low=0, high=100, tune=(0.02, 1), log=True
    )

    def largest_batch(self, dimension: int) -> int:
        return 2 * self.population

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        count = self.population
        beetles = box.sample(count, rng)
        fastest = np.asarray(self.speed_limit * box.span)
        limits = np.asarray(-fastest), fastest
        velocities = aligned(fastest * rng.uniform(-1, 1, beetles.shape))
        best_values = yield beetles
        bests = aligned(beetles)
        antennae, term = workspace(2 * count, box.dimension), workspace(*beetles.shape)
        ahead, behind = antennae[:count], antennae[count:]
        strengths = np.array([self.cognitive, self.social]).reshape(2, 1, 1)

        for progress in schedule:
            step = self.first_step * self.step_decay**progress
            np.multiply(velocities, step / 4, term)
            np.add(beetles, term, ahead)
            np.subtract(beetles, term, behind)
            scents = yield box.clip(antennae)
            front, back = scents[:count], scents[count:]
            direction = np.subtract(front < back, back < front, dtype=float)  # safe for inf too
            direction *= (1 - self.velocity_share) * step
            antenna_move = np.multiply(velocities, direction[:, None], ahead)

            pulls = rng.random((2, count, 1)) * strengths
            velocities *= self.first_inertia + (self.last_inertia - self.first_inertia) * progress
            for attractor, pull in (bests, pulls[0]), (bests[best_values.argmin()], pulls[1]):
                np.subtract(attractor, beetles, term)
                term *= pull
                velocities += term
            clip(velocities, *limits, velocities)
            beetles += antenna_move
            beetles += np.multiply(velocities, self.velocity_share, term)
            values = yield box.clip(beetles)
            keep_better(bests, best_values, beetles, values)

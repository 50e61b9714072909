from dataclasses import dataclass
from math import exp
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import keep_better
from gyrelab.algorithms.operators.moves import Attraction, cos_2pi
from gyrelab.base.arrays import Points, Vector


@dataclass(frozen=True)
class SpiralParticleSwarm(Algorithm):
    """Particle swarm with a logistic inertia and a spiral move (Duarte and de Carvalho, 2020).

    Their form, for continuous problems, of Chen, Zhou and Yuan's HPSO-SSM. The printed "w + v" is
    read as w·v. Positions are clipped and velocities have no limit. M is taken per coordinate
    where bounds differ. The whole swarm moves before the best is updated.

    From the paper's first inertia, 0.5, the logistic map gives 1, 0, 0, …: the weight is not
    chaotic. With any inertia, the move R1·x + R2·v draws the swarm to the origin, wherever the
    optimum is.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(30, "particles", low=1, tune=(10, 100), log=True)
    inertia: float = parameter(
        0.5, "w before the map's first step; 0.5 collapses to 0", low=0, high=1, tune=True
    )
    logistic_rate: float = parameter(4.0, "μ of w ← μ·w·(1 − w)", low=0, high=4, tune=(1, 4))
    cognitive: float = parameter(2.0, "c1, pull to its own best", low=0, high=10, tune=(0, 3))
    social: float = parameter(2.0, "c2, pull to the swarm's best", low=0, high=10, tune=(0, 3))
    correction: float = parameter(
        2.0, "a of R1; a higher one keeps more of the position", low=0, high=100, tune=(0, 10)
    )
    spiral_probability: float = parameter(
        0.2, "the chance that a particle takes the spiral move", low=0, high=1, tune=True
    )
    spiral_shape: float = parameter(2.0, "b of the spiral e^(b·l)", low=0, high=100, tune=(0, 3))

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        n, c1, c2, w = self.population, self.cognitive, self.social, self.inertia
        x, v = box.sample(n, rng), box.sample(n, rng)
        p, p_values = x.copy(), np.full(n, np.inf)
        scale = _scale(box)
        attraction = Attraction(x.shape, c1, c2, rng)

        for t, _ in enumerate(schedule, 1):
            values = yield x
            keep_better(p, p_values, x, values)
            g = p[p_values.argmin()]
            w = self.logistic_rate * w * (1 - w)
            R1 = (1 + exp(-self.correction * _magnitude_ratio(x, scale))) ** -t
            R2 = 1 - R1
            v = w * v + attraction(x, p, g)

            spiralling = (rng.random(n) > 1 - self.spiral_probability).nonzero()[0]
            on_spiral = self._spiral(x.take(spiralling, 0), g, rng)
            x = R1 * x + R2 * v
            x[spiralling] = on_spiral
            box.clip(x)

    def _spiral(self, x: Points, g: Vector, rng: Generator) -> Points:
        turns = 2 * rng.random(x.shape) - 1  # l
        return np.abs(g - x) * np.exp(self.spiral_shape * turns) * cos_2pi(turns) + g


def _scale(box: Box) -> Vector | None:
    """Give M, or None where it cancels in min SP / max SP and the squares are safe without it."""
    scale = np.maximum(np.abs(box.lower), np.abs(box.upper))
    if np.ptp(scale) == 0 and 1e-10 < scale[0] < 1e10:
        return None
    return np.where(scale > 0, scale, 1.0)


def _magnitude_ratio(positions: Points, scale: Vector | None) -> float:
    """Give min SP / max SP, or 1 when the whole swarm is at the origin."""
    scaled = positions if scale is None else positions / scale
    magnitudes = np.vecdot(scaled, scaled)
    greatest = magnitudes.item(magnitudes.argmax())
    return magnitudes.item(magnitudes.argmin()) / greatest if greatest else 1.0

"""The velocity rule that particle swarms share."""

import numpy as np
from numpy.random import Generator

from gyrelab.base.arrays import Points, Vector
from gyrelab.base.processor import workspace


class Attraction:
    """Adds c1·U·(p − x) + c2·U·(g − x) to velocities, U per coordinate, with no temporaries.

    Each call draws one array of shape (2, n, d): the factors for p, then those for g.
    """

    def __init__(self, shape: tuple[int, ...], cognitive: float, social: float):
        self._draws = workspace(2, *shape)
        self._own_draws, self._swarm_draws = self._draws
        self._gap = workspace(*shape)
        self._social = np.asarray(social)
        self._cognitive = self._social if cognitive == social else np.asarray(cognitive)

    def add(
        self, velocities: Points, positions: Points, bests: Points, leader: Vector, rng: Generator
    ) -> None:
        own, swarm, gap = self._own_draws, self._swarm_draws, self._gap
        rng.random(out=self._draws)
        own *= np.subtract(bests, positions, gap)
        gap[:] = leader  # copying the row and subtracting in place beats a broadcast subtraction
        gap -= positions
        swarm *= gap
        if self._cognitive is self._social:
            own += swarm
            own *= self._social
        else:
            own *= self._cognitive
            swarm *= self._social
            own += swarm
        velocities += own

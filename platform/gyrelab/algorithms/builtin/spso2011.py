from dataclasses import dataclass
from math import inf, log
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import keep_better
from gyrelab.base.arrays import Points


@dataclass(frozen=True)
class StandardParticleSwarm(Algorithm):
    """Standard PSO 2011: moves within a sphere, with random informants (Clerc, 2012).

    It follows Omran and Clerc's MATLAB version, in which the whole swarm moves before the bests
    are updated and the distance from the sphere's centre is uniform. Distances are measured in
    shares of each coordinate's width, as they advise for a box that is not a cube. A particle's
    best changes only for a strictly better point. The modified vortex search paper uses
    `population=50`, `inertia=0.6` and `acceleration=1.8`.
    """

    revision: ClassVar[int] = 1

    # The table of who informs whom has population² entries.
    population: int = parameter(40, "particles", low=1, high=5000, tune=(10, 100), log=True)
    inertia: float = parameter(
        1 / (2 * log(2)), "w, the share of velocity kept", low=0, high=1, tune=(0.3, 0.9)
    )
    acceleration: float = parameter(
        0.5 + log(2), "c, pull to both bests", low=0, high=10, tune=(0.5, 2.5)
    )
    informants: int = parameter(
        3, "K, about how many others a particle informs", low=0, high=10**6, tune=(1, 10)
    )

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        n, own = self.population, np.arange(self.population)
        positions = box.sample(n, rng)
        velocities = box.sample(n, rng) - positions
        bests, best_values, record = positions.copy(), np.full(n, inf), inf
        link_chance = 1 - (1 - 1 / n) ** self.informants
        # G − x is c(p + l − 2x)/3; where l is p it is c(p − x)/2, or c(p + l − 2x)/4.
        shares = self.acceleration / np.array([[3.0], [4.0]])
        links = None

        for _ in schedule:
            values = yield positions
            keep_better(bests, best_values, positions, values)
            ranking = best_values.argsort(kind="stable")
            previous, record = record, best_values.item(ranking.item(0))
            if links is None or record == previous:
                links = rng.random((n, n)) < link_chance  # row i: who informs particle i
                links.ravel()[:: n + 1] = True
            informant = ranking.take(links.take(ranking, 1).argmax(1))

            local_bests = bests.take(informant, 0)
            share = shares.take(informant == own, 0)
            to_centre = share * (local_bests + bests - positions - positions)  # G − x
            velocities = (
                self.inertia * velocities + to_centre + _within_spheres(to_centre, box, rng)
            )
            positions = positions + velocities
            if not box.contains(positions):
                places = ((positions < box.low) | (positions > box.high)).ravel().nonzero()[0]
                velocities.put(places, -0.5 * velocities.take(places))
                box.clip(positions)


def _within_spheres(radii: Points, box: Box, rng: Generator) -> Points:
    """For each row, draw a vector of uniform direction that is U times as long."""
    directions = rng.standard_normal(radii.shape)
    # In a cube the widths cancel, unless squares of them would overflow or vanish.
    in_shares = not (box.is_cube and 1e-100 < box.width.item(0) < 1e100)
    if in_shares:
        free = box.width > 0
        if free.any():
            directions *= free
        radii = radii / np.where(free, box.width, 1)
    lengths = np.sqrt(np.vecdot(radii, radii) / np.vecdot(directions, directions))
    lengths *= rng.random(len(radii))
    directions *= lengths[:, None]
    if in_shares:
        directions *= box.width
    return directions

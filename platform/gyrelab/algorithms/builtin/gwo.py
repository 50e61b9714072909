from bisect import bisect
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.elite import Elite
from gyrelab.base.arrays import Values
from gyrelab.base.processor import HALF, workspace


@dataclass(frozen=True)
class GreyWolf(Algorithm):
    """Grey wolf optimizer: moves round the three best points (Mirjalili and others, 2014).

    The leaders are the three best points so far, so a displaced alpha becomes beta. With
    `demote_leaders=false` it is dropped, which gives the paper's figures. Every move is accepted,
    and a wolf that leaves the box is clipped. Steps scale with the leaders' distance from the
    origin, which favours an optimum that lies there.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(30, "wolves", low=3, tune=(10, 100), log=True)
    reach: float = parameter(2.0, "a at the start; it falls to 0", low=0, high=10, tune=(0.5, 3))
    demote_leaders: bool = parameter(True, "a displaced leader takes the next rank", tune=True)

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        ranking = Elite if self.demote_leaders else _Usurpers
        pack = ranking(box.sample(self.population, rng), 3)
        wolves, leaders = pack.members, pack.points
        draws = workspace(2, 3, *wolves.shape)
        steps, distances = draws
        to_alpha, to_beta, to_delta = steps
        alpha, beta, delta = leaders
        rows = leaders[:, None]

        for progress in schedule:
            pack.update((yield wolves))
            a = self.reach * (1 - progress)
            rng.random(out=draws)
            distances *= rows + rows  # C·leader, Eq. 3.4
            distances -= wolves
            steps -= HALF  # A/2a, Eq. 3.3
            steps *= np.abs(distances, distances)  # Eq. 3.5
            np.add(to_alpha, to_beta, wolves)
            wolves += to_delta
            wolves *= -2 * a / 3
            wolves += (alpha + beta + delta) / 3  # the mean of leader − A·D, Eq. 3.6 and 3.7
            box.clip(wolves)


class _Usurpers(Elite):
    """Each wolf in turn replaces the highest leader that it beats, unless it ties with one."""

    def update(self, values: Values) -> None:
        scores = self.values.tolist()
        for wolf, value in enumerate(values.tolist()):
            if value < scores[2] and value not in scores:
                rank = bisect(scores, value)
                scores[rank], self.points[rank] = value, self.members[wolf]
        self.values[:] = scores

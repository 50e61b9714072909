from bisect import bisect
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import Elite
from gyrelab.base.arrays import Points, Values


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
        ranking = Elite if self.demote_leaders else _EliteWithoutDemotion
        wolves = box.sample(self.population, rng)
        leaders, shape = ranking(wolves, 3), (3, *wolves.shape)

        for progress in schedule:
            values = yield wolves
            leaders.update(wolves, values)
            a = self.reach * (1 - progress)
            X_p = leaders.points[:, None]  # α, β and δ, against each wolf
            r1, r2 = rng.random(shape), rng.random(shape)
            D = np.abs(r2 * (2 * X_p) - wolves)  # Eq. 3.5, with C = 2·r2 (Eq. 3.4)
            # The mean of the three X_p − A·D (Eq. 3.6 and 3.7), with A = 2a·(r1 − ½) (Eq. 3.3)
            wolves = box.clip(_sum(X_p) / 3 - 2 * a / 3 * _sum((r1 - 0.5) * D))


def _sum(terms: Points) -> Points:
    return terms[0] + terms[1] + terms[2]


class _EliteWithoutDemotion(Elite):
    """Each wolf in turn replaces the highest leader that it beats, unless it ties with one."""

    def update(self, points: Points, values: Values) -> None:
        scores = self.values.tolist()
        for wolf, value in enumerate(values.tolist()):
            if value < scores[2] and value not in scores:
                rank = bisect(scores, value)
                scores[rank], self.points[rank] = value, points[wolf]
        self.values[:] = scores

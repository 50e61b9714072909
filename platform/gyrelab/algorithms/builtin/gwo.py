from bisect import bisect
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import Elite
from gyrelab.base.arrays import Points, Values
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
        ranking = Elite if self.demote_leaders else _EliteWithoutDemotion
        wolves = box.sample(self.population, rng)
        leaders, draws = ranking(wolves, 3), workspace(2, 3, *wolves.shape)
        A, D = draws  # updated in place, which takes a fifth off a trial

        for progress in schedule:
            values = yield wolves
            leaders.update(wolves, values)
            a = self.reach * (1 - progress)
            X_p = leaders.points[:, None]  # α, β and δ, against each wolf
            rng.random(out=draws)
            A -= HALF  # r1 − ½, which is A/2a (Eq. 3.3)
            D *= X_p + X_p  # C·X_p, with C = 2·r2 (Eq. 3.4)
            D -= wolves
            A *= np.abs(D, out=D)  # Eq. 3.5
            # The mean of the three X_p − A·D (Eq. 3.6 and 3.7)
            wolves = box.clip(_sum(leaders.points) / 3 - 2 * a / 3 * _sum(A))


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

from dataclasses import dataclass
from typing import ClassVar

from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.sparrows import SparrowPopulation, share_of


@dataclass(frozen=True)
class SparrowSearch(Algorithm):
    """Sparrow search: producers, followers and guards (Xue and Shen, 2020).

    Written from Eq. 1 to 3 of the CLSSA paper. As in the widely used MATLAB version, each sparrow
    remembers its best position and moves start from there. A guard's move replaces its earlier
    one, which is evaluated all the same, so an iteration costs population + guards evaluations.
    Moves are clipped.

    Producers shrink towards the origin, and several moves add one number to every coordinate, so
    optima at the origin or on the diagonal are favoured.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(50, "sparrows", low=2, tune=(10, 100), log=True)
    producer_share: float = parameter(
        0.2, "the best share of the flock, at least one sparrow", low=0, high=1, tune=(0.05, 0.7)
    )
    guard_share: float = parameter(
        0.2, "the random share that moves a second time", low=0, high=1, tune=(0.05, 0.5)
    )
    safety_threshold: float = parameter(
        0.8, "ST: producers forage while the alarm value is below it", low=0, high=1, tune=(0.5, 1)
    )

    def largest_batch(self, dimension: int) -> int:
        return self.population + self._roles()[1]

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        points = box.sample(self.population, rng)
        sparrows = SparrowPopulation(points, (yield points), *self._roles())
        iterations = self._iterations(schedule)

        for _ in schedule:
            sparrows.rank()
            if rng.random() < self.safety_threshold:  # R2 < ST
                sparrows.forage(iterations, rng)
            else:
                sparrows.flee(rng)
            producer_values = yield box.clip(sparrows.producers)
            sparrows.follow(producer_values, rng)
            sparrows.guard(rng.standard_normal, 1.0, rng)
            sparrows.remember(producer_values, (yield box.clip(sparrows.rest)))

    def _roles(self) -> tuple[int, int]:
        """Count the producers and the guards. At least one sparrow is left to follow."""
        producers = min(max(share_of(self.population, self.producer_share), 1), self.population - 1)
        return producers, share_of(self.population, self.guard_share)

    def _iterations(self, schedule: Schedule) -> int:
        return schedule.length(self.population + self._roles()[1], setup=self.population)

from dataclasses import dataclass
from typing import ClassVar

from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter


@dataclass(frozen=True)
class RandomSearch(Algorithm):
    """Uniform samples of the box: the baseline that any optimiser must beat."""

    revision: ClassVar[int] = 1

    population: int = parameter(30, "points drawn in an iteration", low=1)

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        for _ in schedule:
            yield box.sample(self.population, rng)

"""What every optimiser is: a frozen dataclass of parameters with one generator method."""

from abc import ABC, abstractmethod
from collections import abc
from dataclasses import dataclass
from typing import TypeAlias

from numpy.random import Generator

from gyrelab.algorithms.box import Box
from gyrelab.algorithms.parameters import declared_parameters
from gyrelab.algorithms.schedule import Schedule
from gyrelab.base.arrays import Points, Values

Search: TypeAlias = abc.Generator[Points, Values, None]


@dataclass(frozen=True)
class Algorithm(ABC):
    """Base class of optimisers. The dataclass fields of a subclass are its parameters."""

    def __post_init__(self) -> None:
        for name, declared in declared_parameters(type(self)).items():
            object.__setattr__(self, name, declared.read(getattr(self, name)))
        self.check()

    def check(self) -> None:  # noqa: B027 (most algorithms have nothing to add)
        """Raise ValueError if parameters that are each in range do not fit together."""

    def largest_batch(self, dimension: int) -> int:
        """Say how many points the search holds at once, so that absurd sizes are refused."""
        population = getattr(self, "population", None)
        return population if isinstance(population, int) else 1

    @abstractmethod
    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        """Yield arrays of points inside `box`, a row a point, and receive their values.

        Lower values are better. They may be +inf, but never NaN or -inf. Loop over `schedule`,
        once an iteration, and draw from `rng` alone. Both arrays are yours to change afterwards.
        When the user gives a starting point, the driver writes it into row 0 of the first batch.
        """

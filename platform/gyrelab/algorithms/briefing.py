"""What the driver can tell an algorithm that adapts to the kind of problem."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from gyrelab.algorithms.base import Algorithm, Search
from gyrelab.algorithms.box import Box
from gyrelab.algorithms.schedule import Schedule
from gyrelab.base.arrays import Points, Values, Vector


@dataclass
class Briefing:
    steps: Vector  # 0 for a real variable
    is_log: NDArray[np.bool_]
    is_choice: NDArray[np.bool_]  # its values have no order
    noisy: bool = False
    # Of the last batch, if there are constraints. The driver's reply folds the two into one.
    values: Values | None = None
    margins: Points | None = None  # a column for each side of a constraint; below 0 is a miss

    @classmethod
    def of_reals(cls, dimension: int) -> "Briefing":
        return cls(np.zeros(dimension), np.zeros(dimension, bool), np.zeros(dimension, bool))


@dataclass(frozen=True)
class Briefed(Algorithm):
    """Its box is in the variables' own units, and may be infinite."""

    @abstractmethod
    def search(
        self, box: Box, schedule: Schedule, rng: Generator, briefing: Briefing | None = None
    ) -> Search: ...

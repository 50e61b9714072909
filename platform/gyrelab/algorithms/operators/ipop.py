"""What our two CMA-ES with restarts share: their parameters, and how their populations grow."""

from dataclasses import dataclass

from gyrelab.algorithms.base import Algorithm
from gyrelab.algorithms.operators.cma_es import default_population
from gyrelab.algorithms.parameters import parameter

# On a plateau each run ends at once, and memory must not grow with the budget.
_MAX_DOUBLINGS = 9
_MAX_GROWN_COORDINATES = 2_000_000


@dataclass(frozen=True)
class Ipop(Algorithm):
    population: int | None = parameter(
        None, "λ in the first run; null for 4 + 3·ln d", low=4, tune=(6, 200), log=True
    )
    step: float = parameter(
        0.2, "σ0, as a share of the box's width", low=1e-12, high=1 / 3, tune=(0.02, 0.3), log=True
    )
    diagonal_above: int = parameter(
        100, "the dimension above which only variances adapt, in linear time", low=0, high=5000
    )

    def largest_batch(self, dimension: int) -> int:
        return self.population or default_population(dimension)


def population_limit(first: int, dimension: int) -> int:
    return min(first << _MAX_DOUBLINGS, _MAX_GROWN_COORDINATES // dimension)

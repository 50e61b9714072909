from dataclasses import dataclass
from typing import ClassVar

from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import Best
from gyrelab.algorithms.operators.vortex import Candidates, Repair, vortex_radii


@dataclass(frozen=True)
class VortexSearch(Algorithm):
    """Gaussian samples round the best point, in a shrinking radius (Doğan and Ölmez, 2015).

    Written from the description in the paper on modified vortex search, whose equation numbers
    these are. The first centre is the middle of the box. The first radius is half the width of
    each coordinate, where the paper has only cubes.

    A coordinate that leaves the box is drawn again uniformly (Eq. 5). `repair=shared` uses one
    number for all that are too low and one for all that are too high, which favours optima on
    the box's diagonal.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(50, "candidates in an iteration", low=1, tune=(10, 250), log=True)
    repair: Repair = parameter(  # noqa: RUF009 (a field, not a shared default)
        "independent", "one draw for each coordinate outside the box, or one for each side"
    )
    quantile: float = parameter(
        0.1,
        "x of gammaincinv(x, a); a higher one shrinks the radius later",
        low=1e-6,
        high=0.999,
        tune=(0.01, 0.9),
        log=True,
    )

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        candidates = Candidates(box, self.population, 1, self.repair)
        radii = vortex_radii(schedule.length(self.population), self.quantile)
        center, best = box.middle, None  # Eq. 1

        for _, radius in zip(schedule, radii, strict=False):
            points = candidates.draw(center, radius, rng)
            values = yield points
            if best is None:
                best = Best(points, values)
            else:
                best.update(points, values)
            center = best.point

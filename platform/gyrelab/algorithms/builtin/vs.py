from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import Best
from gyrelab.base.arrays import Points
from gyrelab.base.processor import workspace

Repair: TypeAlias = Literal["independent", "shared"]

_RADII_AT_ONCE = 1024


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
            best = best or Best(points, values)
            best.update(points, values)
            center = best.point


def vortex_radii(iterations: int, quantile: float) -> Iterator[float]:
    """Give r_t/σ0 for t = 0 to T − 1, in memory that does not depend on T."""
    from scipy.special import gammaincinv  # slow to import, and only a search needs it

    for first in range(0, iterations, _RADII_AT_ONCE):
        shapes = 1 - np.arange(first, min(first + _RADII_AT_ONCE, iterations)) / iterations  # Eq. 9
        # SciPy takes the shape first; the paper's MATLAB takes it second.
        yield from (gammaincinv(shapes, quantile) / quantile).tolist()  # Eq. 11


class Candidates:
    """Draws Gaussian candidates in the box. Row i belongs to centre i mod `centers`."""

    def __init__(self, box: Box, population: int, centers: int, repair: Repair):
        self._box, self._centers = box, centers
        self._repair = self._redraw_together if repair == "shared" else box.redraw_outside
        self._redrawn = np.empty((2, centers, box.dimension))
        self._points = workspace(population, box.dimension)
        self._owners = np.arange(population) % centers
        self._first_radius = box.span / 2  # σ0, Eq. 4

    def draw(self, centers: Points, radius: float, rng: Generator) -> Points:
        """Draw round `centers`, at `radius` times σ0. The next call reuses the array."""
        points = rng.standard_normal(out=self._points)  # Eq. 2 and 3
        points *= radius * self._first_radius
        points += centers if self._centers == 1 else centers.take(self._owners, 0)
        return self._repair(points, rng)  # Eq. 5

    def _redraw_together(self, points: Points, rng: Generator) -> Points:
        """Redraw with one uniform number for each centre and side of the box."""
        box, redrawn = self._box, self._redrawn
        if not box.contains(points):
            redrawn[:] = box.low + rng.random((2, self._centers, 1)) * box.span
            # putmask repeats its values, a row a centre, down the rows of the points.
            np.putmask(points, points < box.low, redrawn[0])
            np.putmask(points, points > box.high, redrawn[1])
        return points

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Box, Schedule, Search, parameter
from gyrelab.algorithms.builtin.vs import Candidates, VortexSearch, vortex_radii
from gyrelab.algorithms.operators.memory import Best


@dataclass(frozen=True)
class ModifiedVortexSearch(VortexSearch):
    """Vortex search round several centres at once (Doğan, 2016).

    One centre moves to the best point so far, b. Each other moves to s + U·(s + b), where s is
    its own best candidate of the iteration. That reading of Eq. 13 is unconfirmed, since our copy
    of the paper lacks the equation; `center_move=difference` gives s + U·(s − b). Centres may lie
    outside the box. If they do not divide the population, the first ones get a candidate more.

    The paper's advantage over `vs` appears only with `repair=shared`, and only where the optimum
    lies on the box's diagonal.
    """

    revision: ClassVar[int] = 1

    centers: int = parameter(5, "m, the number of vortices", low=1, tune=(2, 10))
    center_move: Literal["sum", "difference"] = parameter(
        "sum", "Eq. 13 read as s + U·(s + b), or as s + U·(s − b)", tune=True
    )

    def check(self) -> None:
        if self.centers > self.population:
            raise ValueError(
                f"each of the {self.centers} centers needs a candidate, "
                f"but population is {self.population}"
            )

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        n, m = self.population, self.centers
        candidates = Candidates(box, n, m, self.repair)
        radii = vortex_radii(schedule.length(n), self.quantile)
        combine = np.add if self.center_move == "sum" else np.subtract
        centers, best = np.tile(box.middle, (m, 1)), None  # Eq. 12
        by_center = np.full((-(-n // m), m), np.inf)  # a column of values for each centre
        received, columns = by_center.reshape(-1)[:n], np.arange(m)

        for _, radius in zip(schedule, radii, strict=False):
            points = candidates.draw(centers, radius, rng)
            received[:] = yield points
            best = best or Best(points, received)
            best.update(points, received)
            centers = points.take(by_center.argmin(0) * m + columns, 0)  # s
            others = centers[:-1]
            others += rng.random((m - 1, 1)) * combine(others, best.point)  # Eq. 13
            centers[-1] = best.point

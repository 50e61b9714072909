from dataclasses import dataclass
from functools import partial
from math import exp, inf, pi, sqrt
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Box, Schedule, Search, parameter
from gyrelab.algorithms.builtin.sparrow import SparrowPopulation, SparrowSearch, share_of
from gyrelab.algorithms.operators.chaos import MapName, chaotic_sequence, check_start
from gyrelab.base.arrays import Points


@dataclass(frozen=True)
class ChaoticSparrowSearch(SparrowSearch):
    """Sparrow search with a chaotic map, a spiral and adaptive steps (Tang et al., 2021).

    Each strategy has a switch, and with all three off this is `sparrow`. The paper's CLSSA-1, -2
    and -3 keep only `chaos`, `spiral` and `adaptive_step`; its SSA-1 to SSA-10 keep only `chaos`,
    with each map in turn.

    Our copy of the paper lacks Eq. 4, 5 and 8 and the table of maps. So these are unconfirmed:
    the spiral's centre (the best point) and θ (uniform in ±1, one for each producer), K's factor
    √(1 − t/T), and the maps' constants. The gauss and tent maps degenerate from the paper's
    start, 0.7, and start from 0.7123456789 instead.
    """

    revision: ClassVar[int] = 1

    chaos: bool = parameter(True, "take the alarm value R2 from a chaotic map", tune=True)
    spiral: bool = parameter(True, "let foraging producers spiral round the best", tune=True)
    adaptive_step: bool = parameter(True, "Cauchy steps and a shrinking K for guards", tune=True)
    chaotic_map: MapName = parameter("iterative", "the map that gives R2", tune=True)  # noqa: RUF009
    chaos_start: float | None = parameter(
        None, "the map's start; null is 0.7, or 0.7123456789 for gauss and tent", low=0, high=1
    )
    spiral_probability: float = parameter(
        0.5, "the chance that a foraging producer spirals", low=0, high=1, tune=True
    )
    spiral_shape: float = parameter(1.0, "a of the spiral e^(a·l)", low=0, high=100, tune=(0, 3))
    elite_share: float = parameter(
        0.35, "SEL, the best share, whose mean chooses the step", low=0, high=1, tune=(0.1, 0.9)
    )

    def check(self) -> None:
        if self.chaos and self.chaos_start is not None:
            check_start(self.chaotic_map, self.chaos_start)

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        points = box.sample(self.population, rng)
        sparrows = SparrowPopulation(points, (yield points), *self._roles())
        iterations = self._iterations(schedule)
        chaotic = chaotic_sequence(self.chaotic_map, self.chaos_start)
        elite, elite_mean = max(1, share_of(self.population, self.elite_share)), inf
        cauchy = partial(_standard_cauchy, rng)

        for progress in schedule:
            sparrows.rank()
            if (next(chaotic) if self.chaos else rng.random()) < self.safety_threshold:  # Eq. 6
                sparrows.forage(iterations, rng)
                if self.spiral:
                    self._spiral(sparrows, progress, rng)
            else:
                sparrows.flee(rng)
            producer_values = yield box.clip(sparrows.producers)
            sparrows.follow(producer_values, rng)
            if self.adaptive_step:
                # Dividing before the sum keeps the mean of huge values finite.
                previous, elite_mean = elite_mean, (np.sort(sparrows.values)[:elite] / elite).sum()
                steps = cauchy if elite_mean <= previous else rng.standard_normal  # Eq. 7
                sparrows.guard(steps, sqrt(1 - progress), rng)  # Eq. 8 and 9
            else:
                sparrows.guard(rng.standard_normal, 1.0, rng)
            sparrows.remember(producer_values, (yield box.clip(sparrows.rest)))

    def _spiral(self, sparrows: SparrowPopulation, progress: float, rng: Generator) -> None:
        """Send some producers to b + |P − b|·e^(a·l)·cos(2πθ) instead, as l falls from 1 to −1."""
        choices, turns = rng.random((2, len(sparrows.producers)))
        rows = (choices < self.spiral_probability).nonzero()[0]
        factors = np.cos(turns.take(rows) * (4 * pi))  # 2πθ = 4πU − 2π
        factors *= exp(self.spiral_shape * (1 - 2 * progress))
        moves, best = sparrows.bests.take(rows, 0), sparrows.bests[0]
        moves -= best
        np.abs(moves, moves)
        moves *= factors[:, None]
        moves += best
        sparrows.producers[rows] = moves


def _standard_cauchy(rng: Generator, shape: tuple[int, ...]) -> Points:
    """Give tan π(U − ½): one uniform draw, where NumPy's own takes two normal ones."""
    halves = rng.random(shape)
    halves -= 0.5
    halves *= pi / 2
    np.tan(halves, halves)  # without vector code, tan is fast only within ±π/4
    return halves / (0.5 - 0.5 * halves * halves)

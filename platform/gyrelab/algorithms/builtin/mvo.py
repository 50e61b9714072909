from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import Best
from gyrelab.base.arrays import Values


@dataclass(frozen=True)
class MultiVerse(Algorithm):
    """Multi-verse optimizer: jumps round the best point (Mirjalili and others, 2016).

    The white hole is the population's best, which is what the roulette of the authors' code
    always picks when values are positive. A universe takes its coordinates at the rate f/‖f‖,
    so never if its value is negative. That code hands these rates out by row instead of by rank,
    and copies the best over the first row; here the best just stays. A wormhole's length is
    TDR times a uniform coordinate of the box, so a box far from the origin makes every jump long.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(30, "universes", low=2, tune=(10, 100), log=True)
    first_wormhole_rate: float = parameter(0.2, "WEP at the start", low=0, high=1, tune=True)
    last_wormhole_rate: float = parameter(1.0, "WEP at the end", low=0, high=1, tune=True)
    accuracy: float = parameter(
        6.0, "p; the higher, the sooner jumps shrink", low=0.01, tune=(2, 100), log=True
    )

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        universes = box.sample(self.population, rng)
        best = Best(universes, np.full(self.population, np.inf))
        rise = self.last_wormhole_rate - self.first_wormhole_rate

        for progress in schedule:
            values = yield universes
            best.update(universes, values)
            WEP = self.first_wormhole_rate + rise * progress  # Eq. 3.3
            TDR = 1 - progress ** (1 / self.accuracy)  # Eq. 3.4
            white_hole = universes[elite := values.argmin()]
            r2 = rng.random(universes.shape)
            r3 = rng.random(universes.shape) - 0.5  # its sign and its size are independent

            # A wormhole overrides an exchange, so what r2 leaves above WEP can stand for r1.
            wormholes = r2 < WEP
            exchanges = ~wormholes & (r2 < WEP + (1 - WEP) * _inflation_rates(values)[:, None])
            universes = np.where(exchanges, white_hole, universes)  # Eq. 3.1
            length = 2 * TDR * box.span * np.abs(r3) + TDR * box.low  # with r4 = 2·|r3|
            jumps = best.point + np.sign(r3) * length
            universes = np.where(wormholes, jumps, universes)  # Eq. 3.2
            universes[elite] = white_hole
            box.clip(universes)


def _inflation_rates(values: Values) -> Values:
    """Give f/‖f‖. Infinite values share all the weight."""
    sizes = np.abs(values)
    largest = sizes.item(sizes.argmax())
    if largest == 0:
        return values
    scaled = values / largest if largest < np.inf else (values == np.inf).astype(float)
    return scaled / scaled.dot(scaled) ** 0.5

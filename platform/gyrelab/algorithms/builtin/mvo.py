from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import Best
from gyrelab.base.arrays import Points, Values
from gyrelab.base.processor import HALF, workspace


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
        draws = workspace(2, *universes.shape)
        chance, jumps = draws
        spare = workspace(*universes.shape)
        best = Best(universes, np.full(self.population, np.inf))
        rise = self.last_wormhole_rate - self.first_wormhole_rate

        for progress in schedule:
            values = yield universes
            best.update(universes, values)
            wormhole_rate = self.first_wormhole_rate + rise * progress  # WEP, Eq. 3.3
            distance = 1 - progress ** (1 / self.accuracy)  # TDR, Eq. 3.4
            elite = values.argmin()
            white_hole = universes[elite].copy()
            rng.random(out=draws)

            # A wormhole overrides an exchange, so one draw can decide on both.
            either_rate = wormhole_rate + (1 - wormhole_rate) * _inflation_rates(values)
            spare[:] = white_hole
            _copy_where(chance < either_rate[:, None], spare, universes)  # Eq. 3.1
            jumps -= HALF  # its sign is r3's, and twice its size is r4
            np.sign(jumps, spare)
            spare *= distance * box.low
            jumps *= 2 * distance * box.span
            jumps += spare
            jumps += best.point
            _copy_where(chance < wormhole_rate, jumps, universes)  # Eq. 3.2
            universes[elite] = white_hole
            box.clip(universes)


def _copy_where(mask: NDArray[np.bool_], source: Points, target: Points) -> None:
    """Copy exactly, bit by bit, and spoil `source`. `np.where` is slow on a random mask."""
    change, bits = source.view(np.int64), target.view(np.int64)
    change ^= bits
    change *= mask
    bits ^= change


def _inflation_rates(values: Values) -> Values:
    """Give f/‖f‖. Infinite values share all the weight."""
    sizes = np.abs(values)
    largest = sizes.item(sizes.argmax())
    if largest == 0:
        return values
    scaled = values / largest if largest < np.inf else (values == np.inf).astype(float)
    return scaled / scaled.dot(scaled) ** 0.5

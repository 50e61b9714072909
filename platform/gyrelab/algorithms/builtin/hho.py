from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.memory import Best
from gyrelab.algorithms.operators.moves import levy_steps
from gyrelab.base.arrays import Points, Vector
from gyrelab.base.processor import HALF, ONE, TWO, aligned


@dataclass(frozen=True)
class HarrisHawks(Algorithm):
    """Harris hawks: perches, besieges and dives at the best point (Heidari and others, 2019).

    An iteration costs one evaluation a hawk and one more for each failed first dive; the authors'
    code also evaluates known points again. All hawks move at once, where there they move in turn.
    Every move is clipped before it is evaluated. Lévy steps have the scale of that code, 1, in
    the problem's own units. Several moves are drawn to the origin, and favour an optimum there.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(30, "hawks", low=1, tune=(10, 100), log=True)
    levy_scale: float = parameter(
        1.0, "size of a second dive's step", low=0, high=1e100, tune=(0.001, 10), log=True
    )

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        hawks = box.sample(self.population, rng)
        values = yield hawks
        rabbit = Best(hawks, values)

        for progress in schedule:
            moved, diving = _moves(hawks, rabbit.point, progress, box, rng)
            moved_values = yield box.clip(moved)
            rabbit.update(moved, moved_values)
            failed = (diving & (moved_values >= values)).nonzero()[0]
            if len(failed):
                dives = levy_steps(len(failed), box.dimension, self.levy_scale, rng)  # Eq. 9
                dives *= rng.random(dives.shape)
                dives += moved.take(failed, 0)  # Z, Eq. 8 and 13
                dive_values = yield box.clip(dives)
                rabbit.update(dives, dive_values)
                old_values = values.take(failed)
                staying = (dive_values >= old_values).nonzero()[0]  # Eq. 10 and 11
                dives[staying] = hawks.take(failed.take(staying), 0)
                moved[failed] = dives
                moved_values[failed] = np.minimum(dive_values, old_values)
            hawks, values = moved, moved_values


def _moves(
    hawks: Points, rabbit: Vector, progress: float, box: Box, rng: Generator
) -> tuple[Points, NDArray[np.bool_]]:
    """Give each hawk's next point, and say which are dives, to be kept only if they are better."""
    count = len(hawks)
    draws = rng.random((3, count))
    energy = (draws[0] - HALF) * (4 * (1 - progress))  # E, Eq. 3
    strength = np.abs(energy)
    hard, diving, jump = strength < HALF, draws[1] < HALF, draws[2] * TWO
    besieging = ~diving
    mean = np.add.reduce(hawks) / count  # Eq. 2

    # Besieges and dives are all rabbit − E·|J·rabbit − x| (Eq. 7), but for three changes.
    jump[hard & besieging] = 1.0  # Eq. 6
    moved = aligned(hawks)
    moved[hard & diving] = mean  # Eq. 12
    moved -= jump[:, None] * rabbit
    np.abs(moved, moved)
    moved *= energy[:, None]
    np.subtract(rabbit, moved, moved)
    np.subtract(moved, hawks, moved, where=(besieging & ~hard)[:, None])  # Eq. 4

    if progress <= 0.5:  # later, |E| stays below 1
        exploring = strength >= ONE
        near_others = (exploring & diving).nonzero()[0]
        on_trees = (exploring & besieging).nonzero()[0]
        pick, r1, r2 = rng.random((3, len(near_others), 1))
        others = hawks.take((pick[:, 0] * count).astype(np.intp), 0)
        moved[near_others] = others - r1 * np.abs(others - 2 * r2 * hawks.take(near_others, 0))
        r3, r4 = rng.random((2, len(on_trees), 1))
        moved[on_trees] = rabbit - mean - r3 * (box.low + r4 * box.span)  # both are Eq. 1
        diving[near_others] = False
    return moved, diving

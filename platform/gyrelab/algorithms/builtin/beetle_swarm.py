from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.box import clip
from gyrelab.algorithms.operators.memory import keep_better


@dataclass(frozen=True)
class BeetleSwarm(Algorithm):
    """Beetle swarm: particles that feel ahead and behind (Wang, Yang and Liu, 2020).

    An iteration costs three evaluations a beetle, two of them at its antennae. The rule and the
    constants are those of the authors' demo, as is one random factor a pull for all coordinates.
    So a beetle steps towards its *worse* antenna. `antenna=better` looks more sensible, but ends
    far higher on smooth functions, as does a `step_decay` that lets the step last.

    Unlike the demo, this clips the antennae, scales the speed limit and the first velocities to
    the box, and keeps c1 and c2 constant, where there they alternate by 1.2/T.
    """

    revision: ClassVar[int] = 2

    population: int = parameter(30, "beetles", low=1, tune=(10, 100), log=True)
    first_inertia: float = parameter(0.9, "w at the start", low=0, high=1, tune=True)
    last_inertia: float = parameter(0.4, "w at the end", low=0, high=1, tune=True)
    cognitive: float = parameter(1.3, "c1, pull to its own best", low=0, high=10, tune=(0, 3))
    social: float = parameter(2.0, "c2, pull to the swarm's best", low=0, high=10, tune=(0, 3))
    velocity_share: float = parameter(
        0.4,
        "λ, the velocity's share of a move; the antennae have the rest",
        low=0,
        high=1,
        tune=True,
    )
    first_step: float = parameter(
        10.0, "s at the start, in velocities", low=0, high=1e6, tune=(0.1, 100), log=True
    )
    step_decay: float | None = parameter(
        None,
        "s at the end over s at the start; null for the authors' faster decay",
        low=0,
        high=1,
        tune=(1e-9, 1),
        log=True,
    )
    speed_limit: float = parameter(
        0.25, "as a share of the box's width", low=0, high=100, tune=(0.02, 1), log=True
    )
    antenna: Literal["worse", "better"] = parameter(
        "worse", "the one towards which a beetle steps", tune=True
    )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An `Optimizer` that was pickled at revision 1 goes on as it began.
        vars(self).update({"antenna": "better"} | state)

    def largest_batch(self, dimension: int) -> int:
        return 2 * self.population

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        n, c1, c2, share = self.population, self.cognitive, self.social, self.velocity_share
        x = box.sample(n, rng)
        v_max = self.speed_limit * box.span
        v = v_max * rng.uniform(-1, 1, x.shape)
        p_values = yield x
        p, step = x.copy(), self.first_step

        for t, progress in enumerate(schedule):
            if self.step_decay is not None:
                step = self.first_step * self.step_decay**progress
            elif t:
                step *= 0.4 * (0.9 / 0.4) ** (1 / (1 + 10 * progress))  # η falls from 0.9 to 0.43
            antennae = x + np.multiply.outer([step / 4, -step / 4], v)
            antenna_values = yield box.clip(antennae.reshape(2 * n, -1))
            ahead, behind = antenna_values[:n, None], antenna_values[n:, None]
            side = np.subtract(ahead > behind, ahead < behind, dtype=float)  # sign(ahead − behind)
            sensed = (1 - share) * step * (side if self.antenna == "worse" else -side) * v

            w = self.first_inertia + (self.last_inertia - self.first_inertia) * progress
            g = p[p_values.argmin()]
            r1, r2 = rng.random((2, n, 1))
            v = clip(w * v + c1 * r1 * (p - x) + c2 * r2 * (g - x), -v_max, v_max)
            x = box.clip(x + sensed + share * v)
            values = yield x
            keep_better(p, p_values, x, values)

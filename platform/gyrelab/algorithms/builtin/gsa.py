from dataclasses import dataclass
from math import exp
from typing import ClassVar, Literal

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter
from gyrelab.algorithms.operators.differential import Indices
from gyrelab.base.arrays import EPSILON, Points, Values

_BLOCK_SIZE = 32_768  # numbers that are worked on at once: they should fit in the cache


@dataclass(frozen=True)
class GravitationalSearch(Algorithm):
    """Gravitational search: better points pull harder (Rashedi and others, 2009).

    Only the heaviest agents pull: all at first, 2% at the end. As in the authors' code, a
    coordinate that leaves the box is drawn again. That code also weights each pull at random for
    each coordinate. `pull_draws=pair` draws one weight a pull: much faster, and a little weaker.
    A step is at most G long in the problem's own units, so set `gravity` to suit the box.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(30, "agents", low=2, tune=(10, 100), log=True)
    gravity: float = parameter(100.0, "G at the start", low=0, high=1e100, tune=(1, 1e4), log=True)
    decay: float = parameter(20.0, "α; G ends at e^−α of its start", low=0, tune=(5, 40))
    pull_draws: Literal["coordinate", "pair"] = parameter(
        "coordinate", "draw a pull's random weight for each coordinate, or once", tune=True
    )

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        agents = box.sample(self.population, rng)
        velocities = np.zeros(agents.shape)
        accelerate = _by_pair if self.pull_draws == "pair" else _by_coordinate

        for progress in schedule:
            values = yield agents
            gravity = self.gravity * exp(-self.decay * progress)  # Eq. 28
            count = max(1, int(self.population * (1 - 0.98 * progress) + 0.5))  # Kbest
            heaviest = values.argsort(kind="stable")[:count]
            pulls = gravity * _masses(values).take(heaviest)
            velocities *= rng.random(agents.shape)
            velocities += accelerate(agents, heaviest, pulls, rng)  # Eq. 11
            agents += velocities  # Eq. 12
            box.redraw_outside(agents, rng)


def _masses(values: Values) -> Values:
    """Eq. 15 and 16. Beside an infinite value, all finite ones weigh the same."""
    halves = values * 0.5  # so that no difference overflows
    best, worst = halves.item(halves.argmin()), halves.item(halves.argmax())
    if best == worst:
        return np.full(len(values), 1 / len(values))
    masses = (worst - halves) / (worst - best) if worst < np.inf else np.isfinite(values) * 1.0
    return masses / np.add.reduce(masses)


def _by_coordinate(agents: Points, heaviest: Indices, pulls: Values, rng: Generator) -> Points:
    """Sum U·G·M_j·(x_j − x)/(R + ε) over the heaviest (Eq. 7, 10 and 21), a few at a time."""
    total = np.zeros(agents.shape)
    block = max(1, _BLOCK_SIZE // agents.size)
    for first in range(0, len(heaviest), block):
        gaps = agents.take(heaviest[first : first + block], 0)[:, None] - agents
        weights = pulls[first : first + block, None] / (np.sqrt(np.vecdot(gaps, gaps)) + EPSILON)
        gaps *= rng.random(gaps.shape)
        total += np.einsum("ji,jid->id", weights, gaps)
    return total


def _by_pair(agents: Points, heaviest: Indices, pulls: Values, rng: Generator) -> Points:
    """The same sum with one U a pair, which makes it a product of matrices."""
    offsets = agents - agents[heaviest[0]]  # small numbers, so that little cancels below
    sources = offsets.take(heaviest, 0)
    lengths = np.vecdot(offsets, offsets)
    if lengths.item(lengths.argmax()) > 1e300:  # the sums below would overflow
        return _by_coordinate(agents, heaviest, pulls, rng)
    scales = lengths.take(heaviest)[:, None] + lengths
    squares = scales - 2 * (sources @ offsets.T)
    squares[np.arange(len(heaviest)), heaviest] = np.inf  # no agent pulls itself
    for source, agent in zip(*(squares <= 1e-6 * scales).nonzero(), strict=True):
        gap = sources[source] - offsets[agent]  # too close for the shortcut
        squares[source, agent] = gap.dot(gap) or np.inf
    weights = rng.random(squares.shape) * pulls[:, None] / (np.sqrt(squares) + EPSILON)
    offsets *= np.add.reduce(weights)[:, None]
    return np.subtract(weights.T @ sources, offsets, offsets)

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm, Box, Schedule, Search, parameter


@dataclass(frozen=True)
class Biogeography(Algorithm):
    """Biogeography-based optimization: poor points copy coordinates of good ones (Simon, 2008).

    Migration is linear in rank: the k-th best of n takes each coordinate from elsewhere at the
    rate λ = k/(n + 1), from a habitat drawn in proportion to μ = 1 − λ. The elites then replace
    the worst. The author's code stretches λ to span 0 to 1 and mutates by the probability of a
    species count; here every coordinate is drawn anew at one rate, and duplicates are kept.
    """

    revision: ClassVar[int] = 1

    population: int = parameter(30, "habitats", low=2, tune=(10, 100), log=True)
    mutation_rate: float = parameter(
        0.01, "chance that a coordinate is drawn anew", low=0, high=1, tune=(0.001, 0.1), log=True
    )
    elites: int = parameter(2, "best habitats that survive unchanged", low=0, tune=(0, 8))

    def check(self) -> None:
        if self.elites >= self.population:
            raise ValueError(
                f"elites must be below population ({self.population}), not {self.elites}"
            )

    def search(self, box: Box, schedule: Schedule, rng: Generator) -> Search:
        count, elites = self.population, self.elites
        # Habitats are kept worst first, and their offspring share an array with the elites.
        immigration = np.arange(count, 0, -1)[:, None] / (count + 1)
        columns = np.tile(np.arange(box.dimension), count)
        pool, pool_values = np.empty((count + elites, box.dimension)), np.empty(count + elites)
        offspring = pool[:count]
        coordinates = offspring.reshape(-1)  # a view
        habitats = box.sample(count, rng)
        values = yield habitats
        order = values.argsort(kind="stable")[::-1]
        habitats, values = habitats.take(order, 0), values.take(order)
        chance, elite_rows = np.empty(habitats.shape), np.arange(count, count + elites)

        for _ in schedule:
            offspring[:] = habitats
            places = (rng.random(out=chance) < immigration).ravel().nonzero()[0]
            # Row j has j + 1 of the n(n + 1)/2 tickets, so a square root replaces the roulette.
            tickets = rng.random(len(places)) * (count * (count + 1))
            sources = (np.sqrt(tickets + 0.25) - 0.5).astype(np.intp)
            sources *= box.dimension
            sources += columns.take(places)
            coordinates[places] = habitats.take(sources, mode="clip")

            places = (rng.random(out=chance) < self.mutation_rate).ravel().nonzero()[0]
            mutated = columns.take(places)
            coordinates[places] = box.lower[mutated] + rng.random(len(places)) * box.width[mutated]

            pool[count:], pool_values[count:] = habitats[count - elites :], values[count - elites :]
            pool_values[:count] = yield offspring
            survivors = pool_values[:count].argsort(kind="stable")
            survivors[count - elites :] = elite_rows
            order = survivors.take(pool_values.take(survivors).argsort(kind="stable")[::-1])
            habitats, values = pool.take(order, 0), pool_values.take(order)

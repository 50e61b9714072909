"""Work for the workers that a stage's batch would leave idle."""

import numpy as np

from gyrelab.algorithms.operators.covariance import default_population
from gyrelab.algorithms.portfolio.evolution import adapt
from gyrelab.algorithms.portfolio.field import Field, Found, Stage


def filled(field: Field, stages: Stage[None]) -> Stage[None]:
    """Top each batch up to a multiple of the workers, with the samples of a CMA-ES on the side.

    Where its generation runs out, random points take the remaining seats.
    """
    points = next(stages)
    side = _on_the_side(field)
    samples, scores = next(side), np.empty(0)
    while True:
        seats = -len(points) % field.batch
        more = samples[len(scores) :][:seats]
        found = yield np.concatenate([points, more, field.sample(seats - len(more))])
        scores = np.append(scores, found.scores[len(points) :][: len(more)])
        if len(scores) == len(samples):
            generation = Found(samples, scores, scores, np.empty((len(scores), 0)))
            samples, scores = side.send(generation), np.empty(0)
        points = stages.send(found.first(len(points)))


def _on_the_side(field: Field) -> Stage[None]:
    low, high = field.frame.first_region()
    mean = (low + high) / 2 if field.frame.start is None else field.frame.start
    while True:
        yield from adapt(field, mean, 0.1, default_population(field.n), rival=field.best.score)
        mean = field.sample(1, 0.2)[0]

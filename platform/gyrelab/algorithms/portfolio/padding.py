"""Work for the workers that a stage's batch would leave idle."""

import numpy as np

from gyrelab.algorithms.operators.cma_es import default_population
from gyrelab.algorithms.portfolio.populations import run_cma_es
from gyrelab.algorithms.portfolio.state import EvaluatedBatch, SearchState, Stage


def pad_batch(state: SearchState, stages: Stage[None]) -> Stage[None]:
    """Top each batch up to a multiple of the workers, with the samples of a CMA-ES on the side.

    Where its generation runs out, random points take the remaining seats.
    """
    points = next(stages)
    background = _background_cma_es(state)
    samples, scores = next(background), np.empty(0)
    while True:
        idle = -len(points) % state.batch_size
        more = samples[len(scores) :][:idle]
        evaluated = yield np.concatenate([points, more, state.sample(idle - len(more))])
        scores = np.append(scores, evaluated.scores[len(points) :][: len(more)])
        if len(scores) == len(samples):
            generation = EvaluatedBatch(samples, scores, scores, np.empty((len(scores), 0)))
            samples, scores = background.send(generation), np.empty(0)
        points = stages.send(evaluated.first(len(points)))


def _background_cma_es(state: SearchState) -> Stage[None]:
    low, high = state.scaling.first_region()
    mean = (low + high) / 2 if state.scaling.start is None else state.scaling.start
    while True:
        yield from run_cma_es(
            state, mean, 0.1, default_population(state.n), incumbent=state.best.score
        )
        mean = state.sample(1, 0.2)[0]

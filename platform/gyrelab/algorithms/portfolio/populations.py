"""The stages that work with a population: CMA-ES, its surrogate, and any other algorithm."""

from collections import deque
from math import inf

import numpy as np

from gyrelab.algorithms.base import Algorithm
from gyrelab.algorithms.box import Box
from gyrelab.algorithms.operators.cma_es import (
    BoundTransform,
    CmaState,
    ValueHistory,
    default_population,
)
from gyrelab.algorithms.portfolio.state import INFEASIBLE, EvaluatedBatch, SearchState, Stage
from gyrelab.algorithms.schedule import Schedule
from gyrelab.base.arrays import Points, Values, Vector

DIAGONAL_ABOVE = 100
_CHECK_EVERY = 3  # generations
_FULL_UP_TO = 15  # variables: a full model costs d⁶


def run_cma_es(
    state: SearchState,
    mean: Vector,
    step: float,
    population: int,
    evaluations: float = inf,
    *,
    covariance: Points | None = None,
    incumbent: float = inf,
) -> Stage[Vector]:
    """Run CMA-ES once, and give its last mean. It stops early if it stalls above `incumbent`."""
    scaling, until = state.scaling, state.spent + evaluations
    low, high = scaling.region(mean)
    if covariance is None:
        covariance = (high - low) ** 2
        covariance = covariance if state.n > DIAGONAL_ABOVE else np.diag(covariance)
    transform = BoundTransform(scaling.lower, scaling.upper)
    cma = CmaState(transform.inverse(mean), step, covariance, state.round_up_to_batch(population))
    history = ValueHistory(cma)
    # With evaluations to spare, haste only ends a run in the wrong valley.
    model = None if cma.is_diagonal or state.has_large_budget else Surrogate(state.n)
    widest = np.where(scaling.is_unbounded, 1e25, 1 / 3)
    while True:
        if len(scaling.discrete):
            _floor_discrete_deviations(state, cma, transform)
        samples = cma.sample(state.rng, model.minimiser(cma) if model else None)
        evaluated = yield scaling.clip(transform(samples.copy()))
        if model:
            model.add(samples, evaluated.scores)
        cma.update(evaluated.scores)
        history.add(evaluated.scores)
        if state.spent >= until:
            break
        if cma.generation % _CHECK_EVERY:
            continue
        if ((deviations := cma.deviations()) > widest).any():
            cma.rescale(np.minimum(1, widest / deviations))
        gap = history.best - incumbent if history.best < INFEASIBLE else 0
        if (
            history.is_flat(1e-13 * min(abs(history.best), 1e300))
            or (gap > 0 and history.is_flat(0.01 * gap, window=10))
            or cma.is_at_precision_limit(1e-16)
            or history.is_stagnant()
        ):
            break
    last: Vector = transform(cma.mean[None].copy())[0]
    return last


def covariance_from_hessian(hessian: Points) -> Points | None:
    """Give a covariance of mean variance 1, a little rounder than the Hessian's inverse."""
    if len(hessian) > DIAGONAL_ABOVE or not np.isfinite(hessian).all():
        return None
    curvatures, axes = np.linalg.eigh(hessian)
    if not curvatures[-1] > 0:
        return None
    variances = np.maximum(curvatures / curvatures[-1], 1e-11) ** -0.9
    covariance: Points = (axes * (variances / variances.mean())) @ axes.T
    return covariance


def run_algorithm(state: SearchState, algorithm: Algorithm, evaluations: int) -> Stage[None]:
    """Run an algorithm over the region, with a budget of its own."""
    schedule = Schedule(evaluations)
    search = algorithm.search(Box(*state.region()), schedule, state.rng)
    try:
        points = next(search)
        while True:
            scores = (yield points.copy()).scores
            schedule.evaluations += len(points)
            points = search.send(scores.copy())
    except StopIteration:
        return


def _floor_discrete_deviations(
    state: SearchState, cma: CmaState, transform: BoundTransform
) -> None:
    """Give each stepped variable a deviation with which some samples still leave its value."""
    lengths = state.scaling.step_lengths(transform(cma.mean[None].copy())[0])
    least = np.minimum(lengths * min(cma.rates.mu_eff / state.n, 0.2), 1 / 3)
    cma.rescale(np.maximum(1, least / cma.deviations()))


class Surrogate:
    """After lq-CMA-ES (Hansen, 2019), though every sample is still evaluated."""

    def __init__(self, n: int):
        self._n = n
        self._pairs = np.triu_indices(n, 1) if n <= _FULL_UP_TO else np.empty((2, 0), int)
        self._terms = 1 + 2 * n + len(self._pairs[0])
        self._recent: deque[tuple[Vector, float]] = deque(maxlen=3 * self._terms)

    def add(self, samples: Points, scores: Values) -> None:
        self._recent.extend(zip(samples, scores.tolist(), strict=True))

    def minimiser(self, cma: CmaState) -> Vector | None:
        """Give the least point as a draw z. Flat and hollow directions count as curved."""
        n = self._n
        if len(self._recent) < 1.3 * (1 + 2 * n):
            return None
        samples, scores = map(np.array, zip(*self._recent, strict=True))
        z = cma.whiten(samples)
        first, second = self._pairs if len(z) > 1.3 * self._terms else np.empty((2, 0), int)
        weights = np.linspace(20, 1, len(z))[scores.argsort().argsort()]
        terms = np.column_stack([z, z * z / 2, z[:, first] * z[:, second], np.ones(len(z))])
        terms *= weights[:, None]
        targets = weights * (scores - scores.min()) / np.ptp(scores)
        try:
            fit = np.linalg.solve(terms.T @ terms, targets @ terms)
            hessian = np.diag(fit[n : 2 * n])
            hessian[first, second] = hessian[second, first] = fit[2 * n : -1]
            curvatures, axes = np.linalg.eigh(hessian)
        except np.linalg.LinAlgError:
            return None
        least = -axes @ (fit[:n] @ axes / np.maximum(curvatures, np.abs(curvatures).mean() / 3))
        return least if np.isfinite(least).all() else None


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

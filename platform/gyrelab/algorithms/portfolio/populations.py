"""The stages that work with a population: CMA-ES, and any other algorithm as a guest."""

from math import inf

import numpy as np

from gyrelab.algorithms.base import Algorithm
from gyrelab.algorithms.box import Box
from gyrelab.algorithms.operators.bound_transform import BoundTransform
from gyrelab.algorithms.operators.cma_es import CmaState, ValueHistory
from gyrelab.algorithms.portfolio.state import INFEASIBLE, SearchState, Stage
from gyrelab.algorithms.portfolio.surrogate import Surrogate
from gyrelab.algorithms.schedule import Schedule
from gyrelab.base.arrays import Points, Vector

DIAGONAL_ABOVE = 100
_CHECK_EVERY = 3  # generations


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

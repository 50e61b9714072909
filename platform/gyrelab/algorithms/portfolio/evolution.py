"""The stages that work with a population: CMA-ES, and any other algorithm as a guest."""

from math import inf

import numpy as np

from gyrelab.algorithms.base import Algorithm
from gyrelab.algorithms.box import Box
from gyrelab.algorithms.operators.covariance import Gaussian, Progress
from gyrelab.algorithms.operators.fold import Fold
from gyrelab.algorithms.portfolio.field import INFEASIBLE, Field, Stage
from gyrelab.algorithms.portfolio.surrogate import Surrogate
from gyrelab.algorithms.schedule import Schedule
from gyrelab.base.arrays import Points, Vector

DIAGONAL_ABOVE = 100
_CHECK_EVERY = 3  # generations


def adapt(
    field: Field,
    mean: Vector,
    step: float,
    population: int,
    evaluations: float = inf,
    *,
    shape: Points | None = None,
    rival: float = inf,
) -> Stage[Vector]:
    """Run CMA-ES once, and give its last mean. It gives up on settling above the score `rival`."""
    frame, until = field.frame, field.spent + evaluations
    low, high = frame.region(mean)
    if shape is None:
        shape = (high - low) ** 2
        shape = shape if field.n > DIAGONAL_ABOVE else np.diag(shape)
    fold = Fold(frame.lower, frame.upper)
    gaussian = Gaussian(fold.undo(mean), step, shape, field.in_batches(population))
    progress = Progress(gaussian)
    # With evaluations to spare, haste only ends a run in the wrong valley.
    model = None if gaussian.is_diagonal or field.is_long else Surrogate(field.n)
    widest = np.where(frame.is_open, 1e25, 1 / 3)
    while True:
        if len(frame.wholes):
            _keep_steps_alive(field, gaussian, fold)
        samples = gaussian.sample(field.rng, model.least(gaussian) if model else None)
        found = yield frame.clip(fold(samples.copy()))
        if model:
            model.add(samples, found.scores)
        gaussian.update(found.scores)
        progress.add(found.scores)
        if field.spent >= until:
            break
        if gaussian.generation % _CHECK_EVERY:
            continue
        if ((deviations := gaussian.deviations()) > widest).any():
            gaussian.rescale(np.minimum(1, widest / deviations))
        gap = progress.best - rival if progress.best < INFEASIBLE else 0
        if (
            progress.is_flat(1e-13 * min(abs(progress.best), 1e300))
            or (gap > 0 and progress.is_flat(0.01 * gap, window=10))
            or gaussian.is_exhausted(1e-16)
            or progress.is_stagnant()
        ):
            break
    last: Vector = fold(gaussian.mean[None].copy())[0]
    return last


def shape_from(hessian: Points) -> Points | None:
    """Give a covariance of mean variance 1, a little rounder than the Hessian's inverse."""
    if len(hessian) > DIAGONAL_ABOVE or not np.isfinite(hessian).all():
        return None
    curvatures, axes = np.linalg.eigh(hessian)
    if not curvatures[-1] > 0:
        return None
    variances = np.maximum(curvatures / curvatures[-1], 1e-11) ** -0.9
    shape: Points = (axes * (variances / variances.mean())) @ axes.T
    return shape


def host(field: Field, guest: Algorithm, evaluations: int) -> Stage[None]:
    """Run an algorithm over the region, with a budget of its own."""
    schedule = Schedule(evaluations)
    search = guest.search(Box(*field.region()), schedule, field.rng)
    try:
        points = next(search)
        while True:
            scores = (yield points.copy()).scores
            schedule.evaluations += len(points)
            points = search.send(scores.copy())
    except StopIteration:
        return


def _keep_steps_alive(field: Field, gaussian: Gaussian, fold: Fold) -> None:
    """Give each stepped variable a deviation with which some samples still leave its value."""
    cells = field.frame.cells(fold(gaussian.mean[None].copy())[0])
    least = np.minimum(cells * min(gaussian.rates.mu_eff / field.n, 0.2), 1 / 3)
    gaussian.rescale(np.maximum(1, least / gaussian.deviations()))

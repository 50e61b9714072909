"""Newton's step where variables are whole numbers: it follows a valley that no axis does."""

import numpy as np

from gyrelab.algorithms.operators.differential import Indices
from gyrelab.algorithms.portfolio.field import Field, Spot, Stage
from gyrelab.base.arrays import Points, Vector

_MOST_VARIABLES = 60  # its model costs d²/2 evaluations
_REAL_STEP = 1e-3


def leap(field: Field, spot: Spot) -> Stage[Spot]:
    """Fit a quadratic through neighbours, and round its least point a variable at a time."""
    frame = field.frame
    axes = np.flatnonzero(~frame.is_choice & ((frame.steps == 0) | (frame.levels() > 2)))
    n, has_wholes = len(axes), np.count_nonzero(frame.steps[axes]) > 1
    if field.constraints or not has_wholes or n > _MOST_VARIABLES or n * n > field.left:
        return spot
    near, far = (places[axes] for places in _neighbours(field, spot.point))
    first, second = np.triu_indices(n, 1)
    points = spot.point[None].repeat(2 * n + len(first), axis=0)
    points[np.arange(2 * n), np.tile(axes, 2)] = np.append(near, far)
    for each in (first, second):
        points[2 * n + np.arange(len(each)), axes[each]] = near[each]
    found = yield points
    at_near, at_far, at_pairs = np.split(found.scores - spot.score, [n, 2 * n])

    h, k = near - spot.point[axes], far - spot.point[axes]
    bend = (at_far / k - at_near / h) / (k - h)
    hessian = np.diag(2 * bend)
    mixed = (at_pairs - at_near[first] - at_near[second]) / (h[first] * h[second])
    hessian[first, second] = hessian[second, first] = mixed
    best = found.best()
    if np.isfinite(hessian).all() and hessian.any():
        covariance = _inverse(hessian)
        least = spot.point.copy()
        least[axes] -= covariance @ (at_near / h - bend * h)
        if np.isfinite(rounded := _rounded(field, least, axes, covariance)).all():
            landed = (yield rounded[None]).spot()
            best = landed if landed.score < best.score else best
    return best if best.score < spot.score else spot


def _neighbours(field: Field, point: Vector) -> tuple[Vector, Vector]:
    """Give two other places of each variable: one to each side, or at a bound both inward."""
    frame = field.frame

    def moved(steps: float) -> Vector:
        places = np.where(frame.steps > 0, frame.snap(point, steps), point + steps * _REAL_STEP)
        return frame.clip(places)

    here, up, down = moved(0), moved(1), moved(-1)
    least = np.where(frame.steps > 0, 0, _REAL_STEP / 2)
    return np.where(up - here > least, up, moved(-2)), np.where(here - down > least, down, moved(2))


def _inverse(hessian: Points) -> Points:
    """Take each curvature by its size, so that the step goes downhill."""
    scales = np.sqrt(np.abs(hessian.diagonal()))
    scales = np.outer(*[np.where(scales > 0, scales, 1)] * 2)
    curvatures, directions = np.linalg.eigh(hessian / scales)
    sizes = np.maximum(np.abs(curvatures), 1e-10 * np.abs(curvatures).max())
    inverse: Points = (directions / sizes) @ directions.T / scales
    return inverse


def _rounded(field: Field, point: Vector, axes: Indices, covariance: Points) -> Vector:
    """Round the surest variable, let the others follow it, and go on (Babai, 1986)."""
    frame = field.frame
    doubts = covariance.diagonal() / frame.cells(frame.clip(point.copy()))[axes] ** 2
    for at in np.argsort(doubts)[: np.count_nonzero(frame.steps[axes])]:
        change = (frame.snap(frame.clip(point.copy())) - point)[axes[at]]
        follows = covariance[at] / covariance[at, at]
        point[axes] += change * follows
        covariance = covariance - np.outer(follows, covariance[at])
    return frame.snap(frame.clip(point))

"""Search along a line. A gradient costs d evaluations, so a few more here are well spent."""

from collections.abc import Callable
from math import inf, isfinite

import numpy as np

from gyrelab.algorithms.portfolio.state import EvaluatedPoint, SearchState, Stage
from gyrelab.base.arrays import Vector

_MAX_TRIALS = 12
_MIN_PREDICTED_GAIN = 0.05  # a promised gain, as a share of that so far


def line_search(
    state: SearchState,
    start: EvaluatedPoint,
    direction: Vector,
    slope: float,
    merit: Callable[[EvaluatedPoint], float],
    max_length: float,
    known: EvaluatedPoint | None = None,
) -> Stage[tuple[float, EvaluatedPoint]]:
    """Give the best length found, with its spot: 0 if nothing was better. `known` is that at 1."""
    tried = {0.0: (merit(start), start)}
    if known is not None:
        tried[1.0] = merit(known), known
    while len(tried) <= _MAX_TRIALS * state.batch_size:
        length = _next_length(sorted((at, m) for at, (m, _) in tried.items()), slope, max_length)
        if length is None or length in tried:
            break
        lengths = _parallel_lengths(length, max_length, state.batch_size)
        points = state.scaling.clip(start.point + lengths[:, None] * direction)
        if any((points[0] == trial.point).all() for _, trial in tried.values()):
            break
        evaluated = yield points
        for row, length in enumerate(lengths.tolist()):
            tried[length] = merit(trial := evaluated.row(row)), trial
    best = min(tried, key=lambda length: (tried[length][0], length))
    return best, tried[best][1]


def _parallel_lengths(length: float, max_length: float, count: int) -> Vector:
    """Give spare workers lengths to both sides of the one that is wanted."""
    if count == 1:
        return np.array([length])
    powers = np.arange(2 * count + 1)
    lengths = length * 8.0 ** (np.where(powers % 2, -1, 1) * ((powers + 1) // 2) / count**0.8)
    return lengths[lengths <= max_length][:count]


def _next_length(tried: list[tuple[float, float]], slope: float, max_length: float) -> float | None:
    """Go to the vertex of a parabola, unless that promises little more than has been gained."""
    if len(tried) == 1:
        return 1.0
    at = min(range(len(tried)), key=lambda index: tried[index][1])
    (best, least), first = tried[at], tried[0][1]
    if at == 0:
        length, merit = tried[1]
        if not isfinite(merit):
            return length * (0.7 if len(tried) == 2 else 0.2)  # often only a bound has no value
        half_curvature = merit - first - slope * length
        vertex = -slope * length / (2 * half_curvature) if half_curvature > 0 else 0.5
        return length * min(max(vertex, 0.02), 0.5)
    if max_length <= 1:
        return None
    is_last = at == len(tried) - 1
    if len(tried) == 2 or (at == 1 and tried[2][0] > 8 * best):
        half_curvature = (least - first - slope * best) / best / best
        derivative = slope + 2 * half_curvature * best
    else:
        (a, fa), (b, fb), (c, fc) = tried[at - 2 : at + 1] if is_last else tried[at - 1 : at + 2]
        half_curvature = ((fc - fb) / (c - b) - (fb - fa) / (b - a)) / (c - a)
        derivative = (fb - fa) / (b - a) + half_curvature * (2 * best - a - b)
    if not isfinite(half_curvature):
        return None
    vertex = best - derivative / (2 * half_curvature) if half_curvature > 0 else inf
    vertex = min(vertex, max_length, 10 * best if is_last else (best + tried[at + 1][0]) / 2)
    move = vertex - best
    return (
        vertex
        if vertex > 0
        and -move * (derivative + half_curvature * move) > _MIN_PREDICTED_GAIN * (first - least)
        else None
    )

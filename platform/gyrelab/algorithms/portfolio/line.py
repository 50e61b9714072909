"""Search along a line. A gradient costs d evaluations, so a few more here are well spent."""

from collections.abc import Callable
from math import inf, isfinite

import numpy as np

from gyrelab.algorithms.portfolio.field import Field, Spot, Stage
from gyrelab.base.arrays import Vector

_MOST_TRIALS = 12
_WORTH_A_TRIAL = 0.05  # a promised gain, as a share of that so far


def along(
    field: Field,
    start: Spot,
    direction: Vector,
    slope: float,
    merit: Callable[[Spot], float],
    longest: float,
    known: Spot | None = None,
) -> Stage[tuple[float, Spot]]:
    """Give the best length found, with its spot: 0 if nothing was better. `known` is that at 1."""
    tried = {0.0: (merit(start), start)}
    if known is not None:
        tried[1.0] = merit(known), known
    while len(tried) <= _MOST_TRIALS * field.batch:
        length = _next_length(sorted((at, m) for at, (m, _) in tried.items()), slope, longest)
        if length is None or length in tried:
            break
        lengths = _ladder(length, longest, field.batch)
        points = field.frame.clip(start.point + lengths[:, None] * direction)
        if any((points[0] == spot.point).all() for _, spot in tried.values()):
            break
        found = yield points
        for row, length in enumerate(lengths.tolist()):
            tried[length] = merit(spot := found.spot(row)), spot
    best = min(tried, key=lambda length: (tried[length][0], length))
    return best, tried[best][1]


def _ladder(length: float, longest: float, count: int) -> Vector:
    """Give spare workers lengths to both sides of the one that is wanted."""
    if count == 1:
        return np.array([length])
    powers = np.arange(2 * count + 1)
    lengths = length * 8.0 ** (np.where(powers % 2, -1, 1) * ((powers + 1) // 2) / count**0.8)
    return lengths[lengths <= longest][:count]


def _next_length(tried: list[tuple[float, float]], slope: float, longest: float) -> float | None:
    """Go to the vertex of a parabola, unless that promises little more than has been gained."""
    if len(tried) == 1:
        return 1.0
    at = min(range(len(tried)), key=lambda index: tried[index][1])
    (best, least), first = tried[at], tried[0][1]
    if at == 0:
        length, merit = tried[1]
        if not isfinite(merit):
            return length * (0.7 if len(tried) == 2 else 0.2)  # often only a bound has no value
        bend = merit - first - slope * length
        vertex = -slope * length / (2 * bend) if bend > 0 else 0.5
        return length * min(max(vertex, 0.02), 0.5)
    if longest <= 1:
        return None
    is_last = at == len(tried) - 1
    if len(tried) == 2 or (at == 1 and tried[2][0] > 8 * best):
        bend = (least - first - slope * best) / best / best
        tilt = slope + 2 * bend * best
    else:
        (a, fa), (b, fb), (c, fc) = tried[at - 2 : at + 1] if is_last else tried[at - 1 : at + 2]
        bend = ((fc - fb) / (c - b) - (fb - fa) / (b - a)) / (c - a)
        tilt = (fb - fa) / (b - a) + bend * (2 * best - a - b)
    if not isfinite(bend):
        return None
    vertex = best - tilt / (2 * bend) if bend > 0 else inf
    vertex = min(vertex, longest, 10 * best if is_last else (best + tried[at + 1][0]) / 2)
    move = vertex - best
    return (
        vertex
        if vertex > 0 and -move * (tilt + bend * move) > _WORTH_A_TRIAL * (first - least)
        else None
    )

"""Searches along the axes, which see a function's large shape, and solve a sum of parts."""

from bisect import bisect
from dataclasses import dataclass
from math import inf

import numpy as np

from gyrelab.algorithms.operators.differential import Indices
from gyrelab.algorithms.portfolio.field import MOST_COORDINATES, Field, Spot, Stage, visit
from gyrelab.algorithms.portfolio.line import along
from gyrelab.base.arrays import EPSILON, Vector

_REACH = 0.2  # of a survey, as a share of the region
_TURNS = 4  # along an axis, of which one at least explores
_PATIENCE = 60  # rounds of a scan without a gain


@dataclass(frozen=True)
class Survey:
    spot: Spot
    curvature: Vector


def probe(centre: Vector, axes: Indices, places: Vector) -> Stage[Vector]:
    """Give the scores of points that each differ from the centre in one coordinate."""
    scores, size = [], max(1, MOST_COORDINATES // len(centre))
    for first in range(0, len(axes), size):
        part = slice(first, first + size)
        points = centre[None].repeat(len(axes[part]), axis=0)
        points[np.arange(len(points)), axes[part]] = places[part]
        scores.append((yield points).scores)
    return np.concatenate(scores)


def survey(field: Field, centre: Spot) -> Stage[Survey]:
    """Fit a parabola to each real axis, through points far apart, and go to all their vertices."""
    frame, (low, high) = field.frame, field.region()
    axes = np.flatnonzero(~frame.is_choice)
    x, low, high = centre.point[axes], low[axes], high[axes]
    reach = _REACH * (high - low)
    left = np.where(x - reach < low, x + 2 * reach, x - reach).clip(low, high)
    right = np.where(x + reach > high, x - 2 * reach, x + reach).clip(low, high)
    sides = np.array([centre.point] * 2)
    sides[:, axes] = left, right
    left, right = frame.snap(sides)[:, axes]
    scores = yield from probe(centre.point, np.tile(axes, 2), np.append(left, right))
    to_left, to_right = np.split((scores - centre.score) / np.append(left - x, right - x), 2)
    bend = (to_right - to_left) / (right - left)
    tilt = to_right - bend * (right - x)
    is_fitted = np.isfinite(bend) & np.isfinite(tilt)
    vertex = np.where(bend > 0, x - tilt / (2 * bend), x - np.sign(tilt) * (high - low))
    direction = np.zeros(field.n)
    direction[axes] = np.where(is_fitted, vertex.clip(low, high) - x, 0)
    curvature = np.zeros(field.n)
    curvature[axes] = np.where(is_fitted, 2 * bend, 0)
    if direction.any():
        p = direction[axes]
        slope = float(np.where(is_fitted, tilt, 0) @ p)
        if slope < 0:
            yield from along(field, centre, direction, slope, lambda spot: spot.score, 4)
    return Survey(field.best, curvature[frame.reals])


class _Profile:
    """What is known of the function along one axis, as the excess over its least value there."""

    def __init__(self, low: float, high: float, place: float):
        self.places, self.excess = [place], [0.0]
        self._due = [end for end in (low, high) if abs(end - place) > 1e-9 * (high - low)]
        self._finest = 1e-13 * (high - low) + 4 * EPSILON * abs(place)
        self._turn = 0

    @property
    def best(self) -> float:
        return self.places[self.excess.index(0.0)]

    def add(self, place: float, excess: float) -> None:
        at = bisect(self.places, place)
        self.places.insert(at, place)
        self.excess.insert(at, excess if excess == excess else inf)
        if excess < 0:
            self.excess = [each - excess for each in self.excess]

    def propose(self, noise: float) -> float:
        """Brent-STEP (Baudiš and Pošík, 2015): a promising vertex, or else the easiest gap."""
        if self._due:
            return self._due.pop()
        self._turn += 1
        x, f = np.array(self.places), np.minimum(self.excess, 1e150)
        widths = x[1:] - x[:-1]
        slopes = (f[1:] - f[:-1]) / widths
        if self._turn % _TURNS and len(x) > 2:
            bends = (slopes[1:] - slopes[:-1]) / (x[2:] - x[:-2])
            moves = -(slopes[:-1] + bends * widths[:-1]) / (2 * bends)
            is_valley = (slopes[:-1] < 0) & (slopes[1:] > 0) & (np.abs(moves) > self._finest)
            floors = np.where(is_valley, f[1:-1] - bends * moves**2, inf)
            if floors[at := floors.argmin()] < -noise:
                return float(x[at + 1] + moves[at])
        # STEP (Langerman, Seront and Bersini, 1994): the least curvature that hides a better value.
        roots = np.sqrt(f + max(noise, 0.005 * float(np.median(f))))
        at = ((roots[1:] + roots[:-1]) / widths).argmin()
        return float(x[at] + widths[at] / 2)


def is_sum_of_parts(field: Field) -> Stage[bool]:
    """Say whether changes of two halves of the variables add up, in two random divisions."""
    best = field.best
    for _ in range(2):
        far = field.sample(1)[0]
        is_first = field.rng.permutation(field.n) < field.n // 2
        halves = np.where([is_first, ~is_first], far, best.point)
        one, other, both = (yield np.array([*halves, far])).scores - best.score
        if not abs(one + other - both) < 1e-6 * (abs(one) + abs(other)):
            return False
    return True


def scan(field: Field, evaluations: float) -> Stage[None]:
    """Search each real axis from end to end, for as long as their gains add up."""
    axes, (low, high), base = field.frame.reals, field.region(), field.best
    profiles = [_Profile(low[axis], high[axis], base.point[axis]) for axis in axes]
    until, idle = field.spent + evaluations, 0
    while field.spent < until and idle < _PATIENCE:
        noise = 100 * EPSILON * abs(base.score)
        places = np.array([profile.propose(noise) for profile in profiles])
        changes = (yield from probe(base.point, axes, places)) - base.score
        for profile, place, change in zip(profiles, places.tolist(), changes.tolist(), strict=True):
            if place not in profile.places:
                profile.add(place, change)
        gain = -float(changes[changes < 0].sum())
        idle = 0 if gain > 100 * noise else idle + 1
        if gain:
            point = base.point.copy()
            point[axes] = [profile.best for profile in profiles]
            former, base = base, (yield from visit(point))
            if not former.score - base.score > gain / 2 - 10 * noise:
                return

"""Gradients by differences, with steps that suit the precision of the values."""

import numpy as np

from gyrelab.algorithms.operators.differential import Indices
from gyrelab.algorithms.portfolio.field import Field, Spot, Stage
from gyrelab.base.arrays import EPSILON, Points, Vector

_FINE, _COARSEST = 1e-8, 0.01  # steps, as shares of a variable's size
_GROWTH = 100
_CLEAR, _HOPELESS = 1e-3, 0.1  # ratios of noise to the change over a step
# At even spaces, values that are rounded for print would often lie exactly on a line.
_PLACES = np.array([0, 0.7**0.5, 3.3**0.5, 3])
_WEIGHTS = 6 / (_PLACES[:, None] - _PLACES + np.eye(4)).prod(axis=1)  # of the third difference


class Slopes:
    """Of the value and the margins, along the real variables."""

    def __init__(self, field: Field):
        self._field, self._axes = field, field.frame.reals
        self._is_open = field.frame.is_open[self._axes]
        self._lower, self._upper = field.frame.lower[self._axes], field.frame.upper[self._axes]
        self._coarseness = 1.0
        self._growth = np.ones(len(self._axes))  # for a variable that showed no effect
        self._is_central = field.batch >= 2 * len(self._axes)  # which then takes no longer

    def sizes(self, at: Spot) -> Vector:
        """Give the distance over which each variable can be expected to matter."""
        sizes = np.maximum(np.abs(at.point[self._axes]), self._growth)
        return np.where(self._is_open, sizes, 1.0)

    def calibrate(self, at: Spot) -> Stage[bool]:
        """Lengthen the steps until they rise above noise and rounding. Say whether any do.

        The third difference of four points in a row is all noise (Moré and Wild, 2011).
        """
        x, here = at.point[self._axes], _readings(at)
        inward = np.where(x - self._lower < self._upper - x, 1, -1)
        line = np.zeros(len(at.point))
        line[self._axes] = inward * self._field.rng.uniform(0.2, 1, len(x)) * self.sizes(at)
        while True:
            step = np.maximum(
                _FINE * self._coarseness * np.abs(line), 1e3 * EPSILON * np.abs(at.point)
            )
            points = at.point + np.outer(_PLACES[1:], np.sign(line) * step)
            first, second, third = (
                yield from self._read(at, self._field.frame.clip(points))
            ) - here
            if not np.isfinite(third[0]):  # beside a region without values
                return True
            noise = np.abs(_WEIGHTS[1:] @ [first, second, third]) - 300 * EPSILON * np.abs(here)
            ratio = float(np.where(noise > 0, noise / np.abs(third), 0).max())
            is_blind = third[0] == 0 and not (len(at.margins) and third[1:].any())
            if (ratio < _CLEAR and not is_blind) or _FINE * self._coarseness >= _COARSEST:
                return ratio < _HOPELESS
            self._coarseness *= _GROWTH
            self._is_central = True

    def measure_first(self, at: Spot) -> Stage[Points]:
        """Try longer steps where one shows nothing, as in an open range that is far too small."""
        slopes = yield from self.measure(at, None)
        room = np.where(self._is_open, np.minimum(self._upper - self._lower, 1e20), 1)
        while True:
            steps = self._steps(at, None)
            is_blind = np.abs(slopes) * steps[:, None] <= 30 * EPSILON * np.abs(_readings(at))
            rows = np.flatnonzero(is_blind.all(axis=1) & (_GROWTH * steps <= 10 * _COARSEST * room))
            if not len(rows) or (
                slopes.any() and not self._is_open[rows].any() and self._coarseness == 1
            ):
                return slopes
            self._growth[rows] *= _GROWTH
            slopes[rows] = yield from self._differences(at, rows, self._steps(at, None)[rows])

    def measure(self, at: Spot, curvature: Vector | None) -> Stage[Points]:
        """Give a row an axis: the slope of the value, and then those of the margins."""
        rows = np.arange(len(self._axes))
        return (yield from self._differences(at, rows, self._steps(at, curvature)))

    def sharpen(self) -> bool:
        """Pay more for truer slopes. Say whether that is a change of method."""
        was_central, self._is_central = self._is_central, True
        if self._coarseness > 1 and _FINE * self._coarseness < _COARSEST:
            self._coarseness *= 10
        return not was_central

    def _steps(self, at: Spot, curvature: Vector | None) -> Vector:
        x = np.abs(at.point[self._axes])
        sizes = np.where(self._is_open, np.maximum(x, self._growth), self._growth)
        steps = _FINE * self._coarseness * sizes
        if self._is_central:
            steps *= 3
        elif curvature is not None and not len(at.margins):
            # Where the error from rounding equals that from the curvature.
            steps = np.sqrt(EPSILON * abs(at.value) / curvature).clip(1e-4 * steps, steps)
        return np.maximum(steps, 1e3 * EPSILON * x)

    def _differences(self, at: Spot, rows: Indices, steps: Vector) -> Stage[Points]:
        x, low, high = at.point[self._axes[rows]], self._lower[rows], self._upper[rows]
        ahead = np.where(x + steps <= high, x + steps, np.maximum(x - steps, low))
        behind = (2 * x - ahead).clip(low, high)
        here = _readings(at)
        if self._is_central:
            both = yield from self._probe(at, np.tile(rows, 2), np.append(ahead, behind))
            first, second = np.split(both, 2)
        else:
            first = yield from self._probe(at, rows, ahead)
            second = np.full_like(first, np.nan)
            if len(failed := np.flatnonzero(~np.isfinite(first).all(axis=1))):
                second[failed] = yield from self._probe(at, rows[failed], behind[failed])
        has_first, has_second = np.isfinite(first), np.isfinite(second)
        rise = np.where(has_first, first, here) - np.where(has_second, second, here)
        run = has_first * (ahead - x)[:, None] - has_second * (behind - x)[:, None]
        return np.where((run != 0) & np.isfinite(rise), rise / run, 0.0)

    def _probe(self, at: Spot, rows: Indices, places: Vector) -> Stage[Points]:
        points = at.point[None].repeat(len(rows), axis=0)
        points[np.arange(len(rows)), self._axes[rows]] = places
        return (yield from self._read(at, points))

    def _read(self, at: Spot, points: Points) -> Stage[Points]:
        found = yield points
        if found.margins.shape[1] != len(at.margins):
            return np.full((len(points), 1 + len(at.margins)), np.nan)
        return np.concatenate([found.values[:, None], found.margins], axis=1)


def _readings(spot: Spot) -> Vector:
    return np.concatenate([[spot.value], spot.margins])

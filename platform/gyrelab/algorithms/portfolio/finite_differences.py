"""Gradients by differences, with steps that suit the precision of the values."""

import numpy as np

from gyrelab.algorithms.operators.differential import Indices
from gyrelab.algorithms.portfolio.state import EvaluatedPoint, SearchState, Stage
from gyrelab.base.arrays import EPSILON, Points, Vector

_STEP, _MAX_STEP = 1e-8, 0.01  # steps, as shares of a variable's size
_GROWTH = 100
_LOW_NOISE, _HIGH_NOISE = 1e-3, 0.1  # ratios of noise to the change over a step
# At even spaces, values that are rounded for print would often lie exactly on a line.
_NODES = np.array([0, 0.7**0.5, 3.3**0.5, 3])
_WEIGHTS = 6 / (_NODES[:, None] - _NODES + np.eye(4)).prod(axis=1)  # of the third difference


class FiniteDifferences:
    """Of the value and the margins, along the real variables."""

    def __init__(self, state: SearchState):
        self._state, self._axes = state, state.scaling.continuous
        self._is_unbounded = state.scaling.is_unbounded[self._axes]
        self._lower, self._upper = state.scaling.lower[self._axes], state.scaling.upper[self._axes]
        self._step_factor = 1.0
        self._growth = np.ones(len(self._axes))  # for a variable that showed no effect
        self._is_central = state.batch_size >= 2 * len(self._axes)  # which then takes no longer

    def sizes(self, at: EvaluatedPoint) -> Vector:
        """Give the distance over which each variable can be expected to matter."""
        sizes = np.maximum(np.abs(at.point[self._axes]), self._growth)
        return np.where(self._is_unbounded, sizes, 1.0)

    def calibrate(self, at: EvaluatedPoint) -> Stage[bool]:
        """Lengthen the steps until they rise above noise and rounding. Say whether any do.

        The third difference of four points in a row is all noise (Moré and Wild, 2011).
        """
        x, here = at.point[self._axes], _outputs(at)
        inward = np.where(x - self._lower < self._upper - x, 1, -1)
        line = np.zeros(len(at.point))
        line[self._axes] = inward * self._state.rng.uniform(0.2, 1, len(x)) * self.sizes(at)
        while True:
            step = np.maximum(
                _STEP * self._step_factor * np.abs(line), 1e3 * EPSILON * np.abs(at.point)
            )
            points = at.point + np.outer(_NODES[1:], np.sign(line) * step)
            first, second, third = (
                yield from self._evaluate(at, self._state.scaling.clip(points))
            ) - here
            if not np.isfinite(third[0]):  # beside a region without values
                return True
            noise = np.abs(_WEIGHTS[1:] @ [first, second, third]) - 300 * EPSILON * np.abs(here)
            ratio = float(np.where(noise > 0, noise / np.abs(third), 0).max())
            shows_no_change = third[0] == 0 and not (len(at.margins) and third[1:].any())
            if (
                ratio < _LOW_NOISE and not shows_no_change
            ) or _STEP * self._step_factor >= _MAX_STEP:
                return ratio < _HIGH_NOISE
            self._step_factor *= _GROWTH
            self._is_central = True

    def first_derivatives(self, at: EvaluatedPoint) -> Stage[Points]:
        """Try longer steps where one shows nothing, as in an open range that is far too small."""
        derivatives = yield from self.derivatives(at, None)
        widths = np.where(self._is_unbounded, np.minimum(self._upper - self._lower, 1e20), 1)
        while True:
            steps = self._steps(at, None)
            shows_no_change = np.abs(derivatives) * steps[:, None] <= 30 * EPSILON * np.abs(
                _outputs(at)
            )
            rows = np.flatnonzero(
                shows_no_change.all(axis=1) & (_GROWTH * steps <= 10 * _MAX_STEP * widths)
            )
            if not len(rows) or (
                derivatives.any() and not self._is_unbounded[rows].any() and self._step_factor == 1
            ):
                return derivatives
            self._growth[rows] *= _GROWTH
            derivatives[rows] = yield from self._differences(at, rows, self._steps(at, None)[rows])

    def derivatives(self, at: EvaluatedPoint, curvature: Vector | None) -> Stage[Points]:
        """Give a row an axis: the slope of the value, and then those of the margins."""
        rows = np.arange(len(self._axes))
        return (yield from self._differences(at, rows, self._steps(at, curvature)))

    def increase_accuracy(self) -> bool:
        """Pay more for truer slopes. Say whether that is a change of method."""
        was_central, self._is_central = self._is_central, True
        if self._step_factor > 1 and _STEP * self._step_factor < _MAX_STEP:
            self._step_factor *= 10
        return not was_central

    def _steps(self, at: EvaluatedPoint, curvature: Vector | None) -> Vector:
        x = np.abs(at.point[self._axes])
        sizes = np.where(self._is_unbounded, np.maximum(x, self._growth), self._growth)
        steps = _STEP * self._step_factor * sizes
        if self._is_central:
            steps *= 3
        elif curvature is not None and not len(at.margins):
            # Where the error from rounding equals that from the curvature.
            steps = np.sqrt(EPSILON * abs(at.value) / curvature).clip(1e-4 * steps, steps)
        return np.maximum(steps, 1e3 * EPSILON * x)

    def _differences(self, at: EvaluatedPoint, rows: Indices, steps: Vector) -> Stage[Points]:
        x, low, high = at.point[self._axes[rows]], self._lower[rows], self._upper[rows]
        forward = np.where(x + steps <= high, x + steps, np.maximum(x - steps, low))
        backward = (2 * x - forward).clip(low, high)
        here = _outputs(at)
        if self._is_central:
            both = yield from self._evaluate_along_axes(
                at, np.tile(rows, 2), np.append(forward, backward)
            )
            first, second = np.split(both, 2)
        else:
            first = yield from self._evaluate_along_axes(at, rows, forward)
            second = np.full_like(first, np.nan)
            if len(failed := np.flatnonzero(~np.isfinite(first).all(axis=1))):
                second[failed] = yield from self._evaluate_along_axes(
                    at, rows[failed], backward[failed]
                )
        has_first, has_second = np.isfinite(first), np.isfinite(second)
        rise = np.where(has_first, first, here) - np.where(has_second, second, here)
        run = has_first * (forward - x)[:, None] - has_second * (backward - x)[:, None]
        return np.where((run != 0) & np.isfinite(rise), rise / run, 0.0)

    def _evaluate_along_axes(
        self, at: EvaluatedPoint, rows: Indices, positions: Vector
    ) -> Stage[Points]:
        points = at.point[None].repeat(len(rows), axis=0)
        points[np.arange(len(rows)), self._axes[rows]] = positions
        return (yield from self._evaluate(at, points))

    def _evaluate(self, at: EvaluatedPoint, points: Points) -> Stage[Points]:
        evaluated = yield points
        if evaluated.margins.shape[1] != len(at.margins):
            return np.full((len(points), 1 + len(at.margins)), np.nan)
        return np.concatenate([evaluated.values[:, None], evaluated.margins], axis=1)


def _outputs(current: EvaluatedPoint) -> Vector:
    return np.concatenate([[current.value], current.margins])

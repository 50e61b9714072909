"""A quasi-Newton descent in the real variables; with constraints, SQP (Powell, 1978)."""

from collections import deque
from dataclasses import dataclass
from math import inf, isfinite, sqrt

import numpy as np

from gyrelab.algorithms.portfolio.finite_differences import FiniteDifferences
from gyrelab.algorithms.portfolio.line_search import line_search
from gyrelab.algorithms.portfolio.quadratic_program import QuadraticProgram, Step
from gyrelab.algorithms.portfolio.state import EvaluatedPoint, SearchState, Stage, evaluate_point
from gyrelab.base.arrays import EPSILON, Points, Vector

_MAX_VARIABLES = 2_000  # its matrices are dense
_MAX_STALLS = 2  # steps without a gain, each followed by truer slopes or a fresh Hessian
_MIN_BUDGET_FOR_RUGGED = 30  # evaluations a variable, with which a population does better on them
_TRUST_RADIUS = 0.25  # of a variable's size
_SHORT_STEP = 0.1  # the share of a step
_BACKOFF = 1e-11  # how far within a limit it aims, since rounding must not put it outside


@dataclass(frozen=True)
class LocalResult:
    best: EvaluatedPoint
    has_converged: bool
    hessian: Points | None = None  # if there were steps enough to learn it
    recent_distance: float = 0.0  # the way covered by the last steps


def run_sqp(
    state: SearchState,
    start: EvaluatedPoint,
    iterations: int,
    first_step: float,
    *,
    curvature: Vector | None = None,
    incumbent: float = inf,
) -> Stage[LocalResult]:
    """Go down from a spot. It gives up once it can no longer hope to beat the score `incumbent`.

    `curvature` is that along the axes, on a large scale. Its sum bounds the curvature of a bowl in
    any direction, so steps that meet more are on ripples, and the descent leaves those to others.
    """
    is_known = isfinite(start.value) and not np.isnan(start.margins).any()
    if state.is_noisy or not is_known or not 0 < len(state.scaling.continuous) <= _MAX_VARIABLES:
        return LocalResult(start, False)
    sqp = _Sqp(state, start, first_step)
    has_converged = yield from sqp.run(iterations, curvature, incumbent)
    yield from sqp.restore_feasibility()
    return sqp.result(has_converged)


class _Sqp:
    def __init__(self, state: SearchState, start: EvaluatedPoint, first_step: float):
        self._state, self._axes, self._first_step = state, state.scaling.continuous, first_step
        self._current = self._best = start
        self._differences = FiniteDifferences(state)
        self._penalties = np.zeros(len(start.margins))
        self._scale = 1.0  # of the values, so that their squares neither overflow nor vanish
        self._gradient = np.zeros(len(self._axes))
        self._jacobian = np.zeros((len(start.margins), len(self._axes)))
        self._hessian = np.empty((0, 0))
        self._first_hessian: Points | None = None  # the Hessian before its first reset
        self._path = deque([start.point], maxlen=state.n)
        self._decreases: list[float] = []
        self._rugged_steps = 0

    def result(self, has_converged: bool) -> LocalResult:
        if len(self._decreases) < 2 * self._state.n:
            return LocalResult(self._best, has_converged)
        hessian = self._hessian if self._first_hessian is None else self._first_hessian
        recent_distance = float(np.abs(self._path[0] - self._best.point).max())
        return LocalResult(self._best, has_converged, hessian, recent_distance)

    def run(self, iterations: int, curvature: Vector | None, incumbent: float) -> Stage[bool]:
        state, differences = self._state, self._differences
        if not (yield from differences.calibrate(self._current)):
            state.is_noisy = (
                yield from evaluate_point(self._current.point)
            ).value != self._current.value
            return False
        first = yield from differences.first_derivatives(self._current)
        if not first.any():
            return False
        self._scale = float(np.abs(first[:, 0]).max()) or 1.0
        self._set_derivatives(first)
        self._reset_hessian(curvature)
        stalls = short_steps = restarts = 0
        for _ in range(iterations):
            before, model = self._current, QuadraticProgram(self._hessian, self._gradient)
            step = (
                self._solve_subproblem(model, before.margins)
                if model.is_positive_definite
                else None
            )
            predicted, length = inf, 0.0
            if step is not None:
                needed = step.multipliers * 1.2
                self._penalties = np.maximum(needed, (self._penalties + needed) / 2)
                predicted = -self._merit_slope(step)
                floor = 4 * EPSILON * abs(self._merit(before))
                if predicted <= floor and before.is_feasible and predicted >= -floor:
                    return True
                if predicted > 0:
                    length = yield from self._take_step(model, step)
            short_steps = short_steps + 1 if len(before.margins) and 0 < length < _SHORT_STEP else 0
            if step is not None and short_steps == 3:
                short_steps, restarts = 0, restarts + 1
                if restarts > _MAX_STALLS:
                    return False
                yield from self._restart(step)
                continue
            self._decreases.append(
                decrease := (self._merit(before) - self._merit(self._current)) * self._scale
            )
            self._path.append(self._current.point)
            if self._cannot_beat(incumbent):
                return True
            has_stalled = decrease <= 4 * EPSILON * abs(before.value)
            if has_stalled:
                stalls += 1
                if stalls > _MAX_STALLS:
                    return predicted * self._scale <= 1e-11 * abs(before.value)
                self._first_hessian = (
                    self._hessian if self._first_hessian is None else self._first_hessian
                )
                if not differences.increase_accuracy() or step is None:
                    self._reset_hessian(None)
            former = self._lagrangian_gradient(step)
            self._set_derivatives(
                (
                    yield from differences.derivatives(
                        self._current, self._hessian.diagonal() * self._scale
                    )
                )
            )
            if length and not has_stalled:
                moved, change = (
                    self._current.point - before.point,
                    self._lagrangian_gradient(step) - former,
                )
                self._bfgs_update(moved, change, length)
                if curvature is not None and self._detects_ruggedness(moved, change, curvature):
                    state.is_rugged = True
                    return False
        return False

    def restore_feasibility(self) -> Stage[None]:
        """SQP comes at a curved limit from outside, so the last spot may just miss it."""
        for power in range(1, 6):
            if self._current.is_feasible or not self._is_nearly_feasible():
                return
            n = len(self._axes)
            step = self._solve_subproblem(
                QuadraticProgram(np.eye(n), np.zeros(n)), self._current.margins, 8.0**power
            )
            if step is None:
                return
            self._move((yield from evaluate_point(self._point_after(step))))

    def _restart(self, step: Step) -> Stage[None]:
        """Start afresh. Outside the limits, a worse point is a fair price for leaving a ledge."""
        if not self._is_nearly_feasible():
            beyond = yield from evaluate_point(self._point_after(step))
            self._move(beyond if self._merit(beyond) < inf else self._current)
        self._penalties[:] = 0
        self._set_derivatives((yield from self._differences.derivatives(self._current, None)))
        self._reset_hessian(None)

    def _detects_ruggedness(self, moved: Vector, change: Vector, curvature: Vector) -> bool:
        """Only the first steps count, since a descent ends at any kink that there is."""
        state = self._state
        if len(self._decreases) > 3 or state.remaining < _MIN_BUDGET_FOR_RUGGED * state.n:
            return False
        observed = np.linalg.norm(change) * self._scale / np.linalg.norm(moved)
        self._rugged_steps += bool(observed > np.abs(curvature).sum() > 0)
        return self._rugged_steps == 2

    def _cannot_beat(self, incumbent: float) -> bool:
        if len(self._decreases) < 3 or max(self._decreases[-3:]) >= 1e-3 * (
            self._current.value - incumbent
        ):
            return False
        return self._is_nearly_feasible()

    def _is_nearly_feasible(self, margins: Vector | None = None) -> bool:
        margins = self._current.margins if margins is None else margins
        return bool((margins >= -1e-3 * self._constraint_gradient_norms()).all())

    def _constraint_gradient_norms(self) -> Vector:
        """Of each constraint: what turns a distance into a margin."""
        lengths: Vector = np.sqrt(np.vecdot(self._jacobian, self._jacobian))
        return lengths

    def _set_derivatives(self, derivatives: Points) -> None:
        self._gradient, self._jacobian = derivatives[:, 0] / self._scale, derivatives[:, 1:].T

    def _reset_hessian(self, curvature: Vector | None) -> None:
        """Without measured curvatures, choose one for which a step has the length asked for."""
        sizes = self._differences.sizes(self._current)
        gradient_norm = float(np.linalg.norm(self._gradient * sizes)) or 1.0
        diagonal = gradient_norm / (self._first_step * sqrt(len(sizes))) / sizes**2
        if curvature is not None:
            diagonal = np.where(curvature > 0, curvature / self._scale, diagonal)
        self._hessian = np.diag(diagonal)

    def _solve_subproblem(
        self, model: QuadraticProgram, margins: Vector, backoff: float = 1.0
    ) -> Step | None:
        scaling, x = self._state.scaling, self._current.point[self._axes]
        if len(margins):
            offset = backoff * _BACKOFF * self._constraint_gradient_norms()
            margins = np.minimum(margins, 1e300) - offset
        low, high = scaling.lower[self._axes] - x, scaling.upper[self._axes] - x
        step = model.solve(low, high, self._jacobian, margins)
        if (
            step is None
            or not len(margins)
            or self._is_nearly_feasible(margins + self._jacobian @ step.direction)
        ):
            return step
        # No point of the box meets the linear limits. Their best compromise is a far corner, the
        # same from every start, so go only as far as the lines can be trusted.
        radius = _TRUST_RADIUS * self._differences.sizes(self._current)
        return model.solve(
            np.maximum(low, -radius), np.minimum(high, radius), self._jacobian, margins
        )

    def _merit(self, current: EvaluatedPoint) -> float:
        merit = current.value / self._scale
        if len(current.margins) != len(self._penalties):
            return inf
        if len(current.margins):
            merit -= float(self._penalties @ np.minimum(current.margins, 0))
        return merit if merit == merit else inf

    def _merit_slope(self, step: Step) -> float:
        slope, margins = float(self._gradient @ step.direction), self._current.margins
        if len(margins):
            then = np.minimum(margins + self._jacobian @ step.direction, 0)
            slope += float(self._penalties @ (np.minimum(margins, 0) - then))
        return slope

    def _lagrangian_gradient(self, step: Step | None) -> Vector:
        return self._gradient - (0 if step is None else step.multipliers @ self._jacobian)

    def _point_after(self, step: Step) -> Vector:
        point = self._current.point.copy()
        point[self._axes] += step.direction
        return self._state.scaling.clip(point)

    def _take_step(self, model: QuadraticProgram, step: Step) -> Stage[float]:
        at, slope, full, max_length = self._current, self._merit_slope(step), None, 1e6
        direction = np.zeros(len(at.point))
        direction[self._axes] = step.direction
        if step.multipliers.any():
            full, max_length = (yield from evaluate_point(self._point_after(step))), 1.0
            if self._merit(at) <= self._merit(full) < inf:
                # A curved limit can spoil a good step: correct it to second order.
                correction = self._solve_subproblem(
                    model, full.margins - self._jacobian @ step.direction
                )
                corrected = (
                    full
                    if correction is None
                    else (yield from evaluate_point(self._point_after(correction)))
                )
                if self._merit(corrected) < self._merit(at):
                    self._move(corrected)
                    return 1.0
        length, current = yield from line_search(
            self._state, at, direction, slope, self._merit, max_length, full
        )
        self._move(current)
        return length

    def _move(self, current: EvaluatedPoint) -> None:
        self._current = current
        self._best = current if current.score <= self._best.score else self._best

    def _bfgs_update(self, moved: Vector, y: Vector, length: float) -> None:
        """BFGS, with Powell's damping."""
        s = moved[self._axes]
        # BFGS soon raises a curvature that is too low, but is slow to lower one.
        if length > 1 and not len(self._penalties):
            self._hessian /= length**1.2
        if len(self._penalties) and length >= 1:
            self._hessian *= min(1, max(0.3, float(s @ y) / float(s @ self._hessian @ s)))
        bs = self._hessian @ s
        sbs, sy = float(s @ bs), float(s @ y)
        damping = 0.2 if len(self._penalties) or sy <= 0 else 0.001
        if sy < damping * sbs:
            theta = (1 - damping) * sbs / (sbs - sy)
            y, sy = theta * y + (1 - theta) * bs, damping * sbs
        if 0 < sy < inf and 0 < sbs < inf:
            y, bs = y / sqrt(sy), bs / sqrt(sbs)
            self._hessian += y[:, None] * y - bs[:, None] * bs

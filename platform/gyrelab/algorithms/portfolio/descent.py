"""A quasi-Newton descent in the real variables; with constraints, SQP (Powell, 1978)."""

from collections import deque
from dataclasses import dataclass
from math import inf, isfinite, sqrt

import numpy as np

from gyrelab.algorithms.portfolio.field import Field, Spot, Stage, visit
from gyrelab.algorithms.portfolio.line import along
from gyrelab.algorithms.portfolio.quadratic import Quadratic, Step
from gyrelab.algorithms.portfolio.slopes import Slopes
from gyrelab.base.arrays import EPSILON, Points, Vector

MOST_VARIABLES = 2_000  # its matrices are dense
_MOST_FAILURES = 2  # steps without a gain, each followed by truer slopes or a fresh Hessian
_LEAST_FOR_RIPPLES = 30  # evaluations a variable, with which a population does better on them
_TRUSTED = 0.25  # of a variable's size
_CRAWL = 0.1  # the share of a step
_INSIDE = 1e-11  # how far within a limit it aims, since rounding must not put it outside


@dataclass(frozen=True)
class Landing:
    spot: Spot
    has_converged: bool
    hessian: Points | None = None  # if there were steps enough to learn it
    stride: float = 0.0  # the way covered by the last steps


def descend(
    field: Field,
    start: Spot,
    iterations: int,
    first_step: float,
    *,
    curvature: Vector | None = None,
    rival: float = inf,
) -> Stage[Landing]:
    """Go down from a spot. It gives up once it can no longer hope to beat the score `rival`.

    `curvature` is that along the axes, on a large scale. Its sum bounds the curvature of a bowl in
    any direction, so steps that meet more are on ripples, and the descent leaves those to others.
    """
    is_known = isfinite(start.value) and not np.isnan(start.margins).any()
    if field.is_noisy or not is_known or not 0 < len(field.frame.reals) <= MOST_VARIABLES:
        return Landing(start, False)
    descent = _Descent(field, start, first_step)
    has_converged = yield from descent.run(iterations, curvature, rival)
    yield from descent.step_inside()
    return descent.landing(has_converged)


class _Descent:
    def __init__(self, field: Field, start: Spot, first_step: float):
        self._field, self._axes, self._first_step = field, field.frame.reals, first_step
        self._at = self._best = start
        self._slopes = Slopes(field)
        self._penalties = np.zeros(len(start.margins))
        self._scale = 1.0  # of the values, so that their squares neither overflow nor vanish
        self._gradient = np.zeros(len(self._axes))
        self._jacobian = np.zeros((len(start.margins), len(self._axes)))
        self._hessian = np.empty((0, 0))
        self._learned: Points | None = None  # the Hessian before its first reset
        self._path = deque([start.point], maxlen=field.n)
        self._gains: list[float] = []
        self._ripples = 0

    def landing(self, has_converged: bool) -> Landing:
        if len(self._gains) < 2 * self._field.n:
            return Landing(self._best, has_converged)
        hessian = self._hessian if self._learned is None else self._learned
        stride = float(np.abs(self._path[0] - self._best.point).max())
        return Landing(self._best, has_converged, hessian, stride)

    def run(self, iterations: int, curvature: Vector | None, rival: float) -> Stage[bool]:
        field, slopes = self._field, self._slopes
        if not (yield from slopes.calibrate(self._at)):
            field.is_noisy = (yield from visit(self._at.point)).value != self._at.value
            return False
        first = yield from slopes.measure_first(self._at)
        if not first.any():
            return False
        self._scale = float(np.abs(first[:, 0]).max()) or 1.0
        self._take(first)
        self._reset(curvature)
        failures = crawls = escapes = 0
        for _ in range(iterations):
            before, model = self._at, Quadratic(self._hessian, self._gradient)
            step = self._solve(model, before.margins) if model.is_sound else None
            promised, length = inf, 0.0
            if step is not None:
                needed = step.multipliers * 1.2
                self._penalties = np.maximum(needed, (self._penalties + needed) / 2)
                promised = -self._slope(step)
                floor = 4 * EPSILON * abs(self._merit(before))
                if promised <= floor and before.is_feasible and promised >= -floor:
                    return True
                if promised > 0:
                    length = yield from self._advance(model, step)
            crawls = crawls + 1 if len(before.margins) and 0 < length < _CRAWL else 0
            if step is not None and crawls == 3:
                crawls, escapes = 0, escapes + 1
                if escapes > _MOST_FAILURES:
                    return False
                yield from self._escape(step)
                continue
            self._gains.append(gain := (self._merit(before) - self._merit(self._at)) * self._scale)
            self._path.append(self._at.point)
            if self._is_hopeless(rival):
                return True
            is_stuck = gain <= 4 * EPSILON * abs(before.value)
            if is_stuck:
                failures += 1
                if failures > _MOST_FAILURES:
                    return promised * self._scale <= 1e-11 * abs(before.value)
                self._learned = self._hessian if self._learned is None else self._learned
                if not slopes.sharpen() or step is None:
                    self._reset(None)
            former = self._lagrangian(step)
            self._take(
                (yield from slopes.measure(self._at, self._hessian.diagonal() * self._scale))
            )
            if length and not is_stuck:
                moved, change = self._at.point - before.point, self._lagrangian(step) - former
                self._learn(moved, change, length)
                if curvature is not None and self._meets_ripples(moved, change, curvature):
                    field.is_rugged = True
                    return False
        return False

    def step_inside(self) -> Stage[None]:
        """SQP comes at a curved limit from outside, so the last spot may just miss it."""
        for power in range(1, 6):
            if self._at.is_feasible or not self._is_nearly_feasible():
                return
            n = len(self._axes)
            step = self._solve(Quadratic(np.eye(n), np.zeros(n)), self._at.margins, 8.0**power)
            if step is None:
                return
            self._move((yield from visit(self._after(step))))

    def _escape(self, step: Step) -> Stage[None]:
        """Start afresh. Outside the limits, a worse point is a fair price for leaving a ledge."""
        if not self._is_nearly_feasible():
            beyond = yield from visit(self._after(step))
            self._move(beyond if self._merit(beyond) < inf else self._at)
        self._penalties[:] = 0
        self._take((yield from self._slopes.measure(self._at, None)))
        self._reset(None)

    def _meets_ripples(self, moved: Vector, change: Vector, curvature: Vector) -> bool:
        """Only the first steps count, since a descent ends at any kink that there is."""
        field = self._field
        if len(self._gains) > 3 or field.left < _LEAST_FOR_RIPPLES * field.n:
            return False
        met = np.linalg.norm(change) * self._scale / np.linalg.norm(moved)
        self._ripples += bool(met > np.abs(curvature).sum() > 0)
        return self._ripples == 2

    def _is_hopeless(self, rival: float) -> bool:
        if len(self._gains) < 3 or max(self._gains[-3:]) >= 1e-3 * (self._at.value - rival):
            return False
        return self._is_nearly_feasible()

    def _is_nearly_feasible(self, margins: Vector | None = None) -> bool:
        margins = self._at.margins if margins is None else margins
        return bool((margins >= -1e-3 * self._steepness()).all())

    def _steepness(self) -> Vector:
        """Of each constraint: what turns a distance into a margin."""
        lengths: Vector = np.sqrt(np.vecdot(self._jacobian, self._jacobian))
        return lengths

    def _take(self, slopes: Points) -> None:
        self._gradient, self._jacobian = slopes[:, 0] / self._scale, slopes[:, 1:].T

    def _reset(self, curvature: Vector | None) -> None:
        """Without measured curvatures, choose one for which a step has the length asked for."""
        sizes = self._slopes.sizes(self._at)
        steepness = float(np.linalg.norm(self._gradient * sizes)) or 1.0
        diagonal = steepness / (self._first_step * sqrt(len(sizes))) / sizes**2
        if curvature is not None:
            diagonal = np.where(curvature > 0, curvature / self._scale, diagonal)
        self._hessian = np.diag(diagonal)

    def _solve(self, model: Quadratic, margins: Vector, inside: float = 1.0) -> Step | None:
        frame, x = self._field.frame, self._at.point[self._axes]
        if len(margins):
            room = inside * _INSIDE * self._steepness()
            margins = np.minimum(margins, 1e300) - room
        low, high = frame.lower[self._axes] - x, frame.upper[self._axes] - x
        step = model.solve(low, high, self._jacobian, margins)
        if (
            step is None
            or not len(margins)
            or self._is_nearly_feasible(margins + self._jacobian @ step.direction)
        ):
            return step
        # No point of the box meets the linear limits. Their best compromise is a far corner, the
        # same from every start, so go only as far as the lines can be trusted.
        reach = _TRUSTED * self._slopes.sizes(self._at)
        return model.solve(
            np.maximum(low, -reach), np.minimum(high, reach), self._jacobian, margins
        )

    def _merit(self, spot: Spot) -> float:
        merit = spot.value / self._scale
        if len(spot.margins) != len(self._penalties):
            return inf
        if len(spot.margins):
            merit -= float(self._penalties @ np.minimum(spot.margins, 0))
        return merit if merit == merit else inf

    def _slope(self, step: Step) -> float:
        slope, margins = float(self._gradient @ step.direction), self._at.margins
        if len(margins):
            then = np.minimum(margins + self._jacobian @ step.direction, 0)
            slope += float(self._penalties @ (np.minimum(margins, 0) - then))
        return slope

    def _lagrangian(self, step: Step | None) -> Vector:
        return self._gradient - (0 if step is None else step.multipliers @ self._jacobian)

    def _after(self, step: Step) -> Vector:
        point = self._at.point.copy()
        point[self._axes] += step.direction
        return self._field.frame.clip(point)

    def _advance(self, model: Quadratic, step: Step) -> Stage[float]:
        at, slope, full, longest = self._at, self._slope(step), None, 1e6
        direction = np.zeros(len(at.point))
        direction[self._axes] = step.direction
        if step.multipliers.any():
            full, longest = (yield from visit(self._after(step))), 1.0
            if self._merit(at) <= self._merit(full) < inf:
                # A curved limit can spoil a good step: correct it to second order.
                bent = self._solve(model, full.margins - self._jacobian @ step.direction)
                corrected = full if bent is None else (yield from visit(self._after(bent)))
                if self._merit(corrected) < self._merit(at):
                    self._move(corrected)
                    return 1.0
        length, spot = yield from along(
            self._field, at, direction, slope, self._merit, longest, full
        )
        self._move(spot)
        return length

    def _move(self, spot: Spot) -> None:
        self._at = spot
        self._best = spot if spot.score <= self._best.score else self._best

    def _learn(self, moved: Vector, y: Vector, length: float) -> None:
        """BFGS, with Powell's damping."""
        s = moved[self._axes]
        # BFGS soon raises a curvature that is too low, but is slow to lower one.
        if length > 1 and not len(self._penalties):
            self._hessian /= length**1.2
        if len(self._penalties) and length >= 1:
            self._hessian *= min(1, max(0.3, float(s @ y) / float(s @ self._hessian @ s)))
        bs = self._hessian @ s
        sbs, sy = float(s @ bs), float(s @ y)
        damp = 0.2 if len(self._penalties) or sy <= 0 else 0.001
        if sy < damp * sbs:
            theta = (1 - damp) * sbs / (sbs - sy)
            y, sy = theta * y + (1 - theta) * bs, damp * sbs
        if 0 < sy < inf and 0 < sbs < inf:
            y, bs = y / sqrt(sy), bs / sqrt(sbs)
            self._hessian += y[:, None] * y - bs[:, None] * bs

"""Local search over whole numbers and choices, which a descent holds fixed."""

import numpy as np

from gyrelab.algorithms.portfolio.descent import descend
from gyrelab.algorithms.portfolio.field import Field, Spot, Stage, visit
from gyrelab.base.arrays import Points, Vector

_MOST_CHOICES = 16  # of one variable, tried at a time


def walk(field: Field, spot: Spot) -> Stage[Spot]:
    """Change one stepped variable at a time, in strides that double, until none helps."""
    frame, unchanged, turn = field.frame, 0, 0
    while unchanged < len(frame.wholes):
        axis, turn, unchanged = frame.wholes[turn % len(frame.wholes)], turn + 1, unchanged + 1
        moves = _moves(field, spot.point, axis)
        while len(points := _moved(field, spot.point, axis, moves)):
            found = yield points
            if not found.scores.min() < spot.score:
                break
            former, spot, unchanged = spot, found.best(), int(frame.is_choice[axis])
            if frame.is_choice[axis]:
                break
            moves = 2 * np.abs(moves[:1]) * np.sign(spot.point[axis] - former.point[axis])
    return spot


def hop(field: Field, spot: Spot, evaluations: float, first_step: float) -> Stage[Spot]:
    """Judge each neighbour only after the real variables have adapted to it.

    This is what frees a search from an integer to which the other variables have been fitted.
    """
    frame, until = field.frame, field.spent + evaluations
    each = 10 + len(frame.reals)
    has_moved = len(frame.reals) > 0
    while has_moved:
        has_moved = False
        for axis in sorted(frame.wholes.tolist(), key=lambda axis: not frame.is_choice[axis]):
            moves = _moves(field, spot.point, axis).tolist()
            while moves and field.spent < until:
                move = moves.pop()
                for point in _moved(field, spot.point, axis, np.array([move])):
                    start = yield from visit(point)
                    landing = yield from descend(field, start, each, first_step, rival=spot.score)
                    if landing.spot.score < spot.score:
                        spot, has_moved = landing.spot, True
                        is_choice = frame.is_choice[axis]
                        moves = [m - move for m in moves] if is_choice else [2 * move]
    return spot


def _moves(field: Field, point: Vector, axis: int) -> Vector:
    frame = field.frame
    if not frame.is_choice[axis]:
        return np.array([1.0, -1.0])
    count = int(frame.levels()[axis])
    moves = np.arange(count) - np.rint(point[axis] / frame.cells(point)[axis])
    return field.rng.permutation(moves[moves != 0])[:_MOST_CHOICES]


def _moved(field: Field, point: Vector, axis: int, moves: Vector) -> Points:
    """Leave out the moves that a bound stops."""
    by = np.zeros((1 + len(moves), field.n))
    by[1:, axis] = moves
    points = field.frame.snap(point[None], by)
    return points[1:][points[1:, axis] != points[0, axis]]

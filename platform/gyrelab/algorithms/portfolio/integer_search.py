"""Local search over whole numbers and choices, which a descent holds fixed."""

import numpy as np

from gyrelab.algorithms.portfolio.sqp import run_sqp
from gyrelab.algorithms.portfolio.state import EvaluatedPoint, SearchState, Stage, evaluate_point
from gyrelab.base.arrays import Points, Vector

_MAX_CHOICES = 16  # of one variable, tried at a time


def integer_coordinate_search(state: SearchState, current: EvaluatedPoint) -> Stage[EvaluatedPoint]:
    """Change one stepped variable at a time, in strides that double, until none helps."""
    scaling, unchanged, count = state.scaling, 0, 0
    while unchanged < len(scaling.discrete):
        axis, count, unchanged = (
            scaling.discrete[count % len(scaling.discrete)],
            count + 1,
            unchanged + 1,
        )
        moves = _moves(state, current.point, axis)
        while len(points := _moved(state, current.point, axis, moves)):
            evaluated = yield points
            if not evaluated.scores.min() < current.score:
                break
            former, current, unchanged = current, evaluated.best(), int(scaling.is_choice[axis])
            if scaling.is_choice[axis]:
                break
            moves = 2 * np.abs(moves[:1]) * np.sign(current.point[axis] - former.point[axis])
    return current


def reoptimise_neighbours(
    state: SearchState, current: EvaluatedPoint, evaluations: float, first_step: float
) -> Stage[EvaluatedPoint]:
    """Judge each neighbour only after the real variables have adapted to it.

    This is what frees a search from an integer to which the other variables have been fitted.
    """
    scaling, until = state.scaling, state.spent + evaluations
    iterations = 10 + len(scaling.continuous)
    has_moved = len(scaling.continuous) > 0
    while has_moved:
        has_moved = False
        for axis in sorted(scaling.discrete.tolist(), key=lambda axis: not scaling.is_choice[axis]):
            moves = _moves(state, current.point, axis).tolist()
            while moves and state.spent < until:
                move = moves.pop()
                for point in _moved(state, current.point, axis, np.array([move])):
                    start = yield from evaluate_point(point)
                    result = yield from run_sqp(
                        state, start, iterations, first_step, incumbent=current.score
                    )
                    if result.best.score < current.score:
                        current, has_moved = result.best, True
                        is_choice = scaling.is_choice[axis]
                        moves = [m - move for m in moves] if is_choice else [2 * move]
    return current


def _moves(state: SearchState, point: Vector, axis: int) -> Vector:
    scaling = state.scaling
    if not scaling.is_choice[axis]:
        return np.array([1.0, -1.0])
    count = int(scaling.levels()[axis])
    moves = np.arange(count) - np.rint(point[axis] / scaling.step_lengths(point)[axis])
    return state.rng.permutation(moves[moves != 0])[:_MAX_CHOICES]


def _moved(state: SearchState, point: Vector, axis: int, moves: Vector) -> Points:
    """Leave out the moves that a bound stops."""
    by = np.zeros((1 + len(moves), state.n))
    by[1:, axis] = moves
    points = state.scaling.round_discrete(point[None], by)
    return points[1:][points[1:, axis] != points[0, axis]]

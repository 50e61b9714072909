"""Shift a problem's optimum, and rotate the problem about it."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from gyrelab.base.arrays import Points, Values, Vector
from gyrelab.base.streams import stream
from gyrelab.problems.problem import Problem
from gyrelab.problems.rotation import random_rotation

MOVES_REVISION = 1  # raise it when a seed gives another shift or rotation
SHIFT_MODES = ("coordinate", "diagonal")
MAX_SHIFT = 0.5


def moved(problem: Problem, shift: float, shift_mode: str, rotate: bool, seed: int) -> Problem:
    """Give f(R(x − m) + x*) on the same box: its minimiser is m, where that of f is x*."""
    origin, function = problem.minimizer, problem.function
    if origin is None or not (shift or rotate):
        return problem
    key = problem.name, problem.dimension, seed
    minimizer = origin
    if shift:
        minimizer = _draw_minimizer(problem, origin, shift, shift_mode, stream("shift", *key))
    rotation = random_rotation(problem.dimension, stream("rotation", *key)) if rotate else None
    at_zero = not origin.any()

    def moved_function(points: Points) -> Values:
        # Adding x* in a step of its own makes m land on it exactly.
        offsets = points - minimizer
        if rotation:
            offsets = rotation(offsets)
        if not at_zero:
            offsets += origin
        return function(offsets)

    return replace(problem, function=moved_function, minimizer=minimizer.copy())


def _draw_minimizer(
    problem: Problem, origin: Vector, shift: float, mode: str, rng: Generator
) -> Vector:
    """Draw uniformly among the shifts of at most `shift` widths that stay inside the box."""
    width = problem.upper - problem.lower
    least = np.maximum(-shift, (problem.lower - origin) / width)
    most = np.minimum(shift, (problem.upper - origin) / width)
    share = rng.uniform(least.max(), most.min()) if mode == "diagonal" else rng.uniform(least, most)
    return np.clip(origin + share * width, problem.lower, problem.upper)

"""Fill in an algorithm's `ProblemInfo`, and give it the space that it searches."""

from collections.abc import Sequence
from math import nan

import numpy as np

from gyrelab.algorithms import Algorithm, ProblemInfo
from gyrelab.algorithms.base import uses_original_units
from gyrelab.base.arrays import Points
from gyrelab.base.errors import InputError
from gyrelab.problems.evaluation import Evaluation
from gyrelab.problems.own.variables import Variables
from gyrelab.problems.problem import Space


def describe_problem(space: Space, original_units: bool, noisy: bool, workers: int) -> ProblemInfo:
    problem = ProblemInfo.continuous(space.dimension)
    problem.noisy, problem.workers = noisy, workers
    if isinstance(named := space.coding, Variables):
        problem.steps = named.is_whole / (1.0 if original_units else named.high - named.low + 1)
        problem.is_log[:] = [item.log for item in named.items]
        problem.is_choice[:] = [bool(item.choices) for item in named.items]
    elif space.steps is not None:
        problem.steps = space.steps.astype(float)
    return problem


def in_original_units(space: Space) -> Space:
    """Named variables lose their unit cube, in which huge bounds would leave few digits."""
    named = space.coding
    steps = named.is_whole.astype(float) if isinstance(named, Variables) else space.steps
    return Space(lower=space.lower, upper=space.upper, steps=steps)


def check_bounded(algorithm: Algorithm, space: Space, label: str = "") -> None:
    if uses_original_units(algorithm):
        return
    for index in np.flatnonzero(np.isinf(space.lower) | np.isinf(space.upper)):
        name = f"'{space.coding.names[index]}'" if isinstance(space.coding, Variables) else index
        raise InputError(
            f"{label or type(algorithm).__name__} needs finite bounds, and variable {name} has "
            f"[{space.lower[index]:g}, {space.upper[index]:g}]. Give finite ones, or use auto"
        )


class MarginTable:
    """Gives each side of each constraint a column of its own, in the order of their first sight."""

    def __init__(self) -> None:
        self._columns: dict[tuple[str, int], None] = {}

    def of(self, evaluations: Sequence[Evaluation]) -> Points | None:
        rows = [
            {
                (label, side): number
                for label, margin in each.margins.items()
                for side, number in enumerate(each.sides.get(label, (margin,)))
            }
            for each in evaluations
        ]
        for row in rows:
            self._columns |= dict.fromkeys(row)
        table = [[row.get(column, nan) for column in self._columns] for row in rows]
        return np.array(table) if self._columns else None

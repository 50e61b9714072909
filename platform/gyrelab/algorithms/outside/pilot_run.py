"""Find how many generations spend a budget, where a library does not say what one costs.

A pilot run on a sphere tells. It has a whole schedule, so a shrinking population counts at its
mean, and it calls neither the user's objective nor the trial's random streams.
"""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from gyrelab.algorithms.outside.adapter import BudgetSpent, Task
from gyrelab.base.errors import AlgorithmError
from gyrelab.usercode.randomness import globals_restored, seed_globals

# Runs a task for so many generations, and calls its last argument before each.
Run = Callable[[Task, int, Callable[[], None]], None]

_GENERATIONS = 30
_MAX_EVALUATIONS = 20_000
_costs: dict[str, tuple[int, float]] = {}


def generations_for(task: Task, run: Run, name: str, options: Mapping[str, Any]) -> int:
    """A last generation that the budget cuts short counts."""
    key = json.dumps([name, options, task.dimension], sort_keys=True)
    if key not in _costs:
        _costs[key] = _measure(task, run)
    setup, cost = _costs[key]
    if not cost:
        raise AlgorithmError(f"{name} evaluates nothing after its first population")
    return max(1, ceil((task.budget - setup) / cost))


def _measure(task: Task, run: Run) -> tuple[int, float]:
    count, counts = 0, list[int]()
    optimum = np.linspace(-40, 60, task.dimension)

    def sphere(x: Any) -> Any:
        nonlocal count
        count += 1
        if count > _MAX_EVALUATIONS:
            raise BudgetSpent
        return np.square(x - optimum).sum()

    side = np.full(task.dimension, 100.0)
    pilot = replace(
        task, fun=sphere, lower=-side, upper=side, budget=_MAX_EVALUATIONS, seed=0, start=None
    )
    # An optimiser that fails here may not on the real problem, which will show its own error.
    with globals_restored(), suppress(BudgetSpent, Exception):
        seed_globals(0)
        run(
            replace(pilot, rng=np.random.default_rng(0)), _GENERATIONS, lambda: counts.append(count)
        )
        counts.append(count)
    if len(counts) < 2:
        return 0, max(count, 1)
    if len(counts) > _GENERATIONS and counts[-1] == counts[0]:
        return counts[0], 0
    return counts[0], max((counts[-1] - counts[0]) / (len(counts) - 1), 1)

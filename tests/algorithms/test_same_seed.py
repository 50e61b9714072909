"""Stored results of short runs, which tell a refactoring from a change of behaviour.

They are our own output, so they say that an algorithm is unchanged, not that it is right.
After a deliberate change, store them again: python tests/algorithms/test_same_seed.py
"""

import json
from pathlib import Path

import numpy as np
import pytest

from gyrelab.algorithms.registry import builtin_names, find_algorithm
from gyrelab.base.streams import stream
from gyrelab.problems.problem import Problem
from gyrelab.search.budget import Budget
from gyrelab.search.driver import drive

STORED = Path(__file__).with_name("same_seed.json")
# Other processors round differently, and a longer run would amplify that.
TOLERANCE = 1e-7
EVALUATIONS = 400
BOXES = {
    "cube": ([-5.0] * 4, [5.0] * 4),
    "unequal": ([-1.0, 0.5, -30.0, -2.0], [4.0, 3.0, 10.0, 7.0]),
}
# The signs of a full covariance matrix's eigenvectors depend on the build of LAPACK.
PARAMETERS = {"cmaes": {"diagonal_above": 0}}


def summarise(name, box):
    """Give the best value and point, and the mean of all points, so that every proposal counts."""
    seen = []

    def function(points):
        seen.append(points.copy())
        offsets = points - [1.3, 2.1, -0.7, 0.4]
        return (offsets**2 * [1, 2, 3, 4]).sum(1) + offsets[:, 0] * offsets[:, 1] + 1

    lower, upper = np.array(BOXES[box])
    problem = Problem(name=box, function=function, lower=lower, upper=upper)
    algorithm = find_algorithm(name)(**PARAMETERS.get(name, {}))
    outcome = drive(algorithm, problem, Budget(EVALUATIONS), stream("search", box, 4, 0))
    figures = outcome.iterations, outcome.best, *outcome.x, *np.concatenate(seen).mean(0)
    return [float(f"{figure:.12g}") for figure in figures]


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("name", builtin_names())
def test_a_seed_gives_what_it_gave_before(name, box):
    stored = json.loads(STORED.read_text())[f"{name} {box}"]
    np.testing.assert_allclose(summarise(name, box), stored, rtol=TOLERANCE, atol=TOLERANCE)


if __name__ == "__main__":
    lines = [f'"{name} {box}": {summarise(name, box)}' for name in builtin_names() for box in BOXES]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")

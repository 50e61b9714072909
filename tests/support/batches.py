"""Watch the points that an algorithm proposes, to compare them with a plain loop's."""

import numpy as np

from gyrelab.problems.problem import Problem
from gyrelab.search.budget import Budget
from gyrelab.search.run import drive

LOWER = np.array([-4.0, -5.0, 0.5, -2.0])
UPPER = np.array([6.0, 5.0, 3.0, 7.0])


def rugged(point):
    """A scalar objective with no symmetry, so that ties and mixed-up axes show."""
    return sum((i + 1) * (x - 1.3) ** 2 + 3 * np.sin(2 * x + i) for i, x in enumerate(point))


def proposed_batches(algorithm, iterations, seed=0, lower=LOWER, upper=UPPER, objective=rugged):
    """Every batch that the objective gets when the search draws from `default_rng(seed)`."""
    batches = []

    def function(points):
        batches.append(points.copy())
        return np.array([objective(point) for point in points])

    problem = Problem(name="watched", function=function, lower=lower, upper=upper)
    drive(algorithm, problem, Budget(iterations=iterations), np.random.default_rng(seed))
    return batches


def assert_same_batches(actual, expected, tolerance=1e-9):
    assert len(actual) == len(expected)
    for number, (ours, plain) in enumerate(zip(actual, expected, strict=True)):
        np.testing.assert_allclose(ours, plain, tolerance, tolerance, err_msg=f"batch {number}")

"""What `drive` does only for speed must change nothing."""

from dataclasses import dataclass

import numpy as np
import pytest

from gyrelab.algorithms import Algorithm
from gyrelab.algorithms.registry import find_algorithm
from gyrelab.base.errors import AlgorithmError
from gyrelab.base.processor import workspace
from gyrelab.evaluation.evaluator import quiet_arithmetic
from gyrelab.problems.problem import Problem
from gyrelab.search.budget import Budget
from gyrelab.search.driver import Driver
from gyrelab.search.run import drive
from gyrelab.search.spec import SearchSpec


def bowl_with_holes(points):
    values = ((points - 0.3) ** 2).sum(1)
    for column, hole in enumerate([np.nan, np.inf, -np.inf]):
        values[points[:, column] > 0.6] = hole
    return values


def cube(function, dimension):
    ones = np.ones(dimension)
    return Problem(name="cube", function=function, lower=-ones, upper=ones, optimum=0.0)


@pytest.mark.parametrize("budget", [Budget(601), Budget(iterations=12)], ids=str)
@pytest.mark.parametrize("dimension", [4, 300])
@pytest.mark.parametrize("name", ["simulated_annealing", "pattern_search", "abc", "woa"])
def test_drive_gives_what_ask_and_tell_give(name, dimension, budget):
    algorithm, problem = find_algorithm(name)(), cube(bowl_with_holes, dimension)
    driver = Driver(SearchSpec(algorithm, problem, budget, np.random.default_rng(1)))
    with quiet_arithmetic():
        while (points := driver.ask()) is not None:
            driver.tell(bowl_with_holes(points))
    outcome = drive(algorithm, problem, budget, np.random.default_rng(1))
    np.testing.assert_equal(vars(outcome), vars(driver.outcome()))


def test_a_point_that_is_moved_in_place_cannot_leave_the_box():
    @dataclass(frozen=True)
    class Wanderer(Algorithm):
        def search(self, box, schedule, rng):
            point = np.zeros((1, box.dimension))
            for _ in schedule:
                yield point
                point += 0.25

    with pytest.raises(AlgorithmError, match=r"coordinate 0 is 1\.25"):
        drive(Wanderer(), cube(bowl_with_holes, 3), Budget(100), None)


def test_the_objective_and_the_caller_keep_their_buffer_size():
    usual, seen = np.getbufsize(), set()

    def function(points):
        seen.add(np.getbufsize())
        return points.sum(1)

    drive(find_algorithm("pso")(), cube(function, 500), Budget(90), np.random.default_rng(0))
    assert seen == {usual} == {np.getbufsize()}


def test_a_large_workspace_starts_at_a_cache_line():
    for array in [workspace(3, 2001) for _ in range(8)]:
        assert array.shape == (3, 2001)
        assert array.flags.c_contiguous
        assert array.ctypes.data % 64 == 0

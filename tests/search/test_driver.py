from math import inf, isnan, nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gyrelab.algorithms import Algorithm
from gyrelab.base.errors import AlgorithmError
from gyrelab.problems.evaluation import Batch
from gyrelab.problems.problem import Problem, Space
from gyrelab.search.budget import Budget
from gyrelab.search.driver import Driver
from gyrelab.search.run import drive
from gyrelab.search.spec import SearchSpec

LINE = {"lower": np.zeros(1), "upper": np.full(1, 100.0)}


def algorithm(search):
    return type("Scripted", (Algorithm,), {"search": lambda self, *given: search(*given)})()


def run(search, budget=10, start=None, **space):
    problem = Problem(name="line", function=lambda x: x[:, 0].copy(), **LINE, **space)
    budget = Budget(budget) if isinstance(budget, int) else budget
    return drive(algorithm(search), problem, budget, None, start)


def play(values, violations=None, size=3, **space):
    """Tell the given values for the points 0, 1, 2, ..., and give what the algorithm heard."""
    heard = []

    def counting(box, schedule, rng):
        for first in range(0, 90, size):
            points = np.arange(first, first + size, dtype=float)[:, None]
            reply = yield points
            heard.extend(reply)
            points[:], reply[:] = 100, -1e300  # both are the algorithm's to change

    driver = Driver(SearchSpec(algorithm(counting), Space(**LINE, **space), Budget(len(values)), 0))
    while (points := driver.ask()) is not None:
        at = points[:, 0].astype(int)
        missed = None if violations is None else np.array(violations, dtype=float)[at]
        told = np.array(values, dtype=float)[at]
        driver.tell(told if missed is None else Batch(told[:, None], missed))
    return driver.outcome(), heard


VALUES = st.sampled_from([nan, inf, -inf, 1e308, -1e308, 0.0, 1.0]) | st.floats(-9, 9)
VIOLATIONS = st.sampled_from([0.0, 0.0, 1e-300, 0.5, 2.0, 1e308, inf, nan])


@given(st.lists(VALUES, min_size=1, max_size=20), st.integers(1, 6), st.booleans())
def test_the_best_and_the_trace_equal_a_plain_loops(values, size, maximize):
    sign = -1 if maximize else 1
    costs = [sign * value if sign * value > -inf else inf for value in values]
    outcome, heard = play(values, size=size, maximize=maximize)
    assert (outcome.best, outcome.x[0]) == (sign * min(costs), costs.index(min(costs)))
    assert outcome.evaluations == len(values)
    assert outcome.invalid_evaluations == sum(isnan(v) or sign * v == -inf for v in values)
    assert heard == costs[: len(heard)]
    records = [n for n, cost in enumerate(costs) if not n or cost < min(costs[:n])]
    assert outcome.trace_evaluations.tolist() == [n + 1 for n in records]
    assert outcome.trace_values.tolist() == [sign * costs[n] for n in records]


@given(st.lists(st.tuples(VALUES, VIOLATIONS), min_size=1, max_size=20), st.integers(1, 6))
def test_a_feasible_point_always_beats_an_infeasible_one(pairs, size):
    outcome, heard = play(*zip(*pairs, strict=True), size=size)
    costs = [value if value > -inf else inf for value, _ in pairs]
    misses = [inf if isnan(miss) else miss for _, miss in pairs]
    feasible = [cost for cost, miss in zip(costs, misses, strict=True) if miss == 0]
    chosen = int(outcome.x[0])
    assert outcome.feasible == bool(feasible)
    assert outcome.violation == misses[chosen] == min(misses)
    if feasible:
        assert outcome.best == costs[chosen] == min(feasible) == outcome.trace_values[-1]
    else:
        assert isnan(outcome.best)
    usable = [n for n in range(len(heard)) if misses[n] or costs[n] < inf]
    ranked = sorted(usable, key=lambda n: (misses[n], costs[n]))
    assert [heard[n] for n in ranked] == sorted(heard[n] for n in usable)


def test_the_error_is_the_distance_to_a_known_optimum():
    assert play([7, 5], optimum=2.0)[0].error == 3
    assert play([7, 5], optimum=9.0, maximize=True)[0].error == 2
    assert isnan(play([7, 5])[0].error)
    assert isnan(play([7, 5], [1, 1], optimum=2.0)[0].error)


def test_the_first_limit_reached_ends_the_search():
    def pairs(box, schedule, rng):
        for _ in schedule:
            yield [[1], [2]]

    spent = [run(pairs, budget) for budget in (Budget(5, 9), Budget(50, 4), Budget(None, 2))]
    assert [(outcome.evaluations, outcome.iterations) for outcome in spent] == [
        (5, 3),
        (8, 4),
        (4, 2),
    ]


def test_the_start_replaces_the_very_first_point_alone():
    def middles(box, schedule, rng):
        assert (yield box.middle[None]) == 7  # read-only
        assert (yield box.middle[None]) == 50

    outcome = run(middles, start=np.array([7.0]))
    assert (outcome.best, outcome.evaluations) == (7, 2)


def test_the_objective_gets_rounded_points_and_the_algorithm_keeps_its_own():
    def fractions(box, schedule, rng):
        points = np.array([[2.6], [100.4]])
        assert (yield points).tolist() == [3, 100]
        assert points[0, 0] == 2.6

    assert run(fractions, steps=np.ones(1)).x.tolist() == [3]


@pytest.mark.parametrize(
    ("proposal", "message"),
    [
        ([[5], [101]], r"outside the box: coordinate 0 is 101.0, not in \[0.0, 100.0\]"),
        ([[nan]], "coordinate 0 is nan"),
        ([5.0], r"shape \(n, 1\), n >= 1, not \(1,\)"),
        (np.empty((0, 1)), r"not \(0, 1\)"),
        ("points", "not str"),
    ],
)
def test_bad_proposals_are_refused(proposal, message):
    with pytest.raises(AlgorithmError, match=message):
        run(lambda *_: (points for points in [proposal]))


def test_searches_that_cannot_work_are_refused(monkeypatch):
    def endless(box, schedule, rng):
        while True:
            yield [[1]]

    monkeypatch.setattr("gyrelab.search.driver._MAX_BATCHES_OUTSIDE_SCHEDULE", 50)
    with pytest.raises(AlgorithmError, match="never loops over its schedule"):
        run(endless, Budget(iterations=3))
    with pytest.raises(AlgorithmError, match="must be a generator"):
        run(lambda *_: None)
    with pytest.raises(AlgorithmError, match="proposed no point"):
        run(lambda *_: (points for points in []))

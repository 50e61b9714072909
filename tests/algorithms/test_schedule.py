import pytest
from hypothesis import given
from hypothesis import strategies as st

from gyrelab.algorithms import Schedule


def shares(schedule, cost, setup=0):
    schedule.evaluations = setup
    for progress in schedule:
        yield progress
        schedule.evaluations += cost


def test_progress_follows_whichever_budget_is_nearer():
    assert list(shares(Schedule(max_evaluations=100), 30)) == [0, 0.3, 0.6, 0.9]
    assert list(shares(Schedule(max_iterations=4), 30)) == [0, 0.25, 0.5, 0.75]
    assert list(shares(Schedule(100, 2), 30)) == [0, 0.5]
    assert list(shares(Schedule(60, 100), 30)) == [0, 0.5]


@given(st.integers(10, 500), st.none() | st.integers(1, 40), st.integers(1, 50), st.integers(0, 9))
def test_the_length_is_the_number_of_iterations_that_run(evaluations, iterations, cost, setup):
    schedule = Schedule(evaluations, iterations)
    assert schedule.length(cost, setup) == len(list(shares(schedule, cost, setup)))


def test_a_second_loop_goes_on_where_the_first_stopped():
    schedule = Schedule(max_iterations=4)
    next(iter(schedule))
    assert list(schedule) == [0.25, 0.5, 0.75]


def test_a_budget_is_needed():
    with pytest.raises(ValueError, match="needs a budget"):
        Schedule()

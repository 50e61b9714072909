"""Cheap figures of the papers' algorithms, and what holds for all six algorithms."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gyrelab.algorithms.parameters import declared_parameters
from gyrelab.algorithms.registry import find_algorithm
from gyrelab.base.streams import stream
from gyrelab.problems.catalog import get_problem
from gyrelab.search.budget import Budget
from gyrelab.search.run import drive
from support.batches import proposed_batches

NAMES = "spo", "vs", "mvs", "hpso_ssm", "sparrow", "clssa"


def median_best(name, problem, iterations, dimension=30, shift=0, seeds=5, **parameters):
    algorithm, budget = find_algorithm(name)(**parameters), Budget(iterations=iterations)
    values = []
    for seed in range(seeds):
        instance = get_problem(problem, dimension, shift=shift, seed=seed)
        rng = stream("search", instance.name, dimension, seed)
        values.append(drive(algorithm, instance, budget, rng).best)
    return np.median(values)


@pytest.mark.parametrize(
    ("number", "mean", "deviation"),
    [(6, 29.0, 0.05), (9, 12.4, 0.94), (14, 57.7, 1.99), (19, 2.99, 0.0203)],
)
@pytest.mark.slow
def test_hpso_ssm_is_within_a_deviation_of_table_2(number, mean, deviation):
    """For f6 the margin is the table's rounding, which exceeds its deviation."""
    measured = median_best("hpso_ssm", f"highdim24/f{number}", 500, seeds=9)
    assert measured == pytest.approx(mean, abs=deviation)


@pytest.mark.parametrize("number", [1, 3, 5, 11, 12, 13, 17, 24])
@pytest.mark.slow
def test_hpso_ssm_gives_the_zeros_of_table_2(number):
    assert median_best("hpso_ssm", f"highdim24/f{number}", 500, seeds=3) < 1e-15


def test_hpso_ssm_fails_once_the_optimum_moves():
    assert median_best("hpso_ssm", "sphere", 500, shift=0.4) > 1e4


@pytest.mark.parametrize(("setting", "expected"), [("descent", 4e-5), ("convergence", 3e-6)])
@pytest.mark.slow
def test_spo_reaches_its_precision_on_the_shifted_sphere(setting, expected):
    measured = median_best("spo", "sphere", 1000, 10, 0.4, 9, setting=setting)
    assert expected / 10 < measured / 20**2 < expected * 10  # the figures are for a box of ±5


@pytest.mark.slow
def test_mvs_solves_schwefel_only_with_shared_repair():
    shared = median_best("mvs", "schwefel", 2000, seeds=3, repair="shared")
    assert shared == pytest.approx(-12569.5, abs=1)
    assert median_best("mvs", "schwefel", 2000, seeds=3) > -10_000


@pytest.mark.parametrize("name", ["sparrow", "clssa"])
def test_the_sparrows_solve_centred_functions(name):
    assert median_best(name, "classic23/f1", 300, seeds=3) < 1e-16
    assert median_best(name, "classic23/f9", 300, seeds=3) == 0


def test_clssa_gains_on_sparrow_search_away_from_the_origin():
    plain, chaotic = (median_best(name, "classic23/f6", 300) for name in ("sparrow", "clssa"))
    assert chaotic < plain / 100


@pytest.mark.parametrize("name", NAMES)
def test_improves_on_its_first_batch_at_5000_dimensions(name):
    problem = get_problem("sphere", 5000, shift=0.2)
    batches = proposed_batches(find_algorithm(name)(), 8, 0, problem.lower, problem.upper, problem)
    first, *later = (problem(batch).min() for batch in batches)
    assert min(later) < first


def valid_values(declared):
    if declared.choices or declared.kind is bool:
        return st.sampled_from(declared.choices or (False, True))
    if declared.kind is int:
        return st.integers(declared.low, 9)
    return st.floats(declared.low, declared.high)


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_any_accepted_parameters_search_without_a_warning(name, data):
    kind = find_algorithm(name)
    ranges = {key: valid_values(declared) for key, declared in declared_parameters(kind).items()}
    try:
        algorithm = kind(**data.draw(st.fixed_dictionaries(ranges)))
    except ValueError:  # too many centres, or a start from which the map degenerates
        return
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(proposed_batches(algorithm, 12)) >= 12  # the driver refuses NaN and strays

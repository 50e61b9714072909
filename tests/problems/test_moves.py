"""Shifts and rotations."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import differential_evolution

from gyrelab.problems.functions import FUNCTIONS
from gyrelab.problems.rotation import LARGEST_DENSE, random_rotation
from support.problem_points import build, scatter

MOVABLE = [name for name, row in FUNCTIONS.items() if not row.immovable and not row.noise]


def rounding(problem):
    return 1e-14 * abs(problem.optimum) + 1e-24


def least_found(problem, lower, upper):
    result = differential_evolution(
        lambda columns: problem(columns.T),
        list(zip(lower, upper, strict=True)),
        maxiter=60,
        tol=0,
        rng=0,
        vectorized=True,
        updating="deferred",
    )
    return result.fun


@settings(max_examples=300)
@given(
    name=st.sampled_from(MOVABLE),
    dimension=st.integers(2, 150),
    shift=st.floats(0, 0.5),
    shift_mode=st.sampled_from(["coordinate", "diagonal"]),
    rotate=st.booleans(),
    seed=st.integers(0, 2**63 - 1),
)
def test_a_moved_optimum_stays_in_the_box_and_stays_the_optimum(
    name, dimension, shift, shift_mode, rotate, seed
):
    plain = build(name, dimension)
    problem = build(name, dimension, seed, shift=shift, shift_mode=shift_mode, rotate=rotate)
    assert np.all((plain.lower <= problem.minimizer) & (problem.minimizer <= plain.upper))
    shares = (problem.minimizer - plain.minimizer) / (plain.upper - plain.lower)
    assert np.abs(shares).max() <= shift + 1e-15
    assert shift_mode == "coordinate" or np.ptp(shares) < 1e-15
    assert problem(problem.minimizer) == plain(plain.minimizer)
    points = np.vstack([scatter(problem, 10, spread) for spread in (1, 1e-2, 1e-7)])
    assert np.all(problem(points) >= problem.optimum - rounding(problem))


@pytest.mark.parametrize("name", MOVABLE)
@pytest.mark.slow
def test_a_search_finds_nothing_below_a_moved_optimum(name):
    problem = build(name, 2, shift=0.5, rotate=True)
    # Other moves bring other parts of the plane into the box, so search well beyond it too.
    for margin in (0, problem.upper - problem.lower):
        least = least_found(problem, problem.lower - margin, problem.upper + margin)
        assert least >= problem.optimum - rounding(problem)


def test_the_same_search_shows_why_schwefel_is_left_alone():
    problem = build("schwefel", 2, shift=0.5, rotate=True)
    assert least_found(problem, problem.lower, problem.upper) >= problem.optimum - rounding(problem)
    assert least_found(problem, problem.lower - 250, problem.upper + 250) < problem.optimum - 100


def test_a_shift_translates_the_function_and_fills_its_range():
    plain, problem = build("rosenbrock", 2000), build("rosenbrock", 2000, shift=0.2)
    move = problem.minimizer - 1
    assert move.min() < -11.9 and move.max() > 11.9 and abs(move.mean()) < 0.5
    points = scatter(plain, 3)
    np.testing.assert_allclose(problem(points + move), plain(points), rtol=1e-13)
    assert plain.centred and not problem.centred


def test_no_coordinate_of_a_large_shift_piles_up_on_a_bound():
    problem = build("zakharov", 1000, shift=0.5)  # its optimum is a third of the way along the box
    assert -5 < problem.minimizer.min() < -4.9


def test_the_seed_decides_the_instance_and_rotating_keeps_the_shift():
    first, again, other = (build("elliptic", 9, seed, shift=0.2, rotate=True) for seed in (1, 1, 2))
    unrotated = build("elliptic", 9, 1, shift=0.2)
    points = scatter(first, 3)
    assert np.array_equal(first(points), again(points))
    assert not np.any(first.minimizer == other.minimizer)
    assert np.array_equal(first.minimizer, unrotated.minimizer)
    assert not np.any(first(points) == unrotated(points))


@pytest.mark.parametrize("dimension", [1, 2, 30, LARGEST_DENSE, 65, 100, 127, 499, 1000])
def test_a_rotation_is_orthogonal_and_mixes_like_a_gaussian_matrix(dimension):
    matrix = random_rotation(dimension, np.random.default_rng(0))(np.eye(dimension))
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(dimension), atol=1e-14)
    if dimension >= 30:
        # The number of coordinates that share a row or column: 1 if unmixed, d/3 if Gaussian.
        for axis in (0, 1):
            sharing = 1 / np.sum(matrix**4, axis=axis)
            assert sharing.min() > dimension / 12
            assert np.median(sharing) == pytest.approx(dimension / 3, rel=0.25)


def test_a_rotation_needs_no_matrix_at_high_dimension():
    dimension = 200_003  # a matrix would take 320 GB
    turned = random_rotation(dimension, np.random.default_rng(0))(np.eye(1, dimension))
    assert np.linalg.norm(turned) == pytest.approx(1, abs=1e-13)
    assert np.abs(turned).max() < 0.02


@pytest.mark.parametrize("dimension", [7, 64, 101, 1000])
def test_a_rotated_value_depends_on_its_point_alone(dimension):
    problem = build("rosenbrock", dimension, shift=0.1, rotate=True)
    points = scatter(problem, 13)
    points.flags.writeable = False
    assert problem(points).tolist() == [problem(point) for point in points]
    np.testing.assert_allclose(problem.function(np.asfortranarray(points)), problem(points), 1e-13)


def test_values_are_the_same_bits_at_any_number_of_threads():
    script = """
import numpy as np
from gyrelab.problems.catalog import get_problem
for dimension in (30, 64, 65, 5000, 8192, 50_000):
    problem = get_problem("elliptic", dimension, shift=0.2, rotate=True)
    print(problem(np.random.default_rng(0).random((20, dimension))).tolist())
"""
    one, four = (
        subprocess.check_output(
            [sys.executable, "-c", script],
            env=os.environ | dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], threads),
        )
        for threads in "14"
    )
    assert one == four and len(one.splitlines()) == 6

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gyrelab.algorithms.builtin import gsa
from gyrelab.algorithms.operators.memory import Elite
from gyrelab.algorithms.operators.moves import cos_2pi
from gyrelab.algorithms.parameters import declared_parameters
from gyrelab.algorithms.registry import find_algorithm
from gyrelab.testing import (
    check_algorithm,
    stays_inside_unequal_bounds,
    survives_huge_and_negative_values,
)
from support import plain_swarms
from support.batches import assert_same_batches, proposed_batches, rugged

OTHER_SETTINGS = {
    "gwo": {"reach": 1.2, "demote_leaders": False},
    "woa": {"reach": 3, "spiral_shape": 0.5},
    "sca": {"reach": 0.7},
    "mfo": {"spiral_shape": 0.4},
    "hho": {"levy_scale": 0.01},
    "mvo": {"first_wormhole_rate": 0.05, "last_wormhole_rate": 0.5, "accuracy": 3},
    "gsa": {"gravity": 5, "decay": 4, "pull_draws": "pair"},
    "bbo": {"mutation_rate": 0.2, "elites": 0},
    "fpa": {"local_rate": 0.3, "levy_scale": 0.5},
    "beetle_swarm": {
        "first_step": 2,
        "step_decay": 0.1,
        "velocity_share": 0.7,
        "antenna": "better",
    },
}


def terraced(point):
    """Ties and both signs show which comparisons are strict, and what assumes positive values."""
    return float(rugged(point) // 8 - 3)


def assert_follows_plain_loop(name, objective, **parameters):
    plain = getattr(plain_swarms, name)(objective, 23, np.random.default_rng(0), **parameters)
    ours = proposed_batches(find_algorithm(name)(**parameters), 23, objective=objective)
    assert_same_batches(ours, list(plain))


@pytest.mark.parametrize("name", OTHER_SETTINGS)
def test_defaults_follow_the_plain_loop(name):
    assert_follows_plain_loop(name, rugged, population=9)


@pytest.mark.parametrize("objective", [rugged, terraced])
@pytest.mark.parametrize("name", OTHER_SETTINGS)
def test_other_settings_follow_the_plain_loop(name, objective):
    assert_follows_plain_loop(name, objective, population=6, **OTHER_SETTINGS[name])


@pytest.mark.parametrize("name", OTHER_SETTINGS)
def test_the_ends_of_every_valid_range_give_a_clean_search(name):
    algorithm = find_algorithm(name)
    for key, declared in declared_parameters(algorithm).items():
        if declared.kind is float:
            for end in declared.low, 1e300 if declared.high is None else declared.high:
                stays_inside_unequal_bounds(algorithm(**{key: end}))
                survives_huge_and_negative_values(algorithm(**{key: end}))


def test_gwo_keeps_the_older_leader_in_a_tie():
    assert_follows_plain_loop("gwo", terraced, population=6)


@pytest.mark.parametrize("name", ["gwo", "gsa", "beetle_swarm"])
def test_the_other_variants_meet_the_contract(name):
    check_algorithm(find_algorithm(name)(**OTHER_SETTINGS[name]))


def test_bbo_refuses_a_population_of_elites():
    with pytest.raises(ValueError, match="elites must be below population"):
        find_algorithm("bbo")(population=4, elites=4)


def test_gsa_gives_the_same_sum_in_blocks(monkeypatch):
    monkeypatch.setattr(gsa, "_BLOCK_SIZE", 80)
    assert_follows_plain_loop("gsa", rugged, population=9)


def test_gsa_survives_a_box_whose_squared_distances_overflow():
    upper = np.full(3, 1e300)
    algorithm = gsa.GravitationalSearch(pull_draws="pair")
    batches = proposed_batches(algorithm, 3, lower=-upper, upper=upper, objective=max)
    assert np.isfinite(batches).all()


def test_gsa_keeps_the_pull_between_agents_that_nearly_or_quite_coincide():
    agents = np.array([[0, 0], [1e3, 1e3], [1e3 + 3e-6, 1e3 + 4e-6], [1e3, 1e3]])
    pulls = gsa._by_pair(agents, np.array([0, 1]), np.array([0.0, 1.0]), np.random.default_rng(0))
    weights = np.random.default_rng(0).random((2, 4))[1, :, None]
    directions = [[0.5**0.5, 0.5**0.5], [0, 0], [-0.6, -0.8], [0, 0]]
    np.testing.assert_allclose(pulls, weights * directions, atol=1e-6)


@pytest.mark.parametrize("by_tangent", [False, True])
def test_cos_2pi_agrees_with_the_cosine(by_tangent, monkeypatch):
    monkeypatch.setattr("gyrelab.algorithms.operators.moves.VECTOR_TANGENT", by_tangent)
    turns = np.append(np.random.default_rng(0).uniform(-2, 1, 10_000), np.arange(-8, 5) / 4)
    np.testing.assert_allclose(cos_2pi(turns), np.cos(2 * np.pi * turns), 0, 1e-15)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(st.integers(-3, 3), min_size=4, max_size=4), min_size=1), st.integers(1, 4)
)
def test_the_elite_are_the_best_so_far_and_the_older_wins_a_tie(batches, count):
    elite, seen = Elite(np.zeros((4, 1)), count), []
    for values in batches:
        points = np.arange(len(seen), len(seen) + 4.0)[:, None]
        seen += values
        elite.update(points, np.array(values, dtype=float))
        assert list(elite.points[:, 0]) == sorted(range(len(seen)), key=seen.__getitem__)[:count]

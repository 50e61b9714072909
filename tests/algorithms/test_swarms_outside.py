"""A cheap part of `benchmarks/checks/swarms.py`, and the reasons for its disagreements."""

import numpy as np
import pytest

from benchmarks.checks import beetles, swarms
from benchmarks.checks.harness import compare_samples
from benchmarks.checks.swarms_protocol import DIMENSION, ITERATIONS, POPULATION, PROBLEMS, sphere

pytestmark = pytest.mark.slow

SEEDS = 15
RECORDS = {f"{r['algorithm']}, {r['library']}, {r['change']}": r for r in swarms.peer_records()}
OTHER_VARIANTS = {"gwo, pygmo, as shipped", "fpa, niapy, as shipped"}


@pytest.mark.parametrize("key", sorted(RECORDS.keys() - OTHER_VARIANTS))
def test_results_cannot_be_told_from_the_peers(key):
    record = RECORDS[key]
    for problem in PROBLEMS:
        comparison = swarms.against_peer(record, problem, SEEDS, **swarms.settings_like(record))
        assert comparison.agrees, repr(comparison)


@pytest.mark.parametrize(
    ("key", "wrong"),
    [
        ("gwo, niapy, as shipped", {"demote_leaders": True}),
        ("sca, pymetaheuristic, as shipped", {"reach": 1}),
        ("bbo, mealpy, no greedy acceptance", {"mutation_rate": 0.002}),
    ],
)
def test_the_comparison_notices_another_setting(key, wrong):
    assert not swarms.against_peer(RECORDS[key], "sphere", SEEDS, **wrong).agrees


def wolves_in_turn(rng):
    """GWO on the sphere, with the leaders ranked again after each wolf."""
    wolves = rng.uniform(-100, 100, (POPULATION, DIMENSION))
    leaders = wolves[sphere(wolves).argsort()[:3]]
    for t in range(1, ITERATIONS + 1):
        a = 2 - 2 * t / ITERATIONS
        for wolf, (r1, r2) in zip(wolves, rng.random((POPULATION, 2, 3, DIMENSION)), strict=True):
            pulls = leaders - a * (2 * r1 - 1) * abs(2 * r2 * leaders - wolf)
            wolf[:] = (pulls.sum(axis=0) / 3).clip(-100, 100)
            pack = np.concatenate([leaders, [wolf]])
            leaders = pack[sphere(pack).argsort()[:3]]
    return sphere(leaders[0])


def test_pygmo_differs_because_it_ranks_the_leaders_after_each_wolf():
    record = RECORDS["gwo, pygmo, as shipped"]
    assert not swarms.against_peer(record, "sphere", 8).agrees
    in_turn = [wolves_in_turn(np.random.default_rng(seed)) for seed in range(8)]
    assert compare_samples("sphere", in_turn, record["best_values"]["sphere"]).agrees


@pytest.mark.parametrize(
    ("name", "function", "parameters"),
    [
        ("gwo", "f1", swarms.DROPS_LEADERS),
        ("gwo", "f10", swarms.DROPS_LEADERS),
        ("gsa", "f1", {}),
        ("gsa", "f11", swarms.BY_PAIR),
    ],
)
def test_the_published_mean_lies_among_our_runs(name, function, parameters):
    comparison = swarms.against_paper(name, function, SEEDS, **parameters)
    assert comparison.agrees, repr(comparison)


@pytest.mark.parametrize("name", ["gwo", "hho", "sca", "woa"])
def test_those_that_kudela_found_biased_lose_when_the_optimum_moves(name):
    centred, shifted = (swarms.our_values(name, p, SEEDS) for p in ("sphere", "shifted sphere"))
    assert np.median(shifted) > 10 * max(np.median(centred), 1e-8)


def test_beetles_end_where_their_authors_demo_does_and_not_by_the_better_antenna():
    theirs = beetles.demo_values("Rosenbrock", 12)
    assert compare_samples("", beetles.our_values("Rosenbrock", 12), theirs).agrees
    other = compare_samples("", beetles.our_values("Rosenbrock", 12, antenna="better"), theirs)
    assert other.ours > 4 * other.theirs

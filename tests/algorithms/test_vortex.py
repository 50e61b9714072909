import subprocess
import sys
import tracemalloc
from itertools import islice

import numpy as np
import pytest
from scipy.stats import gamma

from gyrelab.algorithms.builtin.mvs import ModifiedVortexSearch
from gyrelab.algorithms.builtin.vs import VortexSearch, vortex_radii
from gyrelab.algorithms.registry import configure
from gyrelab.base.errors import InputError
from gyrelab.testing import check_algorithm
from support.batches import LOWER, UPPER, assert_same_batches, proposed_batches, rugged

UNEQUAL = LOWER, UPPER
CUBE = np.full(4, -3.0), np.full(4, 4.0)


def plain_vortices(n, m, iterations, repair, sign, quantile, lower, upper, rng):
    d, width = len(lower), upper - lower
    centers, best = [(lower + upper) / 2] * m, None
    for t in range(iterations):
        radius = width / 2 * gamma.ppf(quantile, 1 - t / iterations) / quantile
        x = np.array([centers[i % m] + radius * rng.standard_normal(d) for i in range(n)])
        outside = [(i, j) for i, j in np.ndindex(n, d) if not lower[j] <= x[i, j] <= upper[j]]
        if outside and repair == "shared":
            for_low, for_high = rng.random((2, m))
        for i, j in outside:
            if repair == "shared":
                u = (for_low if x[i, j] < lower[j] else for_high)[i % m]
            else:
                u = rng.random()
            x[i, j] = lower[j] + u * width[j]
        yield x
        if best is None or rugged(min(x, key=rugged)) < rugged(best):
            best = min(x, key=rugged)
        own = [min(x[center::m], key=rugged) for center in range(m - 1)]
        centers = [*(s + rng.random() * (s + sign * best) for s in own), best]


@pytest.mark.parametrize("bounds", [UNEQUAL, CUBE], ids=["unequal", "cube"])
@pytest.mark.parametrize(("repair", "quantile"), [("independent", 0.1), ("shared", 0.4)])
def test_vs_follows_the_plain_loop(repair, quantile, bounds):
    rng = np.random.default_rng(0)
    expected = list(plain_vortices(8, 1, 30, repair, 0, quantile, *bounds, rng))
    algorithm = VortexSearch(8, repair, quantile)
    assert_same_batches(proposed_batches(algorithm, 30, 0, *bounds), expected)


@pytest.mark.parametrize("bounds", [UNEQUAL, CUBE], ids=["unequal", "cube"])
@pytest.mark.parametrize(("population", "centers"), [(9, 3), (11, 4), (5, 1)])
@pytest.mark.parametrize(("move", "sign"), [("sum", 1), ("difference", -1)])
@pytest.mark.parametrize("repair", ["independent", "shared"])
def test_mvs_follows_the_plain_loop(repair, move, sign, population, centers, bounds):
    rng = np.random.default_rng(0)
    expected = list(plain_vortices(population, centers, 20, repair, sign, 0.1, *bounds, rng))
    algorithm = ModifiedVortexSearch(population, repair, centers=centers, center_move=move)
    assert_same_batches(proposed_batches(algorithm, 20, 0, *bounds), expected)


def test_the_radii_have_their_known_values():
    radii = list(vortex_radii(10_000, 0.1))
    assert len(radii) == 10_000
    assert radii[0] == pytest.approx(-np.log(0.9) / 0.1, rel=1e-12)  # a = 1: exponential
    assert radii[0] == pytest.approx(1.0536051566, rel=1e-9)
    assert radii[5000] == pytest.approx(0.0789538705, rel=1e-9)
    assert radii[7500] == pytest.approx(6.7500624e-4, rel=1e-7)
    assert radii[-32] > 0
    assert radii[-30:] == [0] * 30
    assert all(np.diff(radii) <= 0)


def test_the_radii_of_a_huge_budget_take_little_memory():
    next(vortex_radii(1, 0.1))  # SciPy's import is not counted
    tracemalloc.start()
    try:
        assert sum(1 for _ in islice(vortex_radii(10**12, 0.1), 20_000)) == 20_000
        assert tracemalloc.get_traced_memory()[1] < 200_000
    finally:
        tracemalloc.stop()


def test_scipy_is_not_loaded_before_a_search():
    code = "import sys, gyrelab.algorithms.builtin.mvs; sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_shared_repair_meets_the_contract():
    check_algorithm(VortexSearch(repair="shared"))
    check_algorithm(ModifiedVortexSearch(repair="shared", centers=7, center_move="difference"))


def test_more_centers_than_candidates_are_refused():
    with pytest.raises(InputError, match="6 centers needs a candidate, but population is 5"):
        configure(ModifiedVortexSearch, {"population": 5, "centers": 6}, "mvs")

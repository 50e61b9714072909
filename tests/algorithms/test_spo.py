from math import cos, pi, sin

import numpy as np
import pytest

from gyrelab.algorithms.builtin.spo import SpiralOptimization, composite_rotation
from gyrelab.testing import check_algorithm
from support.batches import LOWER, UPPER, assert_same_batches, proposed_batches, rugged


def plain_rotation(d, angle):
    product = np.eye(d)
    for i in range(1, d):
        for j in range(1, i + 1):
            a, b = d - i - 1, d - j
            plane = np.eye(d)
            plane[a, a] = plane[b, b] = cos(angle)
            plane[a, b], plane[b, a] = -sin(angle), sin(angle)
            product = product @ plane
    return product


def plain_spo(m, k_max, rng, setting, delta=None, rate=0.95, angle=pi / 4, restart_spread=None):
    n = len(LOWER)
    rotation = np.block([[np.zeros((1, n - 1)), -1], [np.eye(n - 1), np.zeros((n - 1, 1))]])
    if setting == "classic":
        rotation = plain_rotation(n, angle)
    x = LOWER + rng.random((m, n)) * (UPPER - LOWER)
    yield x.copy()
    center, k_star = min(x, key=rugged).copy(), 0
    for k in range(k_max):
        if setting == "descent":
            rate = (delta or 1e-3) ** (1 / k_max)
        elif setting == "convergence":
            rate = 1 if k_star <= k <= k_star + 2 * n - 1 else (delta or 0.5) ** (1 / (2 * n))
        if restart_spread and abs(x - center).max() <= restart_spread * max(UPPER - LOWER):
            x, k_star = LOWER + rng.random((m, n)) * (UPPER - LOWER), k + 1
        else:
            for i in range(m):
                x[i] = center + rate * rotation @ (x[i] - center)
        inside = np.clip(x, LOWER, UPPER)
        yield inside
        if rugged(min(inside, key=rugged)) < rugged(center):
            center, k_star = min(inside, key=rugged), k + 1


@pytest.mark.parametrize(
    "settings",
    [
        {"setting": "descent"},
        {"setting": "descent", "delta": 0.01},
        {"setting": "convergence"},
        {"setting": "convergence", "delta": 0.1},
        {"setting": "classic"},
        {"setting": "classic", "rate": 0.9, "angle": 1.1},
        {"setting": "classic", "rate": 0.6, "restart_spread": 1e-3},
        {"setting": "convergence", "delta": 1e-4, "restart_spread": 1e-2},
    ],
    ids=str,
)
def test_follows_the_plain_loop(settings):
    algorithm = SpiralOptimization(5, restart="restart_spread" in settings, **settings)
    expected = list(plain_spo(5, 80, np.random.default_rng(0), **settings))
    assert_same_batches(proposed_batches(algorithm, 80), expected)


@pytest.mark.parametrize("dimension", [1, 2, 3, 32, 33, 70])
def test_the_blocked_rotation_equals_the_product_of_plane_rotations(dimension):
    expected = plain_rotation(dimension, 0.9)
    np.testing.assert_allclose(composite_rotation(dimension, 0.9), expected, atol=1e-12)


@pytest.mark.parametrize("setting", ["descent", "convergence", "classic"])
@pytest.mark.parametrize("restart", [False, True])
def test_only_a_restart_spreads_collapsed_points_again(setting, restart):
    algorithm = SpiralOptimization(5, setting, delta=1e-30, rate=0.5, restart=restart)
    batches = proposed_batches(algorithm, 150, objective=lambda _: 0.0)  # the centre stays put
    spreads = np.ptp(batches, axis=1).max(axis=1)
    collapse = np.flatnonzero(spreads < 1e-6)[0]
    assert (spreads[collapse:].max() > 1) == restart


@pytest.mark.parametrize("setting", ["convergence", "classic"])
def test_the_other_settings_meet_the_contract(setting):
    check_algorithm(SpiralOptimization(setting=setting, restart=True, restart_spread=0.3))


def test_the_classic_matrix_counts_towards_the_size_limit():
    assert SpiralOptimization(setting="classic").largest_batch(10_000) == 10_000
    assert SpiralOptimization().largest_batch(10_000) == 20

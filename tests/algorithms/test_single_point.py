from itertools import islice

import numpy as np
import pytest

from gyrelab.algorithms.builtin.pattern_search import PatternSearch
from gyrelab.algorithms.builtin.simulated_annealing import SimulatedAnnealing
from gyrelab.problems.problem import Problem
from gyrelab.search.budget import Budget
from gyrelab.search.run import drive
from support.batches import LOWER, UPPER, assert_same_batches, proposed_batches, rugged

D, WIDTH = len(LOWER), UPPER - LOWER


def plain_annealing(hottest, cooling, ns, sweeps, rng):
    x = LOWER + rng.random(D) * WIDTH
    yield x[None]
    steps, accepted, changes = WIDTH.copy(), [0] * D, []
    for t in range(sweeps):
        moves, chances = rng.random(D), np.exp(-rng.standard_exponential(D))
        for j in range(D):
            y = x.copy()
            low, high = max(LOWER[j], x[j] - steps[j]), min(UPPER[j], x[j] + steps[j])
            y[j] = low + moves[j] * (high - low)
            yield y[None]
            rise = rugged(y) - rugged(x)
            changes.append(abs(rise))
            temperature = hottest and hottest * cooling ** (t / sweeps)
            if rise <= 0 or (temperature and chances[j] < np.exp(-rise / temperature)):
                x = y
                accepted[j] += 1
        if hottest is None and len(changes) >= 20:
            hottest = np.median(changes[:20])
        if (t + 1) % ns == 0:
            for j in range(D):
                share, accepted[j] = accepted[j] / ns, 0
                if share > 0.6:
                    steps[j] = min(WIDTH[j], steps[j] * (1 + 2 * (share - 0.6) / 0.4))
                elif share < 0.4:
                    steps[j] /= 1 + 2 * (0.4 - share) / 0.4


@pytest.mark.parametrize("settings", [(None, 1e-3, 7), (30, 0.01, 4), (0, 1, 20)])
def test_annealing_follows_the_plain_loop(settings):
    expected = list(plain_annealing(*settings, 80, np.random.default_rng(0)))
    assert_same_batches(proposed_batches(SimulatedAnnealing(*settings), 80), expected)


def test_annealing_at_one_temperature_has_boltzmanns_mean():
    # Under exp(−|x|²/T) the mean of |x|² is dT/2. Steps of the whole width keep it exact.
    algorithm = SimulatedAnnealing(temperature=2, cooling=1, sweeps=10**6)
    bounds = np.full(2, -5.0), np.full(2, 5.0)
    points = np.concatenate(proposed_batches(algorithm, 8000, 0, *bounds, lambda x: x @ x))
    # While one coordinate is tried, the other shows the chain's state.
    assert np.mean(points[1::2, 1] ** 2 + points[2::2, 0] ** 2) == pytest.approx(2, rel=0.1)


def test_annealing_takes_no_temperature_from_infeasible_points():
    problem = Problem(
        name="corner",
        function=lambda x: np.square(x - 4.5).sum(axis=1),
        violation=lambda x: np.maximum(4 - x, 0).sum(axis=1),
        lower=np.full(4, -5.0),
        upper=np.full(4, 5.0),
    )
    assert drive(SimulatedAnnealing(), problem, Budget(4000), np.random.default_rng(0)).best < 1e-6


def plain_pattern_search(step, rho, tolerance, rng):
    def explore(x, value):
        x = x.copy()
        for j in range(D):
            for _ in range(2):
                y = x.copy()
                y[j] = min(UPPER[j], max(LOWER[j], x[j] + delta[j]))
                if y[j] != x[j]:
                    yield y[None]
                    if rugged(y) < value:
                        x, value = y, rugged(y)
                        break
                delta[j] = -delta[j] if _ == 0 else delta[j]
        return x, value

    while True:
        base = LOWER + rng.random(D) * WIDTH
        yield base[None]
        size, delta = step, step * WIDTH
        while size >= tolerance:
            x, value = yield from explore(base, rugged(base))
            while value < rugged(base):
                for j in range(D):
                    delta[j] = abs(delta[j]) if x[j] > base[j] else -abs(delta[j])
                base, pattern = x, np.clip(x + x - base, LOWER, UPPER)
                x, value = yield from explore(pattern, rugged(base))
                if all(abs(x - base) <= abs(delta) / 2):
                    break
            if value >= rugged(base):
                size, delta = size * rho, delta * rho


@pytest.mark.parametrize("settings", [(0.25, 0.5, 1e-3), (0.03, 0.3, 1e-4), (0.9, 0.7, 0.05)])
def test_pattern_search_follows_the_plain_loop(settings):
    actual = proposed_batches(PatternSearch(*settings), 120)
    plain = plain_pattern_search(*settings, np.random.default_rng(0))
    assert_same_batches(actual, list(islice(plain, len(actual))))


def test_pattern_search_refuses_a_tolerance_above_its_step():
    with pytest.raises(ValueError, match="tolerance"):
        PatternSearch(step=0.01, tolerance=0.1)

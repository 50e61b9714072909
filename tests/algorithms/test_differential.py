from itertools import islice, permutations

import numpy as np
import pytest
from scipy.stats import cauchy

from gyrelab.algorithms.builtin.de import DifferentialEvolution
from gyrelab.algorithms.builtin.lshade import LShade
from gyrelab.algorithms.operators.differential import skip_taken
from support.batches import LOWER, UPPER, assert_same_batches, proposed_batches, rugged

D, WIDTH = len(LOWER), UPPER - LOWER
HAIR = 1e-10


def terraced(point):
    """Has ties, which the selection rules treat apart."""
    return float(np.floor(rugged(point)))


def pick(number, count, *taken):
    return [index for index in range(count) if index not in taken][int(number)]


def plain_de(n, f, cr, base, objective, iterations, rng):
    x = LOWER + rng.random((n, D)) * WIDTH
    yield x.copy()
    for t in range(iterations):
        if t % 64 == 0:
            picks = [rng.integers(count, size=(64, n)) for count in (n - 1, n - 2, n - 3, D)]
            coins = rng.random((64, n, D), dtype=np.float32)
        u = x.copy()
        for i in range(n):
            first, second, third, forced = (each[t % 64, i] for each in picks)
            r1 = pick(first, n, i)
            r2 = pick(second, n, i, r1)
            r3 = pick(third, n, i, r1, r2)
            start = x[r1] if base == "rand" else min(x, key=objective)
            for j in range(D):
                if coins[t % 64, i, j] < cr or j == forced:
                    u[i, j] = start[j] + f * (x[r2, j] - x[r3, j])
                if not LOWER[j] <= u[i, j] <= UPPER[j]:
                    u[i, j] = LOWER[j] + rng.random() * WIDTH[j]
        yield u.copy()
        for i in range(n):
            if objective(u[i]) <= objective(x[i]):
                x[i] = u[i]


@pytest.mark.parametrize(
    ("settings", "objective", "iterations"),
    [
        ((9, 0.9, 0.5, "rand"), rugged, 70),
        ((4, 0.5, 0, "rand"), terraced, 20),
        ((7, 0.8, 1, "best"), rugged, 20),
    ],
)
def test_de_follows_the_plain_loop(settings, objective, iterations):
    expected = list(plain_de(*settings, objective, iterations, np.random.default_rng(0)))
    actual = proposed_batches(DifferentialEvolution(*settings), iterations, objective=objective)
    assert_same_batches(actual, expected)


def lehmer(numbers, gains):
    weights = [gain / sum(gains) for gain in gains]
    pairs = list(zip(weights, numbers, strict=True))
    return sum(w * s * s for w, s in pairs) / sum(w * s for w, s in pairs)


def plain_lshade(first_size, h, p, rate, objective, iterations, rng, terminals):
    """It ends early where rounding alone would decide: a mutant on a bound, or a hair's gain."""
    x = list(LOWER + rng.random((first_size, D)) * WIDTH)
    yield np.array(x)
    archive, memory_f, memory_cr, k = [], [0.5] * h, [0.5] * h, 0
    for t in range(iterations):
        n = round(first_size + (4 - first_size) * (t / iterations))
        if n < len(x):
            x, archive = sorted(x, key=objective)[:n], archive[: round(rate * n)]
        elite, both = sorted(x, key=objective)[: max(2, round(p * n))], x + archive
        draws, noise = rng.random((7, n)), rng.standard_normal(n)
        coins = rng.random((n, D), dtype=np.float32)
        u, f, cr = np.array(x), [0.0] * n, [0.0] * n
        for i in range(n):
            slot = int(draws[0, i] * h)
            if memory_cr[slot] is not None:
                cr[i] = min(1, max(0, memory_cr[slot] + 0.1 * noise[i]))
            negative = cauchy.cdf(0, memory_f[slot], 0.1)
            f[i] = min(1, cauchy.ppf(negative + draws[5, i] * (1 - negative), memory_f[slot], 0.1))
            pbest = elite[int(draws[1, i] * len(elite))]
            r1 = pick(draws[2, i] * (n - 1), n, i)
            r2 = pick(draws[3, i] * (len(both) - 2), len(both), i, r1)
            for j in range(D):
                v = x[i][j] + f[i] * (pbest[j] - x[i][j]) + f[i] * (x[r1][j] - both[r2][j])
                if min(abs(v - LOWER[j]), abs(v - UPPER[j])) < HAIR:
                    return
                if v < LOWER[j]:
                    v = (LOWER[j] + x[i][j]) / 2
                if v > UPPER[j]:
                    v = (UPPER[j] + x[i][j]) / 2
                if coins[i, j] < cr[i] or j == int(draws[4, i] * D):
                    u[i, j] = v
        yield u.copy()
        successes = []
        for i in range(n):
            gain = objective(x[i]) - objective(u[i])
            if objective is rugged and abs(gain) < HAIR:
                return
            if gain > 0:
                successes.append((f[i], cr[i], gain))
                if len(archive) < round(rate * n):
                    archive.append(x[i])
                elif archive:
                    archive[int(draws[6, i] * len(archive))] = x[i]
            if gain >= 0:
                x[i] = u[i]
        if successes:
            good_f, good_cr, gains = zip(*successes, strict=True)
            memory_f[k] = lehmer(good_f, gains)
            if memory_cr[k] is None or max(good_cr) == 0:
                memory_cr[k] = None
                terminals.append(t)
            else:
                memory_cr[k] = lehmer(good_cr, gains)
            k = (k + 1) % h


def compare_lshade(settings, objective, iterations, seed):
    """Give the iterations that agreed, and how often a terminal rate was stored in them."""
    terminals, rng = [], np.random.default_rng(seed)
    expected = list(plain_lshade(*settings, objective, iterations, rng, terminals))
    actual = proposed_batches(LShade(*settings), iterations, seed, objective=objective)
    assert_same_batches(actual[: len(expected)], expected, 1e-7)
    return len(expected) - 1, len(terminals)


@pytest.mark.parametrize("objective", [rugged, terraced])
@pytest.mark.parametrize("settings", [(24, 6, 0.11, 2.6), (12, 2, 0.5, 0.5), (5, 1, 0, 0)])
def test_lshade_follows_the_plain_loop(settings, objective):
    assert any(compare_lshade(settings, objective, 25, seed)[0] == 25 for seed in range(40))


def test_lshade_keeps_a_terminal_crossover_rate():
    def needles(point):  # separable and rough, so that low rates win; in steps, so gains are exact
        return float(np.floor(1024 * np.sum(np.sin(400 * point))))

    runs = (compare_lshade((8, 1, 0.5, 2.6), needles, 120, seed) for seed in range(100))
    with_terminals = (terminals for _, terminals in runs if terminals > 2)
    assert len(list(islice(with_terminals, 4))) == 4


def test_lshade_shrinks_from_18d_to_four():
    sizes = [len(batch) for batch in proposed_batches(LShade(), 200, objective=np.sum)]
    assert (sizes[0], sizes[101], sizes[-1]) == (72, 38, 4)


def test_skipping_reaches_each_free_index_once():
    for taken in permutations(range(6), 3):
        picks = skip_taken(np.arange(3), *(np.full(3, index) for index in taken))
        assert picks.tolist() == sorted(set(range(6)) - set(taken))

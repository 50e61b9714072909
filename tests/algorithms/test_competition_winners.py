"""jSO and L-SRTDE against loops over single coordinates, with the same random draws."""

from math import ceil, exp, floor, tanh

import numpy as np
import pytest
from scipy.stats import cauchy

import gyrelab
from gyrelab.algorithms.builtin.jso import JSO
from gyrelab.algorithms.builtin.lsrtde import LSrtde
from support.batches import LOWER, UPPER, assert_same_batches, proposed_batches, rugged

D, WIDTH = len(LOWER), UPPER - LOWER


def stepped(point):
    """Has ties, and gains that no rounding changes."""
    return float(np.floor(16 * rugged(point)))


def pick(uniform, options, *taken):
    free = [option for option in options if option not in taken]
    return free[int(uniform * len(free))]


def lehmer(pairs, otherwise):
    total = sum(w * z for z, w in pairs)
    return sum(w * z * z for z, w in pairs) / total if total else otherwise


def plain_jso(first_size, h, iterations, rng):
    x = list(LOWER + rng.random((first_size, D)) * WIDTH)
    yield np.array(x)
    archive, memory_f, memory_cr, k, p = [], [0.3] * h, [0.8] * h, 0, 0.25
    for generation in range(iterations):
        n, t, both = len(x), generation / iterations, x + archive
        elite = sorted(range(n), key=lambda i: stepped(x[i]))[: max(2, round(p * n))]
        draws, noise = rng.random((7, n)), rng.standard_normal(n)
        coins = rng.random((n, D), dtype=np.float32)
        u, settings = np.array(x), []
        for i in range(n):
            slot = pick(draws[0, i], range(h))
            mf, mcr = (0.9, 0.9) if slot == h - 1 else (memory_f[slot], memory_cr[slot])
            cr = 0 if mcr < 0 else min(1, max(0, mcr + 0.1 * noise[i]))
            cr = max(cr, 0.7 * (t < 0.25), 0.6 * (t < 0.5))
            negative = cauchy.cdf(0, mf, 0.1)
            f = min(1, cauchy.ppf(negative + draws[1, i] * (1 - negative), mf, 0.1))
            f = min(f, 0.7) if t < 0.6 else f
            fw = 0.7 * f if t < 0.2 else 0.8 * f if t < 0.4 else 1.2 * f
            b = pick(draws[2, i], elite, i if t < 0.5 else None)
            r1 = pick(draws[3, i], range(n), i)
            r2 = pick(draws[4, i], range(len(both)), i, r1)
            for j in range(D):
                if coins[i, j] < cr or j == pick(draws[5, i], range(D)):
                    v = x[i][j] + fw * (x[b][j] - x[i][j]) + f * (x[r1][j] - both[r2][j])
                    bound = LOWER[j] if v < LOWER[j] else UPPER[j] if v > UPPER[j] else None
                    u[i, j] = v if bound is None else (bound + x[i][j]) / 2
            settings.append((f, cr))
        yield u.copy()
        good_f, good_cr = [], []
        for i, (f, cr) in enumerate(settings):
            gain = stepped(x[i]) - stepped(u[i])
            if gain > 0:
                good_f.append((f, gain))
                good_cr.append((cr, gain))
                if len(archive) < n:
                    archive.append(x[i])
                else:
                    archive[pick(draws[6, i], range(n))] = x[i]
            x[i] = u[i] if gain >= 0 else x[i]
        if good_f:
            memory_f[k] = (memory_f[k] + lehmer(good_f, None)) / 2
            memory_cr[k] = (memory_cr[k] + lehmer(good_cr, -1)) / 2
            k = (k + 1) % h
        spent = (generation + 1) / iterations
        if (size := round(first_size + (4 - first_size) * spent)) < n:
            x, archive, p = sorted(x, key=stepped)[:size], archive[:size], 0.25 * (1 - spent / 2)


def plain_lsrtde(first_size, h, batches, iterations, rng):
    first = LOWER + rng.random((first_size, D)) * WIDTH
    yield first
    x, top = sorted(first, key=stepped), sorted(first, key=stepped)
    memory, k, rate, cursor = [1.0] * h, 0, 0.5, 0
    for generation in range(iterations):
        n, draws = len(x), rng.random((5, len(x)))
        ranked = sorted(range(n), key=lambda row: stepped(x[row]))
        ladder = np.cumsum([exp(-3 * rank / n) for rank in range(n)])
        elite = range(max(2, floor(0.7 * n * exp(-7 * rate))))
        i = [pick(each, range(n)) for each in draws[0]]
        b = [pick(each, elite, own) for each, own in zip(draws[1], i, strict=True)]
        r1 = list(b)
        while again := [m for m in range(n) if r1[m] == b[m]]:
            for m in again:
                r1[m] = ranked[sum(ladder < ladder[-1] * rng.random())]
        f = 0.4 + 0.25 * tanh(5 * rate) + 0.02 * rng.standard_normal(n)
        noise, coins = rng.standard_normal(n), rng.random((n, D), dtype=np.float32)
        u, taken, gains, won = np.zeros((n, D)), [0] * n, [0] * n, []
        for start in range(0, n, length := ceil(n / batches)):
            part = range(n)[start : start + length]
            for m in part:
                u[m], r2 = x[i[m]], pick(draws[2, m], range(n), b[m], r1[m])
                cr = min(1, max(0, memory[pick(draws[3, m], range(h))] + 0.05 * noise[m]))
                v = u[m] + f[m] * (top[b[m]] - u[m]) + f[m] * (x[r1[m]] - top[r2])
                for j in range(D):
                    if coins[m, j] < cr or j == pick(draws[4, m], range(D)):
                        is_inside = LOWER[j] <= v[j] <= UPPER[j]
                        u[m, j] = v[j] if is_inside else LOWER[j] + rng.random() * WIDTH[j]
                        taken[m] += 1
                gains[m] = stepped(x[i[m]]) - stepped(u[m])
            yield u[part]
            for m in (m for m in part if gains[m] >= 0):
                x[cursor % n], cursor = u[m], cursor % n + 1
                won.append(m)
        rate = len(won) / n
        if won:
            memory[k] = (memory[k] + lehmer([(taken[m] / D, gains[m]) for m in won], 1)) / 2
            k = (k + 1) % h
        size = floor(first_size + (4 - first_size) * ((generation + 1) / iterations))
        x = [x[row] for row in sorted(sorted(range(n), key=lambda row: stepped(x[row]))[:size])]
        top = sorted(top + [u[m] for m in won], key=stepped)[:size]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("kind", "plain", "settings"),
    [
        *((JSO, plain_jso, each) for each in [(30, 5), (6, 2)]),
        *((LSrtde, plain_lsrtde, each) for each in [(30, 5, 4), (30, 5, 1), (6, 2, 99)]),
    ],
)
def test_it_follows_the_plain_loop(kind, plain, settings, seed):
    expected = list(plain(*settings, 30, np.random.default_rng(seed)))
    assert_same_batches(
        proposed_batches(kind(*settings), 30, seed, objective=stepped), expected, 1e-7
    )


def test_the_first_populations_are_the_authors():
    assert [JSO().largest_batch(d) for d in (1, 10, 30)] == [4, 182, 466]
    assert LSrtde().largest_batch(30) == 600


@pytest.mark.slow
def test_lsrtde_solves_f4_of_cec_2017_as_its_authors_do():
    problem = gyrelab.get_problem("cec2017/f4", dimension=10)
    errors = [gyrelab.minimize(problem, method="lsrtde", seed=seed).fun - 400 for seed in range(3)]
    assert np.median(errors) < 1e-8

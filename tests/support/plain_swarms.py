"""The swarm comparators, one coordinate at a time, as their equations read.

Each yields the batches that it evaluates, and draws in the same order as the real one.
"""

from itertools import product
from math import cos, dist, exp, floor, gamma, hypot, pi, sin

import numpy as np

from support.batches import LOWER, UPPER

D, WIDTH = len(LOWER), UPPER - LOWER


def start(n, rng):
    return LOWER + rng.random((n, D)) * WIDTH


def clipped(point):
    return [max(LOWER[j], min(point[j], UPPER[j])) for j in range(D)]


def best_of(f, points, count):
    return sorted((list(point) for point in points), key=f)[:count]


def levy(count, rng):
    sigma = (gamma(2.5) * sin(0.75 * pi) / (gamma(1.25) * 1.5 * 2**0.25)) ** (1 / 1.5)
    u, v = rng.standard_normal((2, count, D))
    return sigma * u / abs(v) ** (1 / 1.5)


def gwo(f, T, rng, population, reach=2, demote_leaders=True):
    x, scores = start(population, rng), [np.inf] * 3
    leaders = [] if demote_leaders else list(x[:3].copy())
    for t in range(T):
        yield x.copy()
        if demote_leaders:
            leaders = best_of(f, [*leaders, *x], 3)
        else:
            for wolf, k in product(x.copy(), range(3)):
                if max(scores[:k], default=-np.inf) < f(wolf) < scores[k]:
                    leaders[k], scores[k] = wolf, f(wolf)
        a = reach - t * reach / T
        r1, r2 = rng.random((2, 3, population, D))
        for i, j in np.ndindex(x.shape):
            pulls = []
            for k, leader in enumerate(leaders):
                A, C = 2 * a * r1[k, i, j] - a, 2 * r2[k, i, j]
                pulls.append(leader[j] - A * abs(C * leader[j] - x[i, j]))
            x[i, j] = sum(pulls) / 3
        x = np.array([clipped(row) for row in x])


def woa(f, T, rng, population, reach=2, spiral_shape=1):
    x, best = start(population, rng), []
    for t in range(T):
        yield x.copy()
        best = best_of(f, [*best, *x], 1)
        a, least, old = reach - t * reach / T, -1 - t / T, x.copy()
        for i, (r1, r2, r3, p) in enumerate(rng.random((4, population)).T):
            A, C, turn = 2 * a * r1 - a, 2 * r2, (least - 1) * r3 + 1
            for j, prey in enumerate(best[0]):
                if p >= 0.5:
                    curve = exp(spiral_shape * turn) * cos(2 * pi * turn)
                    x[i, j] = abs(prey - old[i, j]) * curve + prey
                elif abs(A) < 1:
                    x[i, j] = prey - A * abs(C * prey - old[i, j])
                else:
                    other = old[floor(population * rng.random()), j]
                    x[i, j] = other - A * abs(C * other - old[i, j])
            x[i] = clipped(x[i])


def sca(f, T, rng, population, reach=2):
    x, best = start(population, rng), []
    for t in range(T):
        yield x.copy()
        best = best_of(f, [*best, *x], 1)
        r1, (u2, u3) = reach - t * reach / T, rng.random((2, population, D))
        for i, j in np.ndindex(x.shape):
            x[i, j] += r1 * cos(2 * pi * u2[i, j]) * abs(2 * u3[i, j] * best[0][j] - x[i, j])
        x = np.array([clipped(row) for row in x])


def mfo(f, T, rng, population, spiral_shape=1):
    x, flames = start(population, rng), []
    for t in range(T):
        yield x.copy()
        flames = best_of(f, [*flames, *x], population)
        burning = floor(population - t * (population - 1) / T + 0.5)
        for i, j in np.ndindex(x.shape):
            turn = (-1 - t / T - 1) * rng.random() + 1
            curve = exp(spiral_shape * turn) * cos(2 * pi * turn)
            x[i, j] = abs(flames[i][j] - x[i, j]) * curve + flames[min(i, burning - 1)][j]
        x = np.array([clipped(row) for row in x])


def hho(f, T, rng, population, levy_scale=1):
    x = start(population, rng)
    yield x.copy()
    rabbit = np.array(best_of(f, x, 1)[0])
    for t in range(T):
        y, mean, perching, on_trees, diving = x.copy(), x.mean(axis=0), [], [], []
        for i, (r0, r, r5) in enumerate(rng.random((3, population)).T):
            E, J = 2 * (2 * r0 - 1) * (1 - t / T), 2 * r5
            if abs(E) >= 1:
                (perching if r < 0.5 else on_trees).append(i)
            elif r >= 0.5 and abs(E) >= 0.5:
                y[i] = rabbit - x[i] - E * abs(J * rabbit - x[i])
            elif r >= 0.5:
                y[i] = rabbit - E * abs(rabbit - x[i])
            else:
                y[i] = rabbit - E * abs(J * rabbit - (x[i] if abs(E) >= 0.5 else mean))
                diving.append(i)
        for i, pick, r1, r2 in zip(perching, *rng.random((3, len(perching))), strict=True):
            other = x[floor(pick * population)]
            y[i] = other - r1 * abs(other - 2 * r2 * x[i])
        for i, r3, r4 in zip(on_trees, *rng.random((2, len(on_trees))), strict=True):
            y[i] = rabbit - mean - r3 * (LOWER + r4 * WIDTH)
        y = np.array([clipped(row) for row in y])
        yield y.copy()
        seen = [rabbit, *y.copy()]
        if failed := [i for i in diving if not f(y[i]) < f(x[i])]:
            steps = levy_scale * levy(len(failed), rng) * rng.random((len(failed), D))
            z = [clipped(y[i] + step) for i, step in zip(failed, steps, strict=True)]
            yield np.array(z)
            seen += z
            for i, dive in zip(failed, z, strict=True):
                y[i] = dive if f(dive) < f(x[i]) else x[i]
        x, rabbit = y, np.array(best_of(f, seen, 1)[0])


def mvo(f, T, rng, population, first_wormhole_rate=0.2, last_wormhole_rate=1, accuracy=6):
    x, best = start(population, rng), []
    for t in range(T):
        yield x.copy()
        values, best = [f(row) for row in x], best_of(f, [*best, *x], 1)
        wep = first_wormhole_rate + t * (last_wormhole_rate - first_wormhole_rate) / T
        tdr = 1 - t ** (1 / accuracy) / T ** (1 / accuracy)
        elite, (u, v) = values.index(min(values)), rng.random((2, population, D))
        for i, j in np.ndindex(x.shape):
            if i == elite:
                continue
            if u[i, j] < wep:
                length = tdr * (WIDTH[j] * abs(2 * v[i, j] - 1) + LOWER[j])
                x[i, j] = best[0][j] + length if v[i, j] > 0.5 else best[0][j] - length
            elif (u[i, j] - wep) / (1 - wep) < values[i] / hypot(*values):
                x[i, j] = x[elite, j]
        x = np.array([clipped(row) for row in x])


def gsa(f, T, rng, population, gravity=100, decay=20, pull_draws="coordinate"):
    x, v = start(population, rng), np.zeros((population, D))
    for t in range(T):
        yield x.copy()
        values = [f(row) for row in x]
        best, worst = min(values), max(values)
        m = [1 if best == worst else (value - worst) / (best - worst) for value in values]
        G = gravity * exp(-decay * t / T)
        count = max(1, floor(population * (2 + (1 - t / T) * 98) / 100 + 0.5))
        v *= rng.random((population, D))
        for k in sorted(range(population), key=values.__getitem__)[:count]:
            for i in range(population):
                weights = rng.random(D) if pull_draws == "coordinate" else rng.random()
                v[i] += weights * G * m[k] / sum(m) * (x[k] - x[i]) / (dist(x[k], x[i]) + 2**-52)
        x += v
        for i, j in np.ndindex(x.shape):
            if not LOWER[j] <= x[i, j] <= UPPER[j]:
                x[i, j] = LOWER[j] + rng.random() * WIDTH[j]


def bbo(f, T, rng, population, mutation_rate=0.01, elites=2):
    x = start(population, rng)
    yield x
    for _ in range(T):
        ranked = best_of(f, x, population)
        old, ranks = np.array(ranked[::-1]), range(population, 0, -1)
        immigration = [k / (population + 1) for k in ranks]
        emigration = [1 - rate for rate in immigration]
        new, chance = old.copy(), rng.random((population, D))
        for i, j in np.ndindex(new.shape):
            if chance[i, j] < immigration[i]:
                spin, source = rng.random() * sum(emigration), 0
                while spin > sum(emigration[: source + 1]):
                    source += 1
                new[i, j] = old[source, j]
        chance = rng.random((population, D))
        for i, j in np.ndindex(new.shape):
            if chance[i, j] < mutation_rate:
                new[i, j] = LOWER[j] + rng.random() * WIDTH[j]
        yield new
        x = best_of(f, new, population - elites) + ranked[:elites]


def fpa(f, T, rng, population, local_rate=0.8, levy_scale=0.01):
    x = start(population, rng)
    yield x.copy()
    for _ in range(T):
        best, draws, trials = best_of(f, x, 1)[0], rng.random((4, population)), []
        flights = iter(levy(sum(draws[0] >= local_rate), rng))
        for i, (switch, epsilon, first, second) in enumerate(draws.T):
            if switch >= local_rate:
                trials.append(clipped(x[i] + levy_scale * next(flights) * (x[i] - best)))
            else:
                rest = list(range(population))
                j = rest.pop(floor(first * len(rest)))
                k = rest.pop(floor(second * len(rest)))
                trials.append(clipped(x[i] + epsilon * (x[j] - x[k])))
        yield np.array(trials)
        for i, trial in enumerate(trials):
            if f(trial) <= f(x[i]):
                x[i] = trial


def beetle_swarm(
    f, T, rng, population, first_step=10, step_decay=None, velocity_share=0.4, antenna="worse"
):
    x = start(population, rng)
    v, p = WIDTH / 4 * rng.uniform(-1, 1, x.shape), x.copy()
    yield x.copy()
    s = first_step
    for t in range(T):
        if step_decay:
            s = first_step * step_decay ** (t / T)
        elif t:
            s *= 0.4 * 2.25 ** (T / (T + 10 * t))
        w, g = 0.9 - 0.5 * t / T, best_of(f, p, 1)[0]
        ahead = [clipped(x[i] + v[i] * s / 4) for i in range(population)]
        behind = [clipped(x[i] - v[i] * s / 4) for i in range(population)]
        yield np.array(ahead + behind)
        for i, (r1, r2) in enumerate(rng.random((2, population)).T):
            sensed = s * v[i] * np.sign(f(ahead[i]) - f(behind[i]))
            sensed *= 1 if antenna == "worse" else -1
            v[i] = w * v[i] + 1.3 * r1 * (p[i] - x[i]) + 2 * r2 * (g - x[i])
            v[i] = np.clip(v[i], -WIDTH / 4, WIDTH / 4)
            x[i] = clipped(x[i] + velocity_share * v[i] + (1 - velocity_share) * sensed)
            if f(x[i]) < f(p[i]):
                p[i] = x[i]
        yield x.copy()

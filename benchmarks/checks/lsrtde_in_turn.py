"""L-SRTDE with each success applied at once, as its authors have it, for many runs in step."""

import numpy as np


def best_values(problem, runs, rng):
    d, every = problem.dimension, np.arange(runs)
    budget, width = 10_000 * d, problem.upper - problem.lower
    n = first = spent = 20 * d

    def kept(points, values, rows):
        return points[every[:, None], rows], values[every[:, None], rows]

    x = problem.lower + rng.random((runs, n, d)) * width
    fx = problem(x.reshape(-1, d)).reshape(runs, n)
    top, ftop = kept(x, fx, fx.argsort())
    x, fx = top.copy(), ftop.copy()
    memory, rate = np.ones((runs, 5)), np.full(runs, 0.5)
    slot, cursor = np.zeros((2, runs), dtype=int)
    while spent < budget:
        count, ranked = min(n, budget - spent), fx.argsort()
        elite = np.maximum(2, (0.7 * n * np.exp(-7 * rate)).astype(int))
        chances = np.exp(-3 * np.arange(n) / n)
        i, b, r1, r2 = np.zeros((4, count, runs), dtype=int)
        i[:] = b[:] = rng.integers(n, size=i.shape)
        while (again := b == i).any():
            b[again] = rng.integers(elite, size=i.shape)[again]
        r1[:] = r2[:] = b
        while (again := r1 == b).any():
            r1[again] = ranked[every, rng.choice(n, i.shape, p=chances / chances.sum())][again]
        while (again := (r2 == b) | (r2 == r1)).any():
            r2[again] = rng.integers(n, size=i.shape)[again]
        f = rng.normal(0.4 + 0.25 * np.tanh(5 * rate), 0.02, i.shape)[..., None]
        cr = rng.normal(memory[every, rng.integers(5, size=i.shape)], 0.05)[..., None]
        crossed = rng.random((count, runs, d)) < cr
        crossed |= np.arange(d) == rng.integers(d, size=(*i.shape, 1))
        trials, values = np.empty((runs, count, d)), np.full((runs, count), np.inf)
        gains = np.zeros((count, runs))
        for m in range(count):
            parent, before = x[every, i[m]], fx[every, i[m]]
            steps = top[every, b[m]] - parent + x[every, r1[m]] - top[every, r2[m]]
            u = np.where(crossed[m], parent + f[m] * steps, parent)
            if (outside := (u < problem.lower) | (u > problem.upper)).any():
                u[outside] = (problem.lower + rng.random((runs, d)) * width)[outside]
            won = np.flatnonzero((value := problem(u)) <= before)
            rows = cursor[won] % n
            x[won, rows], fx[won, rows], cursor[won] = u[won], value[won], rows + 1
            trials[won, m], values[won, m] = u[won], value[won]
            gains[m, won] = before[won] - value[won]
        spent, rate, shares = spent + count, np.isfinite(values).sum(1) / n, crossed.mean(2)
        total, won = (gains * shares).sum(0), np.flatnonzero(rate)
        mean = np.divide((gains * shares**2).sum(0), total, out=np.ones(runs), where=total > 0)
        memory[won, slot[won]] = (memory[won, slot[won]] + mean[won]) / 2
        slot[won] = (slot[won] + 1) % 5
        n = max(4, int(first + (4 - first) * spent / budget))
        x, fx = kept(x, fx, np.sort(fx.argsort()[:, :n]))
        top, ftop = np.concatenate([top, trials], 1), np.concatenate([ftop, values], 1)
        top, ftop = kept(top, ftop, ftop.argsort()[:, :n])
    return ftop[:, 0]

"""Set jSO and L-SRTDE beside their authors' results on CEC 2017, and time them beside minionpy.

python -m benchmarks.checks.winners [means] [batching] [time]
"""

import sys
from math import hypot, sqrt
from time import process_time

import numpy as np
from threadpoolctl import threadpool_limits

import gyrelab
from benchmarks.checks.lsrtde_in_turn import best_values
from benchmarks.speed.markdown import figure, table

COLUMNS = ("jso", 10), ("jso", 30), ("lsrtde", 10), ("lsrtde", 30)
THEIR_RUNS = {"jso": 51, "lsrtde": 25}
# Mean and standard deviation of the error after 10,000·d evaluations, from the result files that
# Brest, Maučec and Bošković (2017) and Stanovov and Semenkin (2024) published with their code.
PUBLISHED = {
    1: [(0, 0)] * 4,
    3: [(0, 0)] * 4,
    4: [(0, 0), (58.7, 0.78), (0, 0), (58.8, 1.1)],
    5: [(1.76, 0.76), (8.56, 2.1), (0.597, 0.76), (2.31, 0.98)],
    7: [(11.8, 0.61), (38.9, 1.5), (11.5, 0.74), (38.1, 7.7)],
    8: [(1.95, 0.74), (9.09, 1.8), (0.279, 0.54), (2.35, 1.5)],
    9: [(0, 0)] * 4,
    10: [(35.9, 55), (1528, 277), (8.46, 24), (288, 160)],
    11: [(0, 0), (3.04, 2.6), (0.0398, 0.2), (0.199, 0.5)],
    12: [(2.66, 17), (170, 102), (0.275, 0.16), (1.28, 1.6)],
    13: [(2.96, 2.4), (14.8, 4.8), (2.49, 3), (9.79, 6.7)],
    15: [(0.221, 0.2), (1.09, 0.69), (0.343, 0.18), (1.11, 1)],
    16: [(0.569, 0.26), (78.9, 85), (0.457, 0.33), (2.99, 0.88)],
    21: [(132, 48), (209, 2), (169, 48), (202, 1.9)],
}
SEEDS, MOST_STANDARD_ERRORS = 10, 3
BATCHING = (4, 10, 15), (11, 10, 15), (5, 30, 100)  # function, dimension and runs


def errors(name, function, dimension, seeds, **options):
    problem = gyrelab.get_problem(f"cec2017/f{function}", dimension=dimension)
    values = [
        gyrelab.minimize(problem, method=name, seed=seed, **options).fun for seed in range(seeds)
    ]
    found = np.array(values) - problem.optimum
    return np.where(found < 1e-8, 0, found)


def distance(ours, mean, deviation, runs):
    """Give the difference of the means in standard errors."""
    error = hypot(ours.std(ddof=1) / sqrt(len(ours)), deviation / sqrt(runs))
    return (ours.mean() - mean) / error if error else 0 if ours.mean() == mean else np.inf


def means():
    rows = []
    for function, figures in PUBLISHED.items():
        rows.append(row := [f"f{function}"])
        for (name, dimension), theirs in zip(COLUMNS, figures, strict=True):
            ours = errors(name, function, dimension, SEEDS)
            differs = abs(distance(ours, *theirs, THEIR_RUNS[name])) > MOST_STANDARD_ERRORS
            cell = f"{ours.mean():.4g} / {theirs[0]:g}"
            row.append(f"**{cell}**" if differs else cell)
    return table(["", *(f"`{name}`, d = {dimension}" for name, dimension in COLUMNS)], rows)


def batching():
    """Set L-SRTDE's batches beside the authors' way, in which each success applies at once."""
    rows = []
    for function, dimension, runs in BATCHING:
        problem = gyrelab.get_problem(f"cec2017/f{function}", dimension=dimension)
        forms = [errors("lsrtde", function, dimension, runs, batches=count) for count in (1, 4)]
        forms.append(best_values(problem, runs, np.random.default_rng(0)) - problem.optimum)
        theirs = PUBLISHED[function][COLUMNS.index(("lsrtde", dimension))]
        figures = [*((each.mean(), each.std(ddof=1)) for each in forms), theirs]
        rows.append(
            [f"f{function}, d = {dimension}", runs, *(f"{m:.2f} ± {s:.2f}" for m, s in figures)]
        )
    return table(["", "Runs", "One batch", "Four", "One point at a time", "Published"], rows)


def time():
    import minionpy

    def ours(name, problem, seed):
        return gyrelab.minimize(problem, method=name, seed=seed).nfev

    def theirs(name, problem, seed):
        kind = {"jso": minionpy.jSO, "lsrtde": minionpy.LSRTDE}[name]
        bounds = list(zip(problem.lower, problem.upper, strict=True))
        budget = {"maxevals": 10_000 * problem.dimension, "options": {"x_tol": 0.0}}
        search = kind(lambda x: problem(np.array(x)).tolist(), bounds, seed=seed + 1, **budget)
        return search.optimize().nfev  # it may stop once its population has collapsed

    rows = []
    for name, dimension in COLUMNS:
        problem = gyrelab.get_problem("rastrigin", dimension=dimension, shift=0.2)
        times = np.zeros((5, 2))
        for seed, side in np.ndindex(times.shape):
            started = process_time()
            evaluations = (ours, theirs)[side](name, problem, seed)
            times[seed, side] = 1e6 * (process_time() - started) / evaluations
        mine, other = np.median(times, axis=0)
        rows.append([f"`{name}`, d = {dimension}", *map(figure, (mine, other, other / mine))])
    return table(["", "gyrelab, µs", "minionpy, µs", "Its time over ours"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (means, batching, time)}
    with threadpool_limits(1):
        for name in sys.argv[1:] or parts:
            print(parts[name](), end="\n\n", flush=True)

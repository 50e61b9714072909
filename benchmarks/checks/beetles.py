"""Set `beetle_swarm` beside a loop that keeps to its authors' MATLAB demo, version 1.0.

python -m benchmarks.checks.beetles
"""

from functools import partial

import numpy as np

from benchmarks.checks.harness import best_values, compare_samples, print_row
from gyrelab.algorithms.builtin.beetle_swarm import BeetleSwarm
from gyrelab.problems.catalog import get_problem
from gyrelab.problems.problem import Problem
from gyrelab.search.budget import Budget

BEETLES, ITERATIONS, DIMENSION, SEEDS = 50, 300, 30, 30  # the CLSSA paper's protocol
PROBLEMS = {
    "sphere": ("sphere", 0),
    "Rosenbrock": ("rosenbrock", 0),
    "shifted sphere": ("sphere", 0.2),
    "shifted Rastrigin": ("rastrigin", 0.2),
}
DEMO_SPEED_LIMIT = 5.12  # in a box that is 100 wide
SETTINGS = {
    "the defaults": {},
    "`step_decay=1e-7`": {"step_decay": 1e-7},
    "`antenna=better`": {"antenna": "better"},
    "both": {"step_decay": 1e-7, "antenna": "better"},
}


def demo(f: Problem, speed_limit: float, rng: np.random.Generator) -> float:
    """The demo starts in [1, 2], which is near these optima. This starts anywhere in the box."""
    x = rng.uniform(f.lower, f.upper, (BEETLES, f.dimension))
    v, step = rng.uniform(-0.5, 0.5, x.shape), 10.0
    p, p_values = x.copy(), f(x)
    for t in range(1, ITERATIONS + 1):
        wobble, w = 1.2 * np.cos(t * np.pi) / ITERATIONS, 0.9 - 0.5 * t / ITERATIONS
        sensed = step * v * np.sign(f(x + v * step / 4) - f(x - v * step / 4))[:, None]
        r1, r2 = rng.random((2, BEETLES, 1))
        v = w * v + (1.3 + wobble) * r1 * (p - x) + (2 - wobble) * r2 * (p[p_values.argmin()] - x)
        v = v.clip(-speed_limit, speed_limit)
        x = (x + 0.4 * v + 0.6 * sensed).clip(f.lower, f.upper)
        better = (values := f(x)) < p_values
        p[better], p_values[better] = x[better], values[better]
        step *= 0.4 * (0.9 / 0.4) ** (1 / (1 + 10 * t / ITERATIONS))
    return p_values.min()


def build(problem: str, seed: int) -> Problem:
    name, shift = PROBLEMS[problem]
    return get_problem(name, DIMENSION, shift=shift, seed=seed)


def our_values(problem: str, seeds: int = SEEDS, **settings: object) -> list[float]:
    budget = Budget(iterations=ITERATIONS)
    return best_values(BeetleSwarm(BEETLES, **settings), partial(build, problem), budget, seeds)


def demo_values(problem: str, seeds: int = SEEDS, speed_limit: float | None = None) -> list[float]:
    """Without a `speed_limit`, it has ours."""
    problems = [build(problem, seed) for seed in range(seeds)]
    limit = speed_limit or BeetleSwarm.speed_limit * (problems[0].upper - problems[0].lower)[0]
    return [demo(f, limit, np.random.default_rng(seed)) for seed, f in enumerate(problems)]


def main() -> None:
    print_row(["`beetle_swarm`", *PROBLEMS], heading=True)
    theirs = {name: demo_values(name) for name in PROBLEMS}
    for label, settings in SETTINGS.items():
        cells = (compare_samples(n, our_values(n, **settings), theirs[n]) for n in PROBLEMS)
        print_row([label, *cells])
    slow = (np.median(demo_values(name, speed_limit=DEMO_SPEED_LIMIT)) for name in PROBLEMS)
    print_row([f"the demo, with its own limit of {DEMO_SPEED_LIMIT}", *(f"{m:.3g}" for m in slow)])


if __name__ == "__main__":
    main()

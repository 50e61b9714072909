"""Measure what the readings in docs/papers-algorithms.md say of the four papers' algorithms.

    python benchmarks/paper_figures.py [spo] [vortex] [hpso_ssm] [sparrows]

`gyrelab reproduce` is what sets our results beside published ones.
"""

import argparse
from collections.abc import Callable, Iterator

import numpy as np
from checks.harness import best_values, print_row

from gyrelab.algorithms import Algorithm
from gyrelab.algorithms.builtin.clssa import ChaoticSparrowSearch
from gyrelab.algorithms.builtin.hpso_ssm import SpiralParticleSwarm
from gyrelab.algorithms.builtin.mvs import ModifiedVortexSearch
from gyrelab.algorithms.builtin.sparrow import SparrowSearch
from gyrelab.algorithms.builtin.spo import SpiralOptimization
from gyrelab.algorithms.builtin.vs import VortexSearch
from gyrelab.base.arrays import Values
from gyrelab.problems.catalog import get_problem
from gyrelab.problems.problem import Problem
from gyrelab.search.budget import Budget

SHIFT = 0.4  # of the box's width
Rows = Iterator[tuple[str, dict[str, float]]]  # a row's name, and its figure in each column


def bests(
    algorithm: Algorithm, problem: str, iterations: int, seeds: int, shift: float = 0
) -> Values:
    def build(seed: int) -> Problem:
        return get_problem(problem, 30, shift=shift, seed=seed)

    return np.array(best_values(algorithm, build, Budget(iterations=iterations), seeds))


def small_sphere(seed: int) -> Problem:
    """The shifted sphere at d = 10, on ±5 rather than the built-in ±100."""
    center = get_problem("sphere", 10, shift=SHIFT, seed=seed).minimizer / 20
    return Problem(
        name="small_sphere",
        function=lambda points: np.square(points - center).sum(axis=1),
        lower=np.full(10, -5.0),
        upper=np.full(10, 5.0),
    )


def spo() -> Rows:
    def median(setting: str, iterations: int) -> float:
        budget = Budget(iterations=iterations)
        return np.median(best_values(SpiralOptimization(20, setting), small_sphere, budget, 20))

    for setting in "descent", "convergence":
        yield f"`{setting}`", {f"T = {T:,}": median(setting, T) for T in (1000, 10_000)}


def vortex() -> Rows:
    def median(algorithm: Algorithm, problem: str, shift: float) -> float:
        return np.median(bests(algorithm, problem, 10_000, 5, shift))

    cases = [(name, shift) for name in ("rosenbrock", "rastrigin") for shift in (0, SHIFT)]
    for name, kind in ("vs", VortexSearch), ("mvs", ModifiedVortexSearch):
        row = {p + ", shifted" * bool(s): median(kind(50, "shared"), p, s) for p, s in cases}
        yield f"`{name}`", row


def hpso_ssm() -> Rows:
    for inertia in 0.5, 0.7:
        values = bests(SpiralParticleSwarm(inertia=inertia), "highdim24/f6", 500, 30)
        row = {
            "median": np.median(values),
            "mean": values.mean(),
            "runs above 30": sum(values > 30),
        }
        yield f"`inertia={inertia}`", row


def sparrows() -> Rows:
    for name, algorithm in ("sparrow", SparrowSearch()), ("clssa", ChaoticSparrowSearch()):
        runs = {n: bests(algorithm, f"classic23/f{n}", 300, 30) for n in (1, 2, 3, 4, 5, 6, 12, 13)}
        yield f"`{name}`", {f"F{number}": np.median(values) for number, values in runs.items()}


GROUPS: dict[str, Callable[[], Rows]] = {g.__name__: g for g in (spo, vortex, hpso_ssm, sparrows)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; all by default")
    names = parser.parse_args().groups or list(GROUPS)
    if unknown := [name for name in names if name not in GROUPS]:
        parser.error(f"unknown group '{unknown[0]}'. Known: {', '.join(GROUPS)}")
    for name in names:
        rows = dict(GROUPS[name]())
        print_row(["", *next(iter(rows.values()))], heading=True)
        for label, row in rows.items():
            print_row([label, *(f"{figure:.3g}" for figure in row.values())])
        print()


if __name__ == "__main__":
    main()

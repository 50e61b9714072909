"""Measure the four papers' algorithms, and set each figure beside the one expected.

    python benchmarks/paper_figures.py [spo] [vortex] [hpso_ssm] [pso] [sparrows]

The expected figures are those of independent prototypes of the same readings, and for `pso` those
of Table 2 of the HPSO-SSM paper. The rules below were fixed before the first run. The exit status
is 1 if a figure misses.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from math import hypot, sqrt

import numpy as np
from checks.harness import best_values, print_row

from gyrelab.algorithms import Algorithm
from gyrelab.algorithms.builtin.clssa import ChaoticSparrowSearch
from gyrelab.algorithms.builtin.hpso_ssm import SpiralParticleSwarm
from gyrelab.algorithms.builtin.mvs import ModifiedVortexSearch
from gyrelab.algorithms.builtin.pso import ParticleSwarm
from gyrelab.algorithms.builtin.random_search import RandomSearch
from gyrelab.algorithms.builtin.sparrow import SparrowSearch
from gyrelab.algorithms.builtin.spo import SpiralOptimization
from gyrelab.algorithms.builtin.vs import VortexSearch
from gyrelab.base.arrays import Values
from gyrelab.problems.catalog import get_problem
from gyrelab.problems.problem import Problem
from gyrelab.search.budget import Budget

SHIFT = 0.4  # of the box's width; the prototypes' own shift was not recorded

VORTEX_PROBLEMS = "rosenbrock", "dixon_price", "rastrigin", "schwefel"
VORTEX_MEANS = {
    ("vs", "independent"): (107, 0.667, 88, -7966),
    ("vs", "shared"): (117, 0.667, 73, -10722),
    ("mvs", "independent"): (106, 0.709, 86, -8349),
    ("mvs", "shared"): (2.6e-3, 0.056, 1.6e-3, -12569.5),
}
HPSO_SSM_MEANS = {6: 28.99, 9: 12.7, 14: 58.0, 19: 2.99, 22: 0.26, 23: 0.24}
# fmt: off
PSO_TABLE_2 = {  # mean and standard deviation of 30 runs
    1: (1.67e3, 3.73e3), 2: (447, 445), 3: (30.4, 14.9), 4: (2.04e4, 1.01e4), 5: (29.2, 8.04),
    6: (1.87e4, 3.57e4), 7: (1.67e3, 3.73e3), 8: (2.24, 5.14), 9: (14.9, 5.26), 10: (0, 0),
    11: (26.7, 2.16), 12: (1.0, 1.52), 13: (12.1, 30.7), 14: (36.6, 51.9), 15: (3.02, 3.27),
    16: (0.291, 0.214), 17: (343, 106), 18: (2.99, 0.896), 19: (1.59, 1.51), 20: (9.69e7, 1.05e8),
    21: (0, 0), 22: (1.48, 1.63), 23: (0.363, 0.0788), 24: (37.0, 9.96),
}
# fmt: on
PSO_PROTOTYPE_MEANS = {11: 131, 12: 7.0, 18: 6.8}  # where the prototype missed Table 2


@dataclass(frozen=True)
class Figure:
    name: str
    expected: str
    measured: float
    holds: bool


def same_mean(name: str, values: Values, mean: float, spread: float | None = None) -> Figure:
    """Hold within three standard errors of the difference, within 1%, or within 1e-8.

    The expected mean is of as many runs as ours. Where its `spread` is unknown, ours stands in.
    """
    ours = values.std(ddof=1)
    error = hypot(ours, ours if spread is None else spread) / sqrt(len(values))
    holds = abs(values.mean() - mean) <= max(3 * error, 0.01 * abs(mean), 1e-8)
    return Figure(f"{name}, mean", f"{mean:g}", values.mean(), holds)


def same_order(name: str, value: float, expected: float) -> Figure:
    """Hold within a factor of ten."""
    return Figure(name, f"about {expected:g}", value, expected / 10 <= value <= expected * 10)


def below(name: str, value: float, limit: float) -> Figure:
    return Figure(name, f"below {limit:g}", value, value < limit)


def above(name: str, value: float, limit: float) -> Figure:
    return Figure(name, f"above {limit:g}", value, value > limit)


@cache
def bests(
    algorithm: Algorithm, problem: str, iterations: int, seeds: int, shift: float = 0, d: int = 30
) -> Values:
    def build(seed: int) -> Problem:
        return get_problem(problem, d, shift=shift, seed=seed)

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


def spo() -> Iterator[Figure]:
    for setting, iterations, expected in (
        ("descent", 1000, 4e-5),
        ("convergence", 1000, 3e-6),
        ("descent", 10_000, 3e-5),
        ("convergence", 10_000, 1e-30),
    ):
        budget = Budget(iterations=iterations)
        values = best_values(SpiralOptimization(20, setting), small_sphere, budget, 20)
        yield same_order(f"spo {setting}, T = {iterations}, median", np.median(values), expected)


def vortex() -> Iterator[Figure]:
    kinds = {"vs": VortexSearch, "mvs": ModifiedVortexSearch}
    for (kind, repair), means in VORTEX_MEANS.items():
        for problem, mean in zip(VORTEX_PROBLEMS, means, strict=True):
            values = bests(kinds[kind](50, repair), problem, 10_000, 5)
            yield same_mean(f"{kind} {repair}, {problem}", values, mean)
    for problem in VORTEX_PROBLEMS[:3]:  # off the diagonal, the advantage should go
        modified, plain = (
            np.median(bests(algorithm, problem, 10_000, 5, SHIFT))
            for algorithm in (ModifiedVortexSearch(50, "shared"), VortexSearch(50))
        )
        yield above(f"mvs shared ÷ vs, shifted {problem}, medians", modified / plain, 0.33)


def hpso_ssm() -> Iterator[Figure]:
    swarm = SpiralParticleSwarm()
    for number in range(1, 25):
        name, values = f"hpso_ssm f{number}", bests(swarm, f"highdim24/f{number}", 500, 30)
        if number in HPSO_SSM_MEANS:
            yield same_mean(name, values, HPSO_SSM_MEANS[number])
        else:
            yield below(f"{name}, mean", values.mean(), 1e-15)
    chaotic = bests(SpiralParticleSwarm(inertia=0.7), "highdim24/f6", 500, 30)
    yield same_order("hpso_ssm inertia=0.7, f6, mean", chaotic.mean(), 1e6)
    for name, algorithm, mean in (("hpso_ssm", swarm, 3.4e4), ("random", RandomSearch(), 5.3e4)):
        yield same_mean(f"{name}, shifted sphere", bests(algorithm, "sphere", 500, 30, SHIFT), mean)
    for number in (5, 10):  # the paper has occasional failures here; the prototype had none
        values = bests(swarm, f"highdim24/f{number}", 500, 30, d=1000)
        yield below(f"hpso_ssm f{number}, d = 1000, worst", values.max(), 1e-15)


def pso() -> Iterator[Figure]:
    swarm = ParticleSwarm(30, inertia=0.5, cognitive=2, social=2, speed_limit=None)
    for number, published in PSO_TABLE_2.items():
        values = bests(swarm, f"highdim24/f{number}", 500, 30)
        yield same_mean(f"pso f{number} against Table 2", values, *published)
        if number in PSO_PROTOTYPE_MEANS:
            yield same_mean(f"pso f{number} against prototype", values, PSO_PROTOTYPE_MEANS[number])


def sparrows() -> Iterator[Figure]:
    kinds = {"sparrow": SparrowSearch(), "clssa": ChaoticSparrowSearch()}

    def runs(kind: str, number: int) -> Values:
        return bests(kinds[kind], f"classic23/f{number}", 300, 30)

    def orders_gained(number: int) -> float:
        plain, chaotic = (np.log10(max(np.median(runs(kind, number)), 5e-324)) for kind in kinds)
        return plain - chaotic

    for kind in kinds:
        for number, limit in {1: 1e-16, 2: 1e-16, 3: 1e-16, 4: 1e-16, 10: 1e-15}.items():
            yield below(f"{kind} F{number}, median", np.median(runs(kind, number)), limit)
        for number in (9, 11):
            median = np.median(runs(kind, number))
            yield Figure(f"{kind} F{number}, median", "0", median, median == 0)
    for number in (5, 6, 12, 13):
        gain = orders_gained(number)
        yield Figure(f"orders that clssa gains on F{number}", "4 to 5", gain, 3.5 <= gain < 5.5)
    for number in (1, 2, 3, 4):
        yield below(f"orders that clssa gains on F{number}", orders_gained(number), 0)
        yield above(f"clssa F{number}, mean (the paper claims 0)", runs("clssa", number).mean(), 0)


GROUPS: dict[str, Callable[[], Iterator[Figure]]] = {
    group.__name__: group for group in (spo, vortex, hpso_ssm, pso, sparrows)
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; all by default")
    names = parser.parse_args().groups or list(GROUPS)
    if unknown := [name for name in names if name not in GROUPS]:
        parser.error(f"unknown group '{unknown[0]}'. Known: {', '.join(GROUPS)}")

    print_row(["figure", "expected", "measured", "verdict"], heading=True)
    verdicts = []
    for name in names:
        for figure in GROUPS[name]():
            verdict = "holds" if figure.holds else "**miss**"
            print_row([figure.name, figure.expected, f"{figure.measured:.6g}", verdict])
            verdicts.append(bool(figure.holds))
    print(f"\n{sum(verdicts)} of {len(verdicts)} figures hold.")
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    raise SystemExit(main())

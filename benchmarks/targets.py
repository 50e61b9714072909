"""Measure the two targets that the baselines must meet. Exits with 1 if either is missed.

    python -m benchmarks.targets

Needs the `bbob` extra.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from benchmarks.checks.harness import print_row
from gyrelab.algorithms.registry import find_algorithm
from gyrelab.base.streams import stream
from gyrelab.problems.catalog import get_problem, members
from gyrelab.problems.problem import Problem
from gyrelab.search.archive import Outcome
from gyrelab.search.budget import Budget
from gyrelab.search.run import drive
from gyrelab.search.trace import TARGETS

ENGINEERING_TOLERANCE = 1e-6
BBOB_SHARE = 0.6


def search(algorithm: str, problem: Problem, evaluations: int, seed: int) -> Outcome:
    rng = stream("search", problem.name, problem.dimension, seed)
    return drive(find_algorithm(algorithm)(), problem, Budget(evaluations), rng)


def share_of_targets(error: float) -> float:
    """The share of the 51 targets, 1e2 to 1e-8, that an error meets. NaN meets none."""
    return float(np.mean(error <= TARGETS))


def engineering_gaps(name: str) -> Iterator[float]:
    """Give lshade's signed distance from the optimum, relative to it, for each of ten seeds."""
    problem = get_problem(name)
    for seed in range(10):
        outcome = search("lshade", problem, 25_000, seed)
        yield outcome.best / problem.optimum - 1 if outcome.feasible else inf


def bbob_shares(name: str) -> list[float]:
    """Give the share of targets that cmaes reaches on each of the first two instances."""
    problems = {instance: get_problem(name, 10, instance=instance) for instance in (1, 2)}
    return [
        share_of_targets(search("cmaes", problem, 20_000, seed).error)
        for seed, problem in problems.items()
    ]


def main() -> bool:
    met = True
    print_row(["`lshade` on", "Median gap", "Least", "Greatest"], heading=True)
    for name in members("engineering"):
        gaps = list(engineering_gaps(name))
        met &= bool(abs(np.median(gaps)) <= ENGINEERING_TOLERANCE)
        print_row([f"`{name}`", *(f"{gap:.1e}" for gap in (np.median(gaps), min(gaps), max(gaps)))])

    print()
    print_row(["`cmaes` on", "Instance 1", "Instance 2"], heading=True)
    shares = []
    for name in members("bbob"):
        shares.append(bbob_shares(name))
        print_row([f"`{name}`", *(f"{share:.0%}" for share in shares[-1])])
    print_row(["all", *(f"{share:.1%}" for share in np.mean(shares, axis=0))])
    return met and bool(np.mean(shares) >= BBOB_SHARE)


if __name__ == "__main__":
    raise SystemExit(0 if main() else "a target was missed")

"""Set the baselines beside other libraries, a published run and theory.

    python -m benchmarks.checks.baselines

Prints the figures of measured/checks.md: ours / theirs, in bold where they disagree.
"""

import json
from math import gamma, isclose, pi

import numpy as np
from scipy.stats import kstest

from benchmarks.checks.baselines_peers import FIGURES
from benchmarks.checks.harness import (
    SIGNIFICANCE,
    Comparison,
    best_values,
    compare_samples,
    print_row,
)
from benchmarks.checks.swarms_protocol import DIMENSION, PROBLEMS, SEEDS, rosenbrock, sphere
from gyrelab.algorithms.registry import find_algorithm
from gyrelab.problems.problem import Problem
from gyrelab.search.budget import Budget
from gyrelab.search.driver import Driver
from gyrelab.search.spec import SearchSpec


def wood(x):
    a, b, c, d = x.T
    valleys = 100 * (b - a * a) ** 2 + (1 - a) ** 2 + 90 * (d - c * c) ** 2 + (1 - c) ** 2
    return valleys + 10 * (b + d - 2) ** 2 + 0.1 * (b - d) ** 2


# Function, start and last value, as printed by John Burkardt's FORTRAN77 version of Algorithm 178
# (toms178_prb_output.txt, 3 February 2011), with rho = 0.5 and eps = 1e-6.
ALGORITHM_178 = {
    "Rosenbrock": (rosenbrock, (-1.2, 1.0), 0.151339e-10),
    "Wood": (wood, (-3.0, -1.0, -3.0, -1.0), 0.483269e-08),
}


def peer_records() -> list[dict]:
    return json.loads(FIGURES.read_text())


def against_peer(record: dict, problem: str, seeds: int = SEEDS, **changes: object) -> Comparison:
    function, low, high = PROBLEMS[problem]
    lower, upper = np.full(DIMENSION, low), np.full(DIMENSION, high)
    built = Problem(name=problem, function=function, lower=lower, upper=upper)
    algorithm = find_algorithm(record["algorithm"])(**record["parameters"] | changes)
    ours = best_values(algorithm, lambda seed: built, Budget(record["evaluations"]), seeds)
    return compare_samples(problem, ours, record["best_values"][problem])


def against_algorithm_178(name: str) -> Comparison:
    function, start, published = ALGORITHM_178[name]
    # Its first steps are half of |start|. So are ours, in a box that no move leaves.
    reach = 32 * np.abs(start)
    problem = Problem(name=name, function=function, lower=-reach, upper=reach)
    algorithm = find_algorithm("pattern_search")(step=0.5 / 64, tolerance=1e-6 / 64)
    rng = np.random.default_rng(0)
    driver = Driver(SearchSpec(algorithm, problem, Budget(10**6), rng, np.array(start)))
    points = driver.ask()
    drawn = rng.bit_generator.state
    while rng.bit_generator.state == drawn:  # it draws again only to restart, where theirs ends
        driver.tell(function(points))
        points = driver.ask()
    ours = driver.outcome().best
    return Comparison(name, ours, published, isclose(ours, published, rel_tol=1e-5))


def random_search_against_theory(seeds: int = 1000, d: int = 3, n: int = 300) -> Comparison:
    """The best of n points in ±1 has |x|² ≤ t with chance 1 − (1 − ball(t)/2^d)^n, for t ≤ 1."""
    problem = Problem(name="sphere", function=sphere, lower=-np.ones(d), upper=np.ones(d))
    ours = best_values(find_algorithm("random_search")(), lambda seed: problem, Budget(n), seeds)
    share = pi ** (d / 2) / gamma(d / 2 + 1) / 2**d
    agrees = kstest(ours, lambda t: 1 - (1 - share * t ** (d / 2)) ** n).pvalue >= SIGNIFICANCE
    median = ((1 - 0.5 ** (1 / n)) / share) ** (2 / d)
    return Comparison("sphere", float(np.median(ours)), median, bool(agrees))


def main() -> None:
    print_row(["Ours", "Peer", "Evaluations", *PROBLEMS], heading=True)
    for record in peer_records():
        settings = "".join(f", {key} {value}" for key, value in record["parameters"].items())
        ours = f"`{record['algorithm']}`{settings}"
        peer = f"{record['library']} {record['version']} `{record['name']}`"
        cells = [against_peer(record, name) for name in PROBLEMS]
        print_row([ours, peer, record["evaluations"], *cells])
    print()
    for name in ALGORITHM_178:
        found = against_algorithm_178(name)
        print(f"pattern_search / Algorithm 178 on {name}: {found.ours:.5e} / {found.theirs:.5e}")
    print(f"random_search / theory, medians: {random_search_against_theory()}")


if __name__ == "__main__":
    main()

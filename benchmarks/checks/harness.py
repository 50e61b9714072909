"""Compare our results with figures that we did not produce, by rules fixed beforehand."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import mannwhitneyu

from gyrelab.algorithms import Algorithm
from gyrelab.base.streams import stream
from gyrelab.problems.problem import Problem
from gyrelab.search.budget import Budget
from gyrelab.search.run import drive

SIGNIFICANCE = 0.001  # some fifty comparisons share it, so about one table in twenty errs


@dataclass(frozen=True)
class Comparison:
    problem: str
    ours: float
    theirs: float
    agrees: bool

    def __str__(self) -> str:
        cell = f"{self.ours:.3g} / {self.theirs:.3g}"
        return cell if self.agrees else f"**{cell}**"


def best_values(
    algorithm: Algorithm, build: Callable[[int], Problem], budget: Budget, seeds: int
) -> list[float]:
    """Search the problem that `build` makes for each seed."""
    values = []
    for seed in range(seeds):
        problem = build(seed)
        rng = stream("search", problem.name, problem.dimension, seed)
        values.append(drive(algorithm, problem, budget, rng).best)
    return values


def compare_samples(problem: str, ours: Sequence[float], theirs: Sequence[float]) -> Comparison:
    """Give both medians. They agree unless a two-sided rank-sum test tells the samples apart."""
    agrees = not mannwhitneyu(ours, theirs).pvalue < SIGNIFICANCE
    return Comparison(problem, float(np.median(ours)), float(np.median(theirs)), agrees)


def compare_mean(problem: str, ours: Sequence[float], published: float) -> Comparison:
    """Give both means. They agree if the published one is within the range of our runs.

    That is a weak rule, but a mean without a usable spread allows no test.
    """
    return Comparison(problem, float(np.mean(ours)), published, min(ours) <= published <= max(ours))


def print_row(cells: Iterable[object], heading: bool = False) -> None:
    """Print a row of a Markdown table."""
    texts = [str(cell) for cell in cells]
    print("|", " | ".join(texts), "|", flush=True)
    if heading:
        print("|---" * len(texts) + "|")

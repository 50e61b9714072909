"""What the rules measure."""

from collections.abc import Iterable, Sequence
from math import isclose
from typing import NamedTuple

import numpy as np

from gyrelab.analysis.samples import mean_and_std
from gyrelab.base.arrays import Values
from gyrelab.papers.evidence import Case, Evidence

_ROUNDING = 1e-12


class WinsTiesLosses(NamedTuple):
    wins: int
    ties: int
    losses: int

    def __str__(self) -> str:
        return f"better on {self.wins}, no different on {self.ties}, worse on {self.losses}"


def mean_and_deviation(values: Values) -> tuple[float, float]:
    means, deviations = mean_and_std(np.sort(values)[None])
    return float(means[0]), float(deviations[0])


def mean_value(evidence: Evidence, algorithm: str, case: Case) -> float:
    return mean_and_deviation(evidence(algorithm, case).values)[0]


def is_lower(first: float, second: float) -> bool:
    """Compare as the papers do, down to the smallest value, but never by rounding alone."""
    return first < second and not isclose(first, second, rel_tol=_ROUNDING)


def places(evidence: Evidence, compared: Sequence[str], case: Case) -> dict[str, tuple[int, int]]:
    """Give the first and last place that each algorithm shares, by its mean."""
    means = {name: mean_value(evidence, name, case) for name in compared}
    return {
        name: (
            1 + sum(is_lower(other, mean) for other in means.values()),
            len(compared) - sum(is_lower(mean, other) for other in means.values()),
        )
        for name, mean in means.items()
    }


def mean_ranks(
    evidence: Evidence, compared: Sequence[str], cases: Sequence[Case]
) -> dict[str, float]:
    by_case = [places(evidence, compared, case) for case in cases]
    return {name: sum(sum(of[name]) for of in by_case) / (2 * len(cases)) for name in compared}


def count_wins(
    evidence: Evidence, first: str, second: str, cases: Sequence[Case], floor: float
) -> WinsTiesLosses:
    """Count where a rank-sum test, with Holm's correction over the cases, tells two apart."""
    from gyrelab.analysis.significance import ALPHA, holm, rank_sum

    def errors(algorithm: str) -> Values:
        return np.maximum([evidence(algorithm, case).errors for case in cases], floor)

    tests = rank_sum(errors(first), errors(second))
    differ = holm(tests.p) < ALPHA
    wins, losses = int((differ & (tests.a12 > 0.5)).sum()), int((differ & (tests.a12 < 0.5)).sum())
    return WinsTiesLosses(wins, len(cases) - wins - losses, losses)


def named(items: Iterable[object]) -> str:
    return ", ".join(map(str, items)) or "none"

"""Rules that judge a claim. Each states itself in the words that the reader is shown."""

from collections.abc import Iterable, Sequence
from math import floor, hypot, isclose, isfinite, log10, sqrt
from typing import NamedTuple

import numpy as np

from gyrelab.analysis.samples import mean_and_std
from gyrelab.base.arrays import Values
from gyrelab.papers.evidence import Case, Evidence
from gyrelab.papers.paper import Outcome, Rule

_ROUNDING = 1e-12
ZERO = 1e-8  # as in every report, what is smaller counts as 0
_PUBLISHED_RUNS = 30
_STAGES = (0.05, 0.1, 0.2, 0.3, 0.5)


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


def same_mean(algorithm: str, case: Case, mean: float, deviation: float) -> Rule:
    """For a mean and standard deviation that were printed with three digits."""

    def apply(evidence: Evidence) -> Outcome:
        values = evidence(algorithm, case).values
        ours, our_deviation = mean_and_deviation(values)
        measured = f"{ours:.3g}" + (f" ± {our_deviation:.3g}" if isfinite(our_deviation) else "")
        if mean == 0:
            return Outcome(measured, abs(ours) <= ZERO)
        error = hypot(deviation / sqrt(_PUBLISHED_RUNS), our_deviation / sqrt(len(values)))
        rounding = 10.0 ** (floor(log10(mean)) - 2) / 2
        if not abs(ours - mean) <= 3 * error + rounding:
            return Outcome(measured, False)
        # A few outliers widen the standard error so much that any mean would pass.
        if not mean / 10 <= ours <= mean * 10:
            return Outcome(measured, False, "Within sampling error, but not a factor of 10.")
        return Outcome(measured, True)

    if mean == 0:
        return Rule("Our mean is within 1e-8 of 0.", apply)
    return Rule(
        "The means differ by at most three standard errors of their difference plus the printed "
        "rounding, and by at most a factor of 10.",
        apply,
    )


def every_run_within(error: float, algorithms: Sequence[str], cases: Sequence[Case]) -> Rule:
    def apply(evidence: Evidence) -> Outcome:
        errors = np.concatenate([evidence(a, case).errors for a in algorithms for case in cases])
        within = int((errors <= error).sum())
        measured = f"{within} of {len(errors)} runs; worst error {errors.max():.3g}"
        near = error < errors.max() <= ZERO
        return Outcome(measured, within == len(errors), "All are within 1e-8." * bool(near))

    bound = f"at most {_shown(error)}" if error else "exactly 0"
    return Rule(f"Every run's error is {bound}.", apply)


def some_run_within(error: float, algorithms: Sequence[str], case: Case) -> Rule:
    def apply(evidence: Evidence) -> Outcome:
        missing = [a for a in algorithms if evidence(a, case).errors.min() > error]
        measured = f"{len(algorithms) - len(missing)} of {len(algorithms)}"
        return Outcome(measured + f"; not {named(missing)}" * bool(missing), not missing)

    return Rule(f"The best run of each has an error of at most {_shown(error)}.", apply)


def takes_places(claimed: dict[str, int], compared: Sequence[str], case: Case) -> Rule:
    def apply(evidence: Evidence) -> Outcome:
        found = places(evidence, compared, case)
        shown = (f"{name} {'–'.join(map(str, dict.fromkeys(found[name])))}" for name in claimed)
        holds = all(found[name][0] <= place for name, place in claimed.items())
        return Outcome(f"place of {len(compared)}: {named(shown)}", holds)

    return Rule("By mean, each takes the place claimed or a better one, alone or shared.", apply)


def lower_means(better: Sequence[str], worse: Sequence[str], case: Case) -> Rule:
    def apply(evidence: Evidence) -> Outcome:
        means = {name: mean_value(evidence, name, case) for name in (*better, *worse)}
        pairs = [(a, b) for a in better for b in worse]
        failing = [
            a if len(better) > 1 else b for a, b in pairs if not is_lower(means[a], means[b])
        ]
        measured = f"{len(pairs) - len(failing)} of {len(pairs)}"
        return Outcome(measured + f"; not {named(failing)}" * bool(failing), not failing)

    return Rule("Each mean that is said to be lower is lower.", apply)


def ranks_above(
    better: Sequence[str], worse: Sequence[str], compared: Sequence[str], cases: Sequence[Case]
) -> Rule:
    def apply(evidence: Evidence) -> Outcome:
        ranks = mean_ranks(evidence, compared, cases)
        rival = min(worse, key=ranks.__getitem__)
        measured = "mean rank: " + named(f"{name} {ranks[name]:.2f}" for name in (*better, rival))
        holds = all(ranks[name] < ranks[rival] for name in better)
        if len(better) > 1:
            return Outcome(measured, holds)
        tested = count_wins(evidence, better[0], rival, cases, ZERO)
        return Outcome(measured, holds, f"By test against {rival}: {tested}.")

    return Rule("The rank by mean, averaged over the functions, is the lower.", apply)


def no_worse_on(count: int, slack: int, first: str, second: str, cases: Sequence[Case]) -> Rule:
    def apply(evidence: Evidence) -> Outcome:
        ours = sum(
            not is_lower(mean_value(evidence, second, case), mean_value(evidence, first, case))
            for case in cases
        )
        tested = count_wins(evidence, first, second, cases, ZERO)
        return Outcome(f"{ours} of {len(cases)}", ours >= count - slack, f"By test: {tested}.")

    return Rule(f"Its mean is no higher on at least {count - slack} functions.", apply)


def wins_more(first: str, second: str, cases: Sequence[Case], floor: float = ZERO) -> Rule:
    def apply(evidence: Evidence) -> Outcome:
        tested = count_wins(evidence, first, second, cases, floor)
        return Outcome(str(tested), tested.wins > tested.losses)

    return Rule(
        "It is better on more problems than it is worse, by rank-sum tests at 5% with Holm's "
        f"correction. Errors up to {_shown(floor)} tie.",
        apply,
    )


def converges_faster(count: int, first: str, second: str, cases: Sequence[Case]) -> Rule:
    """The papers draw each algorithm's mean best so far, and say that one curve runs lower."""

    def is_ahead(evidence: Evidence, case: Case) -> bool:
        samples = evidence(first, case), evidence(second, case)
        budget = min(sample.trials["evaluations"].min() for sample in samples)
        ours, theirs = (
            [mean_and_deviation(sample.values_after(share * budget))[0] for share in _STAGES]
            for sample in samples
        )
        ahead, behind = sum(map(is_lower, ours, theirs)), sum(map(is_lower, theirs, ours))
        return ahead > behind

    def apply(evidence: Evidence) -> Outcome:
        ours = sum(is_ahead(evidence, case) for case in cases)
        return Outcome(f"{ours} of {len(cases)}", ours >= count)

    return Rule(
        f"On at least {count} functions, its mean best so far is lower more often than it is "
        "higher, at 5, 10, 20, 30 and 50% of the evaluations.",
        apply,
    )


def time_ratio_below(max_ratio: float, first: str, second: str, cases: Sequence[Case]) -> Rule:
    """Wall times are noisy, so two estimates of the ratio must agree."""

    def apply(evidence: Evidence) -> Outcome:
        ours, theirs = (
            np.array([evidence(name, case).seconds for case in cases]) for name in (first, second)
        )
        typical = float(np.median(ours, axis=1).sum() / np.median(theirs, axis=1).sum())
        fastest = float(ours.min(axis=1).sum() / theirs.min(axis=1).sum())
        both = np.vstack([ours, theirs])
        noise = np.median(both.max(axis=1) / both.min(axis=1))
        return Outcome(
            f"ratio {typical:.2f} by median runs, {fastest:.2f} by fastest runs",
            typical < max_ratio if (typical < max_ratio) == (fastest < max_ratio) else None,
            f"A cell's slowest run typically took {noise:.2f} times its fastest.",
        )

    return Rule(
        f"The ratio of times, summed over the functions, is below {max_ratio:g} both by the median "
        "and by the fastest runs. If the two disagree, the machine was too noisy to tell.",
        apply,
    )


def _shown(small: float) -> str:
    return f"{small:.0e}".replace("e-0", "e-")

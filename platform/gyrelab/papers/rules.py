"""Rules that judge a claim. Each states itself in the words that the reader is shown."""

from collections.abc import Sequence
from math import floor, hypot, isfinite, log10, sqrt

import numpy as np

from gyrelab.papers.evidence import Case, Evidence
from gyrelab.papers.measures import (
    count_wins,
    is_lower,
    mean_and_deviation,
    mean_ranks,
    mean_value,
    named,
    places,
)
from gyrelab.papers.paper import Outcome, Rule

ZERO = 1e-8  # as in every report, what is smaller counts as 0
_PUBLISHED_RUNS = 30
_STAGES = (0.05, 0.1, 0.2, 0.3, 0.5)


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
        # A few wild runs widen the standard error so much that any mean would pass.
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

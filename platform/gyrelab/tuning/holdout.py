"""Judge the winner against the defaults, on trials that took no part in choosing it."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gyrelab.analysis.significance import ALPHA, holm
from gyrelab.analysis.study import Analysis, analyze
from gyrelab.base.wording import counted, p_value
from gyrelab.tuning.plan import DEFAULTS_LABEL, TUNED_LABEL

NEW_SEEDS, NEW_PROBLEMS = "seeds", "problems"
_WHERE = {
    NEW_SEEDS: "on new seeds of the search's problems",
    NEW_PROBLEMS: "on the held-out problems",
}
_OUTCOMES = {"win": "better", "tie": "no difference shown", "loss": "worse"}


@dataclass(frozen=True, eq=False)
class Comparison:
    """One test, over all problems of one kind."""

    held_out: str  # NEW_SEEDS or NEW_PROBLEMS
    p: float
    a12: float  # the chance that a tuned trial beats one of the defaults, a tie counting half
    problems: pd.DataFrame  # a row a problem, as in holdout.csv
    repeats: bool  # every seed gave the same trial

    @property
    def better(self) -> bool:
        return self.p < ALPHA and self.a12 > 0.5

    @property
    def worse(self) -> bool:
        return self.p < ALPHA and self.a12 < 0.5

    def sentence(self) -> str:
        claim = "cannot be told apart from"
        if self.better or self.worse:
            claim = f"is significantly {'better' if self.better else 'worse'} than"
        several = len(self.problems) > 1
        sentence = (
            f"O{_WHERE[self.held_out][1:]}, it {claim} the defaults ({'stratified ' * several}"
            f"rank-sum test, {p_value(self.p)}; A12 = {self.a12:.2f})."
        )
        if self.repeats:
            sentence += " But every seed gives the same trial, so p overstates the evidence."
        if several:
            wins, losses = ((self.problems["outcome"] == o).sum() for o in ("better", "worse"))
            sentence += (
                f" Taken one by one, it is better on {wins:,} and worse on {losses:,} of "
                f"{counted(len(self.problems), 'problem')}."
            )
        return sentence


def compare(trials: pd.DataFrame, new_problems: Collection[tuple[str, int]]) -> list[Comparison]:
    """Test new seeds and new problems apart, so that a gain on one cannot hide a loss."""
    is_new = pd.MultiIndex.from_frame(trials[["problem", "dimension"]]).isin(list(new_problems))
    parts = {NEW_SEEDS: trials[~is_new], NEW_PROBLEMS: trials[is_new]}
    analyses = {name: analyze(part) for name, part in parts.items() if len(part)}
    records = [analysis.record_of(TUNED_LABEL).iloc[0] for analysis in analyses.values()]
    adjusted = holm(np.array([record["stratified_p"] for record in records]))
    return [
        Comparison(
            name, float(p), float(record["a12"]), _by_problem(name, analysis), _repeats(analysis)
        )
        for (name, analysis), record, p in zip(analyses.items(), records, adjusted, strict=True)
    ]


def improved(comparisons: list[Comparison]) -> bool:
    return not _untested(comparisons) and all(comparison.better for comparison in comparisons)


def headline(algorithm: str, comparisons: list[Comparison]) -> str:
    if _untested(comparisons):
        return (
            f"The tuned {algorithm} is untested: new seeds only repeat the search's own trials. "
            "Give other problems as tune.holdout.problems."
        )
    gains = [comparison for comparison in comparisons if comparison.better]
    others = [comparison for comparison in comparisons if not comparison.better]
    if not others:
        return f"The tuned {algorithm} is better than the defaults on held-out trials."
    shortfall = "worse" if any(comparison.worse for comparison in others) else "no better"
    if not gains:
        return (
            f"The tuned {algorithm} is {shortfall} than the defaults on held-out trials: "
            "keep the defaults."
        )
    return (
        f"The tuned {algorithm} is better than the defaults {_WHERE[gains[0].held_out]}, "
        f"but {shortfall} {_WHERE[others[0].held_out]}."
    )


def _untested(comparisons: list[Comparison]) -> bool:
    return all(c.repeats and c.held_out == NEW_SEEDS for c in comparisons)


def _repeats(analysis: Analysis) -> bool:
    """Detect a search that draws nothing, on problems that are the same at every seed."""
    scores = analysis.scores
    traces = scores.trials.get("trace_values")
    if traces is None or scores.failed.any():
        return False
    return bool((traces.map(np.ndarray.tobytes).groupby(scores.cell).nunique() == 1).all())


def _by_problem(held_out: str, analysis: Analysis) -> pd.DataFrame:
    """The medians are those that the tests rank: floored, and with a failure as the worst."""
    scores, cases = analysis.scores, analysis.scores.cases
    sign = np.where(cases["has_optimum"], 1.0, cases["sign"])
    medians = {
        label: sign * scores.medians[:, scores.algorithms.index(label)]
        for label in (DEFAULTS_LABEL, TUNED_LABEL)
    }
    measure = np.where(cases["has_optimum"], "error", "best")
    table = cases[["problem", "dimension"]].assign(held_out=held_out, measure=measure, **medians)
    tests = analysis.tests_of(TUNED_LABEL).rename(columns={"rank_sum_p": "p"})
    tests = tests.assign(outcome=tests["outcome"].map(_OUTCOMES))
    table = table.merge(tests[["problem", "dimension", "a12", "p", "outcome"]], how="left")
    return table.assign(floor=cases["solved_at"].where(cases["has_optimum"]))

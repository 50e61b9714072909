"""The table of mean ± sd: the best in bold, and marks of significance."""

from collections import Counter

import numpy as np
import pandas as pd

from gyrelab.analysis import samples
from gyrelab.analysis.samples import Floats
from gyrelab.analysis.scores import ROUNDING, Scores
from gyrelab.analysis.significance import ALPHA
from gyrelab.analysis.study import Analysis
from gyrelab.base.wording import counted
from gyrelab.report.latex_layout import LatexTable, TableRow
from gyrelab.report.latex_text import (
    counted_runs,
    escape,
    escape_sentence,
    number,
    short_names,
    two_decimals,
)

# The outcome is the reference's, and the mark is its opponent's.
_MARKS = {"loss": "+", "tie": r"\approx", "win": "-"}
_DIGITS = range(3, 8)
_MOST_ON_ONE_LINE = 3  # algorithms; with more, the sd goes under the mean


class MeansTable:
    """Arrays here have a row a problem and dimension, and a column an algorithm."""

    def __init__(self, analysis: Analysis, reference: str | None) -> None:
        self.analysis, self.reference = analysis, reference
        self.scores = scores = analysis.scores
        self.short = short_names(scores.algorithms)
        lacking = np.bincount(scores.cell[np.isnan(scores.value)], minlength=scores.size)
        self.is_partial = lacking.reshape(scores.shape) > 0
        self.is_best = _has_best_mean(scores) & (len(scores.algorithms) > 1)
        self.marks = np.full(scores.shape, "", dtype=object)
        if reference is not None:
            tests = analysis.pairwise_of(reference)
            cases = scores.cases[["problem", "dimension"]].reset_index(names="case")
            for test in tests.merge(cases, on=["problem", "dimension"]).itertuples():
                self.marks[test.case, scores.algorithms.index(test.opponent)] = _MARKS[test.outcome]

    def build(self, name: str, of_trials: Floats) -> LatexTable:
        scores = self.scores
        found = np.full((2, scores.size), np.nan)
        for cells, ordered in samples.sorted_samples(scores.cell, of_trials):
            found[:, cells] = samples.mean_and_std(ordered)
        mean, std = found.reshape(2, *scores.shape)
        cases = np.flatnonzero(scores.cases["has_optimum"] | (name == "values"))
        rows = [self._row(case, mean[case], std[case]) for case in cases.tolist()]
        headings = [escape(self.short[algorithm]) for algorithm in scores.algorithms]
        short_caption = self._statistic(name, cases)
        caption = " ".join([short_caption, *self._key(cases)])
        if self.marks[cases].any():
            short_caption += (
                f" Marks: Wilcoxon rank-sum test against {escape(self.short[str(self.reference)])}."
            )
        return LatexTable(
            name, caption, "Problem", headings, rows, self._footer(cases), short_caption
        )

    def _row(self, case: int, mean: Floats, std: Floats) -> TableRow:
        digits = _digits_that_show_the_best(mean, self.is_best[case])
        stacked = len(mean) > _MOST_ON_ONE_LINE and not np.isnan(std).all()
        cells = [self._cell((case, n), mean[n], std[n], digits, stacked) for n in range(len(mean))]
        case_row = self.scores.cases.loc[case]
        dimensions = self.scores.cases["dimension"]
        label = case_row["problem"] if dimensions.nunique(dropna=False) == 1 else case_row["label"]
        return TableRow(label + " (max)" * bool(case_row["sign"] < 0), cells, 1 + stacked)

    def _cell(
        self, at: tuple[int, int], mean: float, std: float, digits: int, stacked: bool
    ) -> str:
        parts = ["--" if np.isnan(mean) else number(mean, digits)]
        if not np.isnan(std):
            parts.append(rf"$\pm$\,{number(std)}")
        if self.is_best[at]:
            parts = [rf"\textbf{{{part}}}" for part in parts]
        if self.is_partial[at]:
            parts[0] += r"$^\dagger$"
        # Each line keeps room for a mark, so that numbers line up.
        mark, no_mark = (
            rf"\makebox[1.1em][r]{{{text}}}" if self.marks.any() else ""
            for text in (f"${self.marks[at]}$" if self.marks[at] else "", "")
        )
        lines = [parts[0] + mark, *(part + no_mark for part in parts[1:])]
        if not stacked:
            lines = [r"\,".join(parts) + mark]
        return r"\par ".join(rf"\fitcell{{{line}}}" for line in lines)

    def _footer(self, cases: np.ndarray) -> list[TableRow]:
        footer = []
        if self.marks[cases].any():
            tallies = (Counter(column) for column in self.marks[cases].T)
            cells = [
                "/".join(str(tally[mark]) for mark in _MARKS.values()) if set(tally) != {""} else ""
                for tally in tallies
            ]
            footer.append(TableRow("+/≈/−", cells))
        if len(cases) == len(self.scores.cases) and len(self.analysis.ranked) > 1:
            ranks = self.analysis.ranked.reindex(self.scores.algorithms)
            footer.append(TableRow("Mean rank", [two_decimals(rank) for rank in ranks]))
        return footer

    def _statistic(self, name: str, cases: np.ndarray) -> str:
        scores = self.scores
        counts = scores.counts[cases]
        what = "best value" if name == "values" else "distance from the optimum"
        text = f"Mean $\\pm$ standard deviation of the {what} over {counted_runs(counts)}"
        if counts.max() == 1:
            text = f"The {what}"
        dimensions = scores.cases["dimension"].unique()
        if len(dimensions) == 1 and pd.notna(dimensions[0]):
            text += f", $d = {dimensions[0]}$"
        if (
            "budget" in scores.trials
            and len(budgets := scores.trials["budget"].dropna().unique()) == 1
        ):
            text += f", with a budget of {escape_sentence(budgets[0])}"
        return f"{text}."

    def _key(self, cases: np.ndarray) -> list[str]:
        scores, most = self.scores, self.scores.counts[cases].max()
        sentences = []
        if self.is_best[cases].any():
            floors = scores.cases.loc[scores.cases["has_optimum"], "solved_at"].unique()
            tolerance = number(floors[0], 1) if len(floors) == 1 else "each problem's floor"
            floor = f"; errors up to {tolerance} tie" * bool(len(floors))
            sentences.append(f"The best{' mean' * bool(most > 1)} is in bold{floor}.")
        if self.marks[cases].any():
            sentences.append(
                rf"$+$, $\approx$, $-$: better than, not told apart from, worse than "
                f"{escape(self.short[str(self.reference)])} (Wilcoxon rank-sum test, Holm's "
                f"correction over all pairs on a problem, not corrected across problems, "
                f"$\\alpha = {ALPHA}$)."
            )
        if self.is_partial[cases].any():
            sentences.append(
                r"$\dagger$: some runs failed or were infeasible; they are left out of the mean, "
                "rank last in tests, and rule out bold."
            )
        if (scores.cases["sign"].iloc[cases] < 0).any():
            sentences.append("(max): the problem is maximised.")
        if scores.cells["missing"].any():
            sentences.append(f"Missing: {counted(int(scores.cells['missing'].sum()), 'result')}.")
        if any(name != short for name, short in self.short.items()):
            sentences.append(r"The table of ranks names the algorithms marked \#.")
        return sentences


def _has_best_mean(scores: Scores) -> np.ndarray:
    """A failed trial makes its cell's mean infinite, so no algorithm is best through failing."""
    sign, floor = scores.cases["sign"].to_numpy(), scores.cases["floor"].to_numpy()
    loss = np.where(scores.has_optimum, scores.error, sign[scores.case] * scores.value)
    mean = samples.means(scores.cell, np.where(np.isnan(loss), np.inf, loss), scores.size)
    mean = np.maximum(mean.reshape(scores.shape), floor[:, None])
    lowest = np.fmin.reduce(mean, axis=1, keepdims=True)
    with np.errstate(over="ignore"):
        return np.isfinite(mean) & np.isclose(mean, lowest, rtol=ROUNDING, atol=0)


def _digits_that_show_the_best(mean: Floats, is_best: np.ndarray) -> int:
    """Print enough digits that no other mean looks the same as a bold one."""
    for digits in _DIGITS:
        best, rest = (
            {number(value, digits) for value in mean[chosen & ~np.isnan(mean)]}
            for chosen in (is_best, ~is_best)
        )
        if not best & rest:
            break
    return digits

"""The page of `gyrelab solve`."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gyrelab.base.wording import counted
from gyrelab.formats.evaluations import feasible_mask
from gyrelab.problems.evaluation import Evaluation
from gyrelab.problems.own.variables import Variable, Variables
from gyrelab.report.charts import DOT_RADIUS, WIDE_PANEL, Series, line_chart, scatter
from gyrelab.report.drawing import Figure
from gyrelab.report.html import listings
from gyrelab.report.page import Section, Table, write_page
from gyrelab.report.scales import Axis, categorical_axis
from gyrelab.report.study_tables import design_tables
from gyrelab.report.style import COLORS, INK, RULE, SeriesStyle
from gyrelab.results.designs import shown
from gyrelab.results.solution import Solution
from gyrelab.results.study_results import StudyResults

_FEASIBLE, _INFEASIBLE = SeriesStyle("feasible", COLORS[0]), SeriesStyle("infeasible", RULE)
_FAILED, _CHOSEN = SeriesStyle("no value", COLORS[3]), SeriesStyle("the design", COLORS[1])
_BEST_SO_FAR = SeriesStyle("best so far", INK)
_MAX_DOTS, _MAX_PANELS, _MAX_REASONS = 1_000, 40, 20


class SolutionPage:
    def __init__(self, solution: Solution, variables: Variables, evaluations: Sequence[Evaluation]):
        self._solution, self._variables, self._evaluations = solution, variables, evaluations
        self._numbers = np.array([each.number + 1 for each in evaluations])
        self._points = np.array([each.x for each in evaluations]).reshape(-1, len(variables.items))
        self._values = np.array([each.value for each in evaluations])
        self._feasible = feasible_mask(evaluations)
        count = len(evaluations)
        self._is_drawn = np.zeros(count, dtype=bool)
        self._is_drawn[np.linspace(0, count - 1, min(count, _MAX_DOTS), dtype=int)] = True
        better = "higher" if solution.maximize else "lower"
        self._axis = Axis(f"value ({better} is better)", infinity="none")

    def write(self, path: Path, results: StudyResults, subtitle: str) -> None:
        solution = self._solution
        tables = design_tables(solution.as_design())
        sections = [
            Section("Result", [solution.headline()], tables, cautions=solution.cautions()),
            Section("Convergence", figures=[self.convergence()]),
            Section("Variables", figures=[self._by_variable()]),
            *self._failures(),
            Section("Method", [_METHOD], listings=listings(results)),
        ]
        write_page(path, results.name, sections, subtitle=subtitle, notices=results.notices)

    def convergence(self) -> Figure:
        sign = -1 if self._solution.maximize else 1
        best = np.fmin.accumulate(np.where(self._feasible, sign * self._values, np.nan))
        # Two points for each step, and none for the level stretches between them.
        steps = np.flatnonzero(np.diff(np.nan_to_num(best, nan=1e308), prepend=1e308))
        xs = np.append(
            np.repeat(self._numbers[steps], 2)[1:], self._numbers[-1:] if len(steps) else []
        )
        line = Series(_BEST_SO_FAR, xs, sign * np.repeat(best[steps], 2))
        across = Axis("evaluation", "linear", include=[0])
        dots = self._dots(self._numbers)
        panels = [
            line_chart("All evaluations", [line, *dots], across, self._axis, WIDE_PANEL),
            line_chart("Best feasible value so far", [line], across, self._axis, WIDE_PANEL),
        ]
        legend = [_BEST_SO_FAR, *(series.style for series in dots)]
        return Figure("", panels, self._subsampling_note().strip(), legend)

    def _by_variable(self) -> Figure:
        solution, items = self._solution, self._variables.items
        panels = []
        for column, item in enumerate(items[:_MAX_PANELS]):
            series = self._dots(self._points[:, column], radius=2)
            if solution.feasible:
                at = item.number(solution.design[item.name], item.name)
                series.insert(0, scatter(_CHOSEN, [at], [solution.value], radius=5))
            panels.append(line_chart(item.name, series, _axis_of(item), self._axis))
        caption = "A dot is an evaluation, so the other variables differ from dot to dot."
        if len(items) > _MAX_PANELS:
            caption += f" These are the first {_MAX_PANELS} of {len(items):,} variables."
        legend = [each.style for each in series]
        return Figure(
            "Value against each variable", panels, caption + self._subsampling_note(), legend
        )

    def _dots(self, places: np.ndarray, radius: float = DOT_RADIUS) -> list[Series]:
        has_value = np.isfinite(self._values)
        values = np.where(has_value, self._values, -np.inf if self._solution.maximize else np.inf)
        kinds = {
            _FEASIBLE: self._feasible,
            _INFEASIBLE: has_value & ~self._feasible,
            _FAILED: ~has_value,
        }
        return [
            scatter(style, places[rows], values[rows], radius)
            for style, kind in kinds.items()
            if (rows := kind & self._is_drawn).any()
        ]

    def _subsampling_note(self) -> str:
        if self._is_drawn.all():
            return ""
        return f" The dots are {_MAX_DOTS:,} evaluations, evenly spaced; evaluations.csv has all."

    def _failures(self) -> list[Section]:
        failed = [each for each in self._evaluations if each.failure]
        first = {each.failure: each.number + 1 for each in reversed(failed)}
        reasons = Counter(each.failure for each in failed).most_common(_MAX_REASONS)
        rows = [{"Reason": text, "Times": count, "First": first[text]} for text, count in reasons]
        caption = (
            f"{counted(len(failed), 'evaluation')} failed. The folder failed/ has their files."
        )
        table = Table(pd.DataFrame(rows), caption=caption)
        return [Section("Failed evaluations", tables=[table])] if failed else []


_METHOD = (
    "This is one search with one seed, and no proof that its design is the best. Another seed or "
    "algorithm shows whether it is found again. A margin is the distance from a constraint's value "
    "to its bound, in that constraint's units. A real variable is on a bound if it is within a "
    "thousandth of its range from it."
)


def _axis_of(item: Variable) -> Axis:
    if item.choices:
        return categorical_axis(map(shown, item.choices))
    if not (item.log or item.ends):  # unbounded, so its values may span many decades
        return Axis("")
    is_short = item.integer and item.high - item.low < 8
    ticks = [(n, str(n)) for n in range(int(item.low), int(item.high) + 1)] if is_short else []
    return Axis("", "log" if item.log else "linear", include=item.ends, ticks=ticks)

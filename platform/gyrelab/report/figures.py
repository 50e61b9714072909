"""A study's figures, grouped as in the report, and as PDF and PNG files."""

from pathlib import Path

import numpy as np

from gyrelab.analysis.study import Analysis, analyze
from gyrelab.base.files import write_atomically
from gyrelab.report import overall_figures as overall
from gyrelab.report import problem_figures as by_problem
from gyrelab.report.charts import titled
from gyrelab.report.drawing import Figure
from gyrelab.report.sweep_figures import sweep_figures
from gyrelab.report.view import View
from gyrelab.results.study_results import StudyResults

_OVERVIEW_PANELS = 6


def study_figures(view: View) -> dict[str, list[Figure]]:
    """Give the figures of each section; those that the study cannot support are left out."""
    if not view.cases:
        return {}
    groups: dict[str, list[Figure | None]] = {
        "Ranks": [overall.critical_difference(view), overall.rank_heat_map(view)],
        "Parameters": [*sweep_figures(view)],
        "Convergence": [by_problem.convergence(view)],
        "Final results": [by_problem.box_plots(view)],
        "Targets and budgets": [overall.target_ecdfs(view), overall.budget_ranks(view)],
        "Time": [overall.time_per_algorithm(view)],
        "Scaling with dimension": [
            overall.scaling_overall(view),
            by_problem.scaling_by_problem(view),
        ],
    }
    return {title: [f for f in figures if f] for title, figures in groups.items() if any(figures)}


def write_pdfs(
    results: StudyResults, folder: Path | str, analysis: Analysis | None = None
) -> list[Path]:
    """Write each figure of the report as a vector PDF."""
    from gyrelab.report.paper import to_pdf

    view = View(analysis or analyze(results.trials, results.missing))
    paths = []
    for figures in study_figures(view).values():
        for figure in figures:
            paths.append(Path(folder) / f"{figure.name}.pdf")
            write_atomically(paths[-1], to_pdf(figure))
    return paths


def convergence_overview(results: StudyResults, analysis: Analysis | None = None) -> bytes:
    """Draw one PNG of the convergence on up to six problems, spread over the study."""
    from gyrelab.report.paper import to_png

    view = View(analysis or analyze(results.trials, results.missing))
    ran = np.flatnonzero(view.scores.counts.any(axis=1))
    places = np.linspace(0, len(ran) - 1, min(len(ran), _OVERVIEW_PANELS)).round().astype(int)
    figure = by_problem.convergence(view, ran[places].tolist())
    return to_png(figure or Figure("", [titled("There are no traces to draw.", 350, 24)]))

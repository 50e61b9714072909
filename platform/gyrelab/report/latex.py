"""A study's tables for a paper: ranks, tests and means."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gyrelab.analysis.ranks import against_control
from gyrelab.analysis.significance import ALPHA
from gyrelab.analysis.study import Analysis
from gyrelab.base.errors import InputError, unknown
from gyrelab.base.files import write_atomically
from gyrelab.base.wording import counted, p_value
from gyrelab.report.latex_layout import PREAMBLE, LatexTable, TableRow, document, floats
from gyrelab.report.latex_means import MeansTable
from gyrelab.report.latex_text import (
    counted_runs,
    escape,
    short_names,
    two_decimals,
    unprintable,
)


def write_latex(
    analysis: Analysis, folder: Path, reference: str | None = None, notices: Sequence[str] = ()
) -> list[str]:
    """Write each table, and a document of them all. Return what the user should be told."""
    scores = analysis.scores
    if not len(scores.trials):
        raise InputError("no trial has run, so there is no table to write")
    if reference is not None and reference not in scores.algorithms:
        raise unknown("algorithm", reference, scores.algorithms, "for reference=")
    means = MeansTable(analysis, reference or analysis.first)
    overall, tables = [_ranking_table(analysis)], [means.build("values", scores.value)]
    if len(analysis.ranked) > 1:
        overall.append(_tests_table(analysis, reference or str(analysis.first)))
    known = ~np.isnan(scores.error)
    if (scores.error[known] != scores.value[known]).any():
        tables.append(means.build("errors", scores.error))
    bodies = {table.name: floats(table) for table in overall + tables}
    pages = ["\n".join(bodies[t.name] for t in overall), *(bodies[t.name] for t in tables)]
    texts = {"tables": document(pages, [*notices, *analysis.verdict.sentences])}
    texts |= {name: f"{PREAMBLE}\n{body}" for name, body in bodies.items()}
    for name, text in texts.items():
        write_atomically(folder / f"{name}.tex", text.encode("ascii"))
    messages = []
    if analysis.claims.pairs.untested and reference not in (None, analysis.first):
        messages.append(f"With so many algorithms, {reference} was not tested against most others.")
    if odd := [name for name in (*scores.algorithms, *scores.cases["label"]) if unprintable(name)]:
        messages.append(
            f"pdflatex has no letters for some labels, such as {odd[0]!r}: "
            "they are printed as code points, such as [U+7B97]."
        )
    return messages


def _ranking_table(analysis: Analysis) -> LatexTable:
    def rank(value: float) -> str:
        text = two_decimals(value)
        return rf"\textbf{{{text}}}" if value == analysis.ranked.min() else text

    ranking, short = analysis.ranking, short_names(analysis.scores.algorithms)
    counts = ["first_places"]
    caption = short_caption = (
        f"Mean rank over {counted(len(analysis.ranked_cases), 'problem')}, by the median of "
        f"{counted_runs(analysis.scores.counts)} on each."
    )
    if analysis.ranked_cases["function"].duplicated().any():
        caption += " A function counts once, however many dimensions and conditions it has."
    if len(analysis.pairwise) and ranking["wins"].notna().all():
        counts += ["wins", "ties", "losses"]
        caption += (
            " Wins, ties and losses count rank-sum tests against all others on each problem, not "
            "corrected across problems."
        )
    counts += [name for name in ("failed", "infeasible") if ranking[name].any()]
    if test := analysis.friedman:
        caption += f" Friedman's test: ${p_value(test.p)}$."
    rows = [
        TableRow(
            name if short[name] == name else f"{short[name]}: {name}",
            [rank(row["mean_rank"]), *(str(row[column]) for column in counts)],
        )
        for name, row in ranking.set_index("algorithm").astype(object).iterrows()
    ]
    headings = [name.replace("_", " ").capitalize() for name in ["mean_rank", *counts]]
    return LatexTable("ranking", caption, "Algorithm", headings, rows, [], short_caption)


def _tests_table(analysis: Analysis, reference: str) -> LatexTable:
    short, verdict = short_names(analysis.scores.algorithms), analysis.verdict
    record = analysis.head_to_head_of(reference).set_index("opponent")
    control = against_control(analysis.ranked, analysis.friedman, reference).set_index("algorithm")

    def outcome(name: str) -> str:
        wins, loses = (reference, name) in verdict.beaten, (name, reference) in verdict.beaten
        return "better" if wins else "worse" if loses else r"$\approx$"

    def p(value: float) -> str:
        return "--" if np.isnan(value) else f"${p_value(value).lstrip('p =')}$"

    rows = [
        TableRow(
            short[name],
            [
                outcome(name),
                *(p(row[column]) for column in ("study_p", "functions_p")),
                *(f"{row[column]:g}" for column in ("r_plus", "r_minus")),
                p(row["wilcoxon_p"]),
                p(control["holm"].get(name, np.nan)),
            ],
        )
        for name, row in record.iterrows()
    ]
    headings = ["Verdict", "$p$, seeds", r"$p$, \fitcell{functions}", "$R^+$", "$R^-$"]
    headings += [r"$p$, \fitcell{Wilcoxon}", "$p$, Holm"]
    short_caption = (
        f"{escape(short[reference])} against each opponent, with "
        f"{counted_runs(analysis.scores.counts)} on each of "
        f"{counted(len(analysis.scores.cases), 'problem')}."
    )
    caption = (
        f"{short_caption} The verdict is on these problems, by a "
        "rank test over seeds; problems like these take a sign test over functions too. Both have "
        f"Holm's correction over all pairs ($\\alpha = {ALPHA}$). Beside it stand Wilcoxon's "
        "signed-rank test on the problems' means, uncorrected, and Holm's test of mean ranks "
        "against it as the control."
    )
    return LatexTable("tests", caption, "Opponent", headings, rows, [], short_caption)

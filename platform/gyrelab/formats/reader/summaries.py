"""Leave out the rows that summarise a table, such as Average, Rank and CPU time."""

import re
import shlex

from gyrelab.base.errors import brief
from gyrelab.formats.reader.ambiguous_labels import LabelKind, classify_label
from gyrelab.formats.reader.columns import Columns
from gyrelab.formats.reader.numbers import read_leniently, whole_number
from gyrelab.formats.reader.source import Row, Source, abridged
from gyrelab.formats.reader.table import Table
from gyrelab.formats.reader.words import is_summary, word_of

_MOST_FOOTER_ROWS = 3


def result_rows(table: Table, columns: Columns, source: Source) -> list[Row]:
    roles = columns.roles
    keys = [roles[key][0] for key in ("algorithm", "problem", "seed") if key in roles]
    is_long = {"algorithm", "problem"} <= set(roles)
    lists_algorithms = columns.across == "problem"
    rows: list[Row] = []
    summaries: list[Row] = []
    for row in table.rows:
        labels = [row.text(column) for column in keys]
        source.labels.update(label.casefold() for label in labels[:2])
        if len(labels) == 3 and all(labels) and whole_number(labels[2]) is not None:
            labels = []  # a numbered run, whatever its problem is called
        elif is_long and labels[1]:
            labels = labels[1:]  # an algorithm may well be called Best
        elif not any(labels) and "statistic" not in roles:
            labels = [str(row.filled[0])]
        labels = [label for label in labels if not source.is_kept(label)]
        is_optimum = lists_algorithms and "optimum" in map(word_of, labels)
        (summaries if is_optimum or any(map(is_summary, labels)) else rows).append(row)
    if lists_algorithms and "seed" not in roles:
        found = [row for row in summaries if _is_algorithm(row, rows, columns, source)]
        rows = sorted(rows + found, key=lambda row: row.line)
        summaries = [row for row in summaries if row not in found]
    source.note_skipped(summaries, "as summaries")
    if not rows:
        raise source.error(table.line, "only summaries follow the header")
    if not is_long and keys:
        _check_footer(rows, summaries, keys[0], source)
    return rows


def _is_algorithm(row: Row, results: list[Row], columns: Columns, source: Source) -> bool:
    def values(each: Row) -> list[float]:
        return [read_leniently(each[column]) for column in columns.values]

    label = row.text(columns.roles["algorithm"][0])
    if source.is_ignored(label):
        return False
    kind = classify_label(label, values(row), [values(each) for each in results])
    if kind is LabelKind.AMBIGUOUS:
        raise source.ambiguity_error(row.line, label, "a statistic")
    return kind is LabelKind.ALGORITHM


def _check_footer(rows: list[Row], summaries: list[Row], column: int, source: Source) -> None:
    """The last few rows may be summaries that we have no word for."""

    def stem(row: Row) -> str:
        return re.sub(r"\d.*", "1", row.text(column))

    def is_open(row: Row) -> bool:
        label = row.text(column)
        return bool(label) and not (source.is_kept(label) or source.is_ignored(label))

    lines = (row.line for row in summaries if not source.is_ignored(row.text(column)))
    below = next((line for line in lines if line > rows[0].line), None)
    body = rows[: max(len(rows) - _MOST_FOOTER_ROWS, _MOST_FOOTER_ROWS)]
    if below is not None:
        body = [row for row in rows if row.line < below]
    stems = set(map(stem, body))
    footer = [row for row in rows[len(body) :] if stem(row) not in stems and is_open(row)]
    if not 0 < len(footer) <= _MOST_FOOTER_ROWS:
        return
    if below is not None:
        label = footer[0].text(column)
        ignore, keep = (shlex.quote(f"{key}={label}") for key in ("ignore", "keep"))
        raise source.error(
            footer[0].line,
            f"{brief(label)} stands below a summary row. Give {ignore} if it is a summary too, or "
            f"{keep} if it holds results",
        )
    if len(stems) == 1:
        names = abridged(brief(row.text(column)) for row in footer)
        source.notices.append(
            f"Kept {names}, named unlike the rows above. Leave out any summary with ignore=."
        )

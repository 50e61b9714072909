"""Keep the rows of one metric. An accuracy and a loss must never be pooled."""

import shlex
from dataclasses import replace

from gyrelab.base.errors import InputError, unknown
from gyrelab.formats.reader import words
from gyrelab.formats.reader.source import Source, clean
from gyrelab.formats.reader.table import Table

_MOST_OFFERED = 8


def choose_metric(table: Table, source: Source) -> Table:
    wanted = source.options.metric
    column = next((n for n in range(len(table.header)) if _names_metrics(table, n)), None)
    if column is None:
        if wanted:
            raise InputError(f"no column of {source.name} names a metric for each row")
        return table
    metrics = {name.casefold(): name for name in table.filled(column)}
    if wanted is None and len(metrics) > 1:
        offers = [
            shlex.quote(f"metric={name}") + " maximize=true" * words.suggests_maximising(name)
            for name in list(metrics.values())[:_MOST_OFFERED]
        ]
        raise InputError(
            f"{source.name} holds {len(metrics)} metrics in column {table.name(column)}, which "
            f"cannot be pooled. Give {', or '.join(offers)}"
        )
    chosen = next(iter(metrics)) if wanted is None else clean(wanted).casefold()
    if chosen not in metrics:
        raise unknown("metric", str(wanted), metrics.values(), f"in {source.name}")
    rows = [row for row in table.rows if row.text(column).casefold() == chosen]
    source.notices.append(
        f"The metric is {metrics[chosen]}: {len(rows):,} of {len(table.rows):,} rows."
    )
    return replace(table, rows=rows, title=metrics[chosen], metric_column=column)


def _names_metrics(table: Table, column: int) -> bool:
    names = set(table.filled(column))
    if not names or table.holds_numbers(column) or words.names_a_key(table.header[column]):
        return False
    if any(words.statistic_of(name) not in (None, "other") for name in names):
        return False
    measures = words.VALUE_WORDS + words.ERROR_WORDS + words.TIME_WORDS
    known = sum(words.fold(name) in measures or words.suggests_maximising(name) for name in names)
    return words.fold(table.header[column]) in words.METRIC_WORDS or known > max(1, len(names) / 2)

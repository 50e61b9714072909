"""Keep the rows of one metric. An accuracy and a loss must never be pooled."""

import re
import shlex
from collections.abc import Iterable
from dataclasses import replace

from gyrelab.base.errors import InputError, unknown
from gyrelab.formats.reader import words
from gyrelab.formats.reader.numbers import is_number
from gyrelab.formats.reader.source import Source, clean
from gyrelab.formats.reader.table import Table

_MOST_OFFERED = 8


def choose_metric(table: Table, source: Source) -> Table:
    column = next((n for n in range(len(table.header)) if _names_metrics(table, n)), None)
    if column is not None:
        chosen = _choose(table.filled(column), f"column {table.name(column)}", source)
        rows = [row for row in table.rows if row.text(column).casefold() == chosen.casefold()]
        source.notices.append(f"The metric is {chosen}: {len(rows):,} of {len(table.rows):,} rows.")
        return replace(table, rows=rows, metric=chosen, other_metrics=frozenset([column]))
    if parts := _headings_with_metrics(table, source):
        chosen = _choose((metric for _, metric in parts.values()), "its headings", source)
        kept = {n: name for n, (name, own) in parts.items() if own.casefold() == chosen.casefold()}
        source.notices.append(f"The metric is {chosen}: {len(kept)} of {len(parts)} columns.")
        header = [kept.get(column, name) for column, name in enumerate(table.header)]
        others = frozenset(parts.keys() - kept.keys())
        return replace(table, header=header, metric=chosen, other_metrics=others)
    if source.options.metric:
        raise InputError(
            f"{source.name} does not name several metrics. Choose a column with value="
        )
    return table


def _choose(names: Iterable[str], where: str, source: Source) -> str:
    metrics, wanted = {name.casefold(): name for name in names}, source.options.metric
    if wanted is None and len(metrics) > 1:
        offers = [
            shlex.quote(f"metric={name}") + " maximize=true" * words.suggests_maximising(name)
            for name in list(metrics.values())[:_MOST_OFFERED]
        ]
        raise InputError(
            f"{source.name} holds {len(metrics)} metrics in {where}, which cannot be pooled. "
            f"Give {', or '.join(offers)}"
        )
    chosen = next(iter(metrics)) if wanted is None else clean(wanted).casefold()
    if chosen not in metrics:
        raise unknown("metric", str(wanted), metrics.values(), f"in {source.name}")
    return metrics[chosen]


def _names_metrics(table: Table, column: int) -> bool:
    names, heading = set(table.filled(column)), table.header[column]
    if not names or any(map(is_number, names)) or words.names_a_key(heading):
        return False
    if any(map(_is_statistic, names)):
        return False
    known = sum(map(_is_measure, names))
    return words.fold(heading) in words.METRIC_WORDS or known > max(1, len(names) / 2)


def _headings_with_metrics(table: Table, source: Source) -> dict[int, tuple[str, str]]:
    """Split `A_loss` and `A_acc` into algorithm and metric, if several algorithms have several."""
    parts = {}
    for column, heading in enumerate(table.header):
        match = re.fullmatch(r"(.+?)[ _:./(-]+([^\W_]+)\)?", heading)
        is_free = not (source.is_kept(heading) or source.is_ignored(heading))
        if match and is_free and _is_measure(match[2]) and not _is_statistic(match[2]):
            parts[column] = match[1], match[2]
    names, metrics = ({part[side] for part in parts.values()} for side in (0, 1))
    is_grid = min(len(names), len(metrics)) > 1 and len(parts) == len(names) * len(metrics)
    is_stated = "value" in source.options.columns
    return parts if is_grid and not is_stated and not any(map(words.statistic_of, names)) else {}


def _is_measure(name: str) -> bool:
    measures = words.RESULT_WORDS + words.TIME_WORDS
    return words.fold(name) in measures or words.suggests_maximising(name)


def _is_statistic(name: str) -> bool:
    return words.statistic_of(name) not in (None, "other")

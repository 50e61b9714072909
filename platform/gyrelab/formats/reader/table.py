"""Find the header and the body among a file's rows."""

import re
from dataclasses import dataclass
from statistics import median_high

from gyrelab.base.errors import InputError, brief
from gyrelab.formats.reader.numbers import is_number, is_result, read_leniently
from gyrelab.formats.reader.source import Row, Source
from gyrelab.formats.reader.statistics import label_blocks
from gyrelab.formats.reader.words import names_a_key, statistic_of

_SAMPLE_ROWS = 200
_DIMENSION_HEADING = re.compile(r"(?:d|n|dim\w*) ?[=:]? ?(\d+)|(\d+)[ -]?(?:d|dim\w*)", re.I)


@dataclass(frozen=True)
class Table:
    header: list[str]
    line: int  # of the header
    rows: list[Row]
    title: str
    metric: str = ""  # the one that was chosen, of several
    other_metrics: frozenset[int] = frozenset()  # the columns that name or hold the rest

    def numbers(self, column: int) -> list[float]:
        return [read_leniently(row[column]) for row in self.rows[:_SAMPLE_ROWS]]

    def filled(self, column: int) -> list[str]:
        return [row.text(column) for row in self.rows if row[column] != ""]

    def holds_numbers(self, column: int) -> bool:
        cells = [row[column] for row in self.rows[:_SAMPLE_ROWS] if row[column] != ""]
        return sum(map(is_result, cells)) >= len(cells) / 2

    def name(self, column: int) -> str:
        return brief(self.header[column], 40) if self.header[column] else f"number {column + 1}"


def find_table(rows: list[Row], source: Source) -> Table:
    rows = [row for row in rows if row.filled]
    if not rows:
        raise InputError(f"{source.name} is empty")
    start = _find_header(rows, source)
    end = start + 1
    if start > 0 and _repeats_statistics(rows[start]):
        start -= 1
    elif end < len(rows) and _repeats_statistics(rows[end]):
        end += 1
    above, heading, below = rows[:start], rows[start:end], rows[end:]
    header = _join_heading(heading, source)
    body, notes = _drop_notes(below, heading)
    if not body:
        raise source.error(heading[0].line, "no results follow the header")
    _refuse_second_header(body, source)
    header = _fit_header(header, body, source)
    _add_dimension_headings(header, body, above[-1:] + notes)
    source.note_skipped(above, "above the header")
    source.note_skipped(notes, "for holding no result")
    title = " ".join(str(cell) for row in above for cell in row.filled)
    return Table(header, heading[0].line, body, title)


def _find_header(rows: list[Row], source: Source) -> int:
    sample = rows[:_SAMPLE_ROWS]
    numeric = [row for row in sample if len(row.filled) > 1 and any(map(is_number, row.filled))]
    if not numeric:
        advice = ". If its cells were not told apart, give delimiter=" if source.delimiter else ""
        raise InputError(f"{source.name} holds no results: no row has a name and a number{advice}")
    width = median_high(row.extent for row in numeric)

    def merit(row: Row) -> tuple[bool, int, int]:
        keys = sum(names_a_key(str(cell)) for cell in row.filled)
        return row.extent > width / 2, keys, row.extent

    candidates: list[Row] = []
    for row in sample:
        if len(row.filled) > 1 and (merit(row)[1] or not any(map(is_result, row.filled))):
            candidates.append(row)
        elif row in numeric and (row.extent >= width or any(merit(c)[1] for c in candidates)):
            break
    if not candidates:
        raise source.error(
            numeric[0].line,
            "the table has no header. Name its columns on a row above, such as "
            "algorithm,problem,seed,value or problem,PSO,DE",
        )
    # On a tie, take the row nearest to the numbers: a title can split into cells too.
    return rows.index(max(reversed(candidates), key=merit))


def _repeats_statistics(row: Row) -> bool:
    """True of the lower half of a header that has Mean and Std under each algorithm."""
    found = [name for cell in row.filled if (name := statistic_of(str(cell)))]
    is_repeated = any(found.count(name) > 1 for name in set(found) - {"other"})
    return is_repeated and not any(map(is_number, row.filled))


def _join_heading(heading: list[Row], source: Source) -> list[str]:
    width = max(row.extent for row in heading)
    upper, lower = (
        [row.text(column) for column in range(width)] for row in (heading[0], heading[-1])
    )
    if len(heading) == 1:
        return upper
    first = next(column for column, text in enumerate(lower) if statistic_of(text))
    names = label_blocks(upper[first:], lower[first:])
    if "" in names:
        column = first + names.index("")
        raise source.error(
            heading[0].line, f"no name stands above {brief(lower[column])} in column {column + 1}"
        )
    keys = [below or above for above, below in zip(upper[:first], lower, strict=False)]
    return keys + [f"{a} {b}".strip() for a, b in zip(names, lower[first:], strict=True)]


def _drop_notes(rows: list[Row], heading: list[Row]) -> tuple[list[Row], list[Row]]:
    """Separate the body from section titles, comments, footnotes and repeats of the header."""
    headings = [row.filled for row in heading]
    width = max(row.extent for row in heading)
    last = next((row for row in reversed(rows) if any(map(is_result, row.filled))), heading[0])
    body: list[Row] = []
    notes: list[Row] = []
    for row in rows:
        filled = row.filled
        is_prose = row.extent != width or any(" " in str(cell) for cell in filled)
        is_footnote = row.line > last.line and is_prose
        is_lone_text = len(filled) == 1 and not is_result(filled[0])
        is_comment = str(row[0]).startswith("# ") and row.extent != width
        if filled not in headings:
            (notes if is_footnote or is_lone_text or is_comment else body).append(row)
    return body, notes


def _refuse_second_header(body: list[Row], source: Source) -> None:
    for row in body:
        if names_a_key(str(row.filled[0])) and not any(map(is_result, row.filled)):
            raise source.error(
                row.line, "a second table begins, with another header. Join the two, or remove one"
            )


def _fit_header(header: list[str], body: list[Row], source: Source) -> list[str]:
    """Refuse rows longer than the header, unless the header only omits the rows' names, as R's."""
    longer = [row for row in body if row.extent > len(header)]
    if not longer:
        return header
    if source.delimiter and all(len(row.cells) == len(header) + 1 for row in body):
        is_counter = all(row.text(0) == str(n) for n, row in enumerate(body, 1))
        if is_counter or (header[0] and not any(map(names_a_key, header)) and _has_points(body)):
            return ["", *header]
    row = longer[0]
    advice = "Name that column, or remove the cell"
    if source.delimiter == ",":
        advice = "If a number or a name holds a comma, put it in quotes"
    raise source.error(
        row.line,
        f"{brief(row[row.extent - 1])} is in column {row.extent}, but the header ends at column "
        f"{len(header)}. {advice}",
    )


def _has_points(body: list[Row]) -> bool:
    """Decimal points show that the extra cell is not the tail of a decimal comma."""
    return any("." in row.text(row.extent - 1) for row in body)


def _add_dimension_headings(header: list[str], body: list[Row], notes: list[Row]) -> None:
    """Turn section titles such as `D = 30` into a column."""
    sections = [
        (row.line, match[1] or match[2])
        for row in notes
        if len(row.filled) == 1 and (match := _DIMENSION_HEADING.fullmatch(str(row.filled[0])))
    ]
    if len(sections) < 2 or sections[0][0] > body[0].line:
        return
    header.insert(0, "dimension")
    for row in body:
        row.cells.insert(0, next(size for line, size in reversed(sections) if line < row.line))

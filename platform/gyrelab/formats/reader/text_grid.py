"""Split a text file into rows of cells."""

import csv
import io
import re
from itertools import islice

from gyrelab.base.text_files import decode_as, detect_encoding, marked_encoding
from gyrelab.formats.reader.numbers import is_number
from gyrelab.formats.reader.source import Row, Source, clean
from gyrelab.formats.reader.words import names_a_key

# Commas come late, because they also occur inside numbers.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_LINES = 200


def read_text_rows(data: bytes, source: Source) -> list[Row]:
    encoding = (
        marked_encoding(data)
        or source.options.encoding
        or detect_encoding(data, source.name, option="encoding")
    )
    text = decode_as(data, source.name, encoding)
    # Excel's own way to state the delimiter.
    declared = re.match(r'"?sep=([^"\n])"?[,;\t]*$', text, re.I | re.M)
    if declared:
        text = text[declared.end() :]
    delimiter = source.options.delimiter or (declared[1] if declared else _detect_delimiter(text))
    source.delimiter = delimiter
    source.form += [encoding, f"cells split at {_DELIMITERS.get(delimiter, repr(delimiter))}"]
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    if delimiter == "|":
        text = re.sub(r"(?m)^[-+=|: ]+$", "", text)  # the rules of a Markdown table
    return _split(text, delimiter, source)


def _split(text: str, delimiter: str, source: Source) -> list[Row]:
    lines = text.split("\n")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if reader.line_num > line:
                # A stray quote swallows the rows below it; only the strict reader notices.
                whole_row = "\n".join(lines[line - 1 : reader.line_num])
                next(csv.reader([whole_row], reader.dialect, strict=True))
            rows.append(Row(line, [clean(cell) for cell in cells]))
            line = reader.line_num + 1
    except csv.Error:
        raise source.error(line, 'a quote (") is never closed, or a cell is too long') from None
    return rows


def _detect_delimiter(text: str) -> str:
    lines = (line[:10_000] for line in io.StringIO(text) if line.strip(",;\t \n"))
    sample = list(islice(lines, _SAMPLE_LINES))
    scores = {delimiter: _rows_of_numbers(sample, delimiter) for delimiter in _DELIMITERS}
    enough = max(*scores.values(), 1) / 2
    fitting = (delimiter for delimiter, score in scores.items() if score >= enough)
    return next(fitting, max("\t;,", key="".join(sample).count))


def _rows_of_numbers(lines: list[str], delimiter: str) -> int:
    """Count the lines that split into cells with a number, below one that may be a header."""
    count, below_header = 0, False
    for line in lines:
        cells = [clean(cell) for cell in next(csv.reader([line], delimiter=delimiter))]
        if len(cells) > 1:
            has_number = any(map(is_number, cells))
            count += below_header and has_number
            below_header |= not has_number or any(map(names_a_key, cells))
    return count

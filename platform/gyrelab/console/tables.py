"""Lay a table out in text, within a width."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

_GAP = "  "
_NARROWEST_PROSE = 16  # a column is not wrapped to less than this, or than its longest word


def table_lines(
    lines: Sequence[Sequence[str]], width: int, left_columns: int, key_columns: int
) -> Iterator[str]:
    """The first of `lines` is the heading.

    Columns that align to the left are wrapped. Those that still do not fit go into a further table
    below, which repeats the first `key_columns`.
    """
    columns = list(zip(*lines, strict=True))
    widths = _widths(columns, width, left_columns)
    for number, block in enumerate(_blocks(widths, width, key_columns)):
        rule = ["-" * each for each in widths]
        yield from [""] * (number > 0)
        for line in (lines[0], rule, *lines[1:]):
            pieces = (_wrapped(line[column], widths[column]) for column in block)
            for texts in zip_longest(*pieces, fillvalue=""):
                cells = (
                    _padded(text, widths[column], column < left_columns)
                    for column, text in zip(block, texts, strict=True)
                )
                yield _GAP.join(cells).rstrip()


def _widths(columns: Sequence[Sequence[str]], width: int, left_columns: int) -> list[int]:
    widths = [max(map(cell_len, column)) for column in columns]
    if _span(widths) <= width:
        return widths
    words = [max(map(cell_len, " ".join(column).split()), default=1) for column in columns]
    available = max(width - len(_GAP), 2)
    # The first column may take over half, so that a long id can be copied whole.
    first = min(widths[0], max(available // 2, min(words[0], available - _NARROWEST_PROSE)))
    capped = [first, *(min(each, available // 2, available - first) for each in widths[1:])]
    least = [min(cap, max(word, _NARROWEST_PROSE)) for cap, word in zip(capped, words, strict=True)]
    if left_columns < len(columns) or _span(least) > width:  # figures stay on one line
        return capped
    while _span(widths) > width:
        widest = max(range(len(widths)), key=lambda at: widths[at] * (widths[at] > least[at]))
        widths[widest] -= 1
    return widths


def _blocks(widths: Sequence[int], width: int, key_columns: int) -> Iterator[list[int]]:
    keys = list(range(min(key_columns, len(widths))))
    while (
        len(keys) > 1
        and _span([*(widths[at] for at in keys), max(widths[len(keys) :], default=0)]) > width
    ):
        keys.pop()
    block = list(keys)
    for column in range(len(keys), len(widths)):
        if len(block) > len(keys) and _span([widths[at] for at in (*block, column)]) > width:
            yield block
            block = list(keys)
        block.append(column)
    yield block


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _wrapped(text: str, width: int) -> list[str]:
    if cell_len(text) <= width:
        return [text]
    lines = textwrap.wrap(text, width, break_on_hyphens=False)
    return [piece for line in lines for piece in chop_cells(line, width)]  # for wide characters


def _padded(text: str, width: int, is_left: bool) -> str:
    gap = " " * (width - cell_len(text))
    return text + gap if is_left else gap + text

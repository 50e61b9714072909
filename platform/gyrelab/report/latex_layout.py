"""Cut a large table into floats that each fit a page, in one column or two."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from gyrelab.base.limits import MAX_NAME_LENGTH
from gyrelab.report.latex_text import escape, escape_sentence, unprintable

PACKAGES = "array,booktabs,graphicx"
PREAMBLE = rf"""% Needs \usepackage{{{PACKAGES}}}.
% \fitcell shrinks a number that is wider than its column.
\providecommand{{\fitcell}}[1]{{\leavevmode{{\sbox0{{#1}}%
\ifdim\wd0>\linewidth\resizebox{{\linewidth}}{{!}}{{\usebox0}}\else\usebox0\fi}}}}
"""
_MAX_COLUMNS = 7
_LINES_PER_PAGE = 30  # with the caption, on the small page of a 12pt article
_LINE_LETTERS = 80  # in a full line, when the letters are wide
_FLOATS_AT_A_TIME = 12  # more unprocessed floats overflow LaTeX's queue


@dataclass(frozen=True)
class TableRow:
    label: str  # plain text
    cells: list[str]  # LaTeX
    lines: int = 1


@dataclass(frozen=True)
class LatexTable:
    name: str
    caption: str
    corner: str
    headings: list[str]
    rows: list[TableRow]
    footer: list[TableRow]
    short_caption: str  # for the continued parts of a split table


def floats(table: LatexTable) -> str:
    count = len(table.headings)
    width = math.ceil(count / math.ceil(count / _MAX_COLUMNS))
    label_share = max(0.17, min(0.34, 1 - 0.12 * width))
    pages = list(_pages(table.rows, label_share))
    parts: list[str] = []
    for start in range(0, count, width):
        for rows in pages:
            if parts and len(parts) % _FLOATS_AT_A_TIME == 0:
                parts[-1] += "\\clearpage\n"
            caption = f"\\caption{{{table.caption}}}\\label{{tab:{table.name}}}"
            if parts:
                caption = (
                    f"\\addtocounter{{table}}{{-1}}\\caption{{Continued. {table.short_caption}}}"
                )
            footer = table.footer if rows is pages[-1] else []
            tabular = _tabular(table, rows, footer, slice(start, start + width), label_share)
            parts.append(
                "\\begin{table*}[!htbp]\n\\centering\\footnotesize\\setlength{\\tabcolsep}{3pt}\n"
                f"{caption}\\smallskip\n{tabular}\\end{{table*}}\n"
            )
    return "\n".join(parts)


def document(bodies: list[str], notes: list[str]) -> str:
    return (
        "\\documentclass[a4paper]{article}\n\\usepackage[margin=2cm]{geometry}\n"
        f"\\usepackage{{{PACKAGES}}}\n{PREAMBLE}\\begin{{document}}\n\\raggedright\n\n"
        + "".join(f"\\noindent {escape_sentence(note)}\\par\\smallskip\n" for note in notes)
        + "\\clearpage\n\n".join(bodies)
        + "\n\\end{document}\n"
    )


def _pages(rows: list[TableRow], label_share: float) -> Iterator[list[TableRow]]:
    def height(row: TableRow) -> int:
        label = row.label[:MAX_NAME_LENGTH]
        odd = unprintable(label)
        letters = sum(8 if character in odd else 1 for character in label)
        return max(row.lines, math.ceil(letters / (_LINE_LETTERS * label_share)))

    heights = list(map(height, rows))
    even_share = sum(heights) / max(math.ceil(sum(heights) / _LINES_PER_PAGE), 1)
    page: list[TableRow] = []
    used = 0
    for row, lines in zip(rows, heights, strict=True):
        if page and (used >= even_share or used + lines > _LINES_PER_PAGE):
            yield page
            page, used = [], 0
        page.append(row)
        used += lines
    yield page


def _tabular(
    table: LatexTable,
    rows: list[TableRow],
    footer: list[TableRow],
    columns: slice,
    label_share: float,
) -> str:
    def column(alignment: str, share: float) -> str:
        return rf">{{\{alignment}\arraybackslash}}p{{\dimexpr{share:.4f}\linewidth-2\tabcolsep}}"

    def line(label: str, cells: list[str]) -> str:
        return " & ".join([label, *cells[columns]]) + r" \\"

    share = min(0.25, (0.999 - label_share) / (columns.stop - columns.start))
    count = len(table.headings[columns])
    gap = r" \addlinespace[2pt]" if any(row.lines > 1 for row in rows) else ""
    lines = [
        rf"\begin{{tabular}}{{{column('raggedright', label_share)}"
        rf"*{{{count}}}{{{column('raggedleft', share)}}}}}",
        r"\toprule",
        line(table.corner, table.headings),
        r"\midrule",
        *(line(escape(row.label), row.cells) + gap for row in rows),
        *([r"\midrule"] if footer else []),
        *(line(escape(row.label), row.cells) for row in footer),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"

"""The heat map and the critical-difference diagram."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gyrelab.analysis.samples import Floats
from gyrelab.report.charts import MAX_LABEL_WIDTH, name_at, name_width, titled
from gyrelab.report.drawing import Dot, Drawing, Path, Text, rectangle, shortened, text_width
from gyrelab.report.style import GRID, INK, MUTED, PAPER, Pen, shade

_ROW, _BAR = 19.0, 9.0
_SLANT = 40.0  # degrees


def heat_map(
    title: str,
    rows: Sequence[str],
    columns: Sequence[Pen],
    shares: Floats,
    texts: Sequence[Sequence[str]],
    axes: tuple[str, str] = ("", ""),
) -> Drawing:
    """Shade cells from 0 (best) to 1, NaN for none. `axes` names the columns and the rows."""
    labels = [shortened(pen.label, MAX_LABEL_WIDTH) for pen in columns]
    cell = max(32.0, 10 + max(text_width(text, 10) for row in texts for text in row))
    widest = name_width(labels)
    slanted = widest > 64
    cell = cell if slanted else max(cell, widest + 8)
    left = 12 + name_width(rows) + (18 if axes[1] else 0)
    top = 22.0 * bool(title) + 16 * bool(axes[0]) + 20
    top += widest * math.sin(math.radians(_SLANT)) * slanted
    right, bottom = left + cell * len(columns), top + _ROW * len(rows)
    overhang = widest * math.cos(math.radians(_SLANT)) * slanted
    width = max(right + overhang + 10, min(350, 1.12 * text_width(title, 12) + 14))
    drawing = titled(title, width, bottom + 10)
    if axes[0]:
        across, down = shortened(axes[0], right - left + 60), shortened(axes[1], bottom - 10)
        middle = min((top + bottom) / 2, bottom + 8 - text_width(down) / 2)
        drawing.add(
            Text((left + right) / 2, 22.0 * bool(title) + 12, across, "middle", MUTED),
            Text(13, middle, down, "middle", MUTED, angle=90),
        )
    for column, (pen, label) in enumerate(zip(columns, labels, strict=True)):
        x = left + column * cell
        heading = Text(x + cell / 2, top - 9, label, "middle", key=pen.key, tip=pen.label)
        drawing.add(heading._replace(anchor="start", angle=_SLANT) if slanted else heading)
        if pen.key is not None:
            swatch = rectangle(x + 1, top - 5, x + cell - 1, top - 2)
            drawing.add(Path([swatch], fill=pen.color, key=pen.key))
    for row, name in enumerate(rows):
        y = top + row * _ROW
        drawing.add(name_at(left - 6, y + 13.5, Pen(name)))
        for column, pen in enumerate(columns):
            x, share = left + column * cell, shares[row, column]
            fill, ink = (GRID, MUTED) if np.isnan(share) else shade(round(share, 2))
            drawing.add(
                Path([rectangle(x, y, x + cell, y + _ROW)], PAPER, fill, key=pen.key),
                Text(x + cell / 2, y + 13, texts[row][column], "middle", ink, 10, key=pen.key),
            )
    return drawing


def rank_diagram(
    ranks: Sequence[tuple[Pen, float]],
    algorithms: int,
    cliques: Sequence[Sequence[int]],
) -> Drawing:
    """Place algorithms, the best first, on an axis of mean ranks; a bar joins each clique."""
    side = 66 + name_width([pen.label for pen, _ in ranks])
    length = 500 if algorithms < 8 or side > 180 else 680
    left, right, axis = side, side + length, 28.0
    first_row = axis + 22 + _BAR * len(cliques)
    half = math.ceil(len(ranks) / 2)
    drawing = Drawing(right + side, first_row + _ROW * half, "Mean ranks")

    def at(rank: float) -> float:
        return left + (rank - 1) / (algorithms - 1) * (right - left)

    ticks = range(1, algorithms + 1, math.ceil(algorithms / 25))
    marks = [[(at(rank), axis - 5), (at(rank), axis)] for rank in ticks]
    drawing.add(Path([[(left, axis), (right, axis)], *marks], INK))
    drawing.add(*(Text(at(rank), axis - 9, str(rank), "middle", MUTED) for rank in ticks))
    for place, (pen, rank) in enumerate(ranks):
        on_left = place < half
        y = first_row + _ROW * (place if on_left else len(ranks) - 1 - place)
        edge, outward = (left - 12, -1) if on_left else (right + 12, 1)
        line = [(at(rank), axis), (at(rank), y), (edge, y)]
        name = name_at(edge + 42 * outward, y + 4, pen)
        value = Text(edge + 20 * outward, y + 4, f"{rank:.2f}", "middle", MUTED, key=pen.key)
        drawing.add(
            Path([line], pen.color, width=1.6, dash=pen.dash, key=pen.key, tip=pen.label),
            Dot(at(rank), axis, pen.color, 3.4, pen.key, pen.label),
            name if on_left else name._replace(anchor="start"),
            value,
        )
    for level, group in enumerate(cliques):
        y, tip = axis + 13 + _BAR * level, "These cannot be told apart"
        for first, second in pairwise(group):
            run = [(at(ranks[first][1]), y), (at(ranks[second][1]), y)]
            # The bar is thin where it passes an algorithm outside the clique.
            drawing.add(Path([run], INK, width=3 if second == first + 1 else 0.8, tip=tip))
        drawing.add(*(Dot(at(ranks[place][1]), y, INK, 3, None, tip) for place in group))
    return drawing

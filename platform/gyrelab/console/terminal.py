"""Text and tables in a terminal. Results go to standard output, and the rest to standard error."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TextIO

from gyrelab.base.redaction import redact

if TYPE_CHECKING:
    from rich.console import Console

_CONTROLS = {code: "?" for code in (*range(32), *range(127, 160)) if chr(code) not in "\n\t"}
_WIDEST_TEXT = 110
_NARROWEST_LAST_COLUMN = 30


class Terminal:
    def __init__(self, quiet: bool = False):
        self.quiet = quiet

    def say(self, text: str = "") -> None:
        self._write(text, sys.stdout)

    def paragraph(self, text: str, bullet: str = "") -> None:
        """Say a long text, wrapped if a person is reading."""
        if sys.stdout.isatty():
            width = min(shutil.get_terminal_size().columns, _WIDEST_TEXT) - len(bullet)
            lines = textwrap.wrap(text, max(width, 20), break_on_hyphens=False)
            text = ("\n" + " " * len(bullet)).join(lines)
        self.say(bullet + text)

    def bullets(self, sentences: Iterable[str]) -> None:
        for sentence in sentences:
            self.paragraph(sentence, bullet="- ")

    def note(self, text: str) -> None:
        self._write(redact(text), sys.stderr)

    def table(self, rows: Sequence[Mapping[str, str]], left_columns: int | None = None) -> None:
        """Print aligned columns. Those after the first `left_columns` align to the right."""
        from rich.cells import cell_len

        if not rows:
            return
        heading = list(rows[0])
        lines = [heading, *([str(row[name]) for name in heading] for row in rows)]
        widths = [max(cell_len(line[column]) for line in lines) for column in range(len(heading))]
        indent = sum(widths[:-1]) + 2 * (len(widths) - 1)
        room = shutil.get_terminal_size().columns - indent
        wraps = left_columns is None and sys.stdout.isatty() and room >= _NARROWEST_LAST_COLUMN
        if wraps:
            widths[-1] = min(widths[-1], room)
        lines.insert(1, ["-" * width for width in widths])
        for line in lines:
            cells = []
            for column, (text, width) in enumerate(zip(line, widths, strict=True)):
                gap = " " * (width - cell_len(text))
                cells.append(
                    text + gap if left_columns is None or column < left_columns else gap + text
                )
            if wraps:
                cells[-1] = ("\n" + " " * indent).join(textwrap.wrap(line[-1], room))
            self.say("  ".join(cells).rstrip())

    @cached_property
    def live_console(self) -> "Console":
        from rich.console import Console

        return Console(stderr=True, force_jupyter=False, markup=False, highlight=False)

    def _write(self, text: str, stream: TextIO) -> None:
        if not self.quiet:
            encoding = getattr(stream, "encoding", None) or "utf-8"
            # A label in someone else's results must not be able to steer the terminal.
            safe = text.translate(_CONTROLS).encode(encoding, "replace").decode(encoding)
            print(safe, file=stream, flush=True)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"

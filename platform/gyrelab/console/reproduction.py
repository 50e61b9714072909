"""A reproduction's verdicts in the terminal."""

from gyrelab.base.wording import counted
from gyrelab.console.terminal import Terminal
from gyrelab.papers.summary import (
    NOT_REPRODUCED,
    REPRODUCED,
    VERDICTS,
    Details,
    control_sentences,
    standing_rows,
    summary_sentences,
)


def show_reproduction(terminal: Terminal, details: Details) -> None:
    """Print every statement that was measured, and the figures that were not reproduced."""
    for verdict in VERDICTS:
        rows = [row for row in details["claims"] if row["verdict"] == verdict]
        shown = [
            row
            for row in rows
            if row["measured"] and (row["kind"] == "statement" or verdict == NOT_REPRODUCED)
        ]
        if rows:
            terminal.say(f"\n{verdict.capitalize()}:")
        for row in shown:
            line = f"{row['claim']}. Published: {row['published']}. Ours: {row['measured']}."
            terminal.paragraph(line, bullet="- ")
        if left := len(rows) - len(shown):
            what = "figure" if verdict == REPRODUCED else "other"
            terminal.say(f"- {counted(left, what)}: see reproduction.csv or the report.")
    if control_sentences(details):
        terminal.say("\nPlace, mean rank, and problems solved to 1e-8:")
        terminal.table(standing_rows(details), left_columns=1)
    terminal.say()
    terminal.bullets(summary_sentences(details))

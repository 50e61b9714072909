"""What a person sees when a tuning ends."""

from collections.abc import Mapping
from typing import Any

from gyrelab.console.terminal import Terminal
from gyrelab.report.extras import Extras
from gyrelab.report.tune_sections import held_out_rows, medians_title
from gyrelab.study.labels import show_value

_MOST_ROWS = 75


def show_outcome(terminal: Terminal, details: Mapping[str, Any], extra: Extras) -> None:
    """Print the winner's parameters, and its medians if they fit on a screen or two."""
    if not details["winner"]:
        return
    defaults, tuned = (details["candidates"][n]["parameters"] for n in (0, details["winner"]))
    terminal.say()
    terminal.table(
        [
            {"parameter": name, "default": show_value(value), "tuned": show_value(tuned[name])}
            for name, value in defaults.items()
            if value != tuned[name]
        ],
        left_columns=1,
    )
    if len(problems := extra.tables["holdout.csv"]) <= _MOST_ROWS:
        terminal.say(f"\n{medians_title(problems)} on the held-out seeds:")
        terminal.table(held_out_rows(problems), left_columns=1)

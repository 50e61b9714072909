"""Compare two studies, and give the exit status."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gyrelab.analysis.regressions import BETTER, NEW, OLD, UNDECIDED, WORSE, Changes, find_changes
from gyrelab.base.errors import InputError
from gyrelab.base.wording import counted, listed, p_value
from gyrelab.console.terminal import Terminal
from gyrelab.results.study_results import StudyResults
from gyrelab.workflows.compare import open_study_or_comparison
from gyrelab.workflows.diff.matching import DiffCell, Matched, causes, is_same_problem, match_cells

Pairs = Sequence[tuple[DiffCell, DiffCell]]
_MOST_CAUSES, _MOST_UNDECIDED_ROWS = 30, 10


def diff(
    sources: Sequence[str], tracking_uri: str | None, fail_on_regression: bool, terminal: Terminal
) -> int:
    old, new = (open_study_or_comparison(source, tracking_uri) for source in sources)
    matched = match_cells(old, new)
    if not matched.pairs:
        raise InputError(
            f"the studies have no cell in common: the old one has {listed(matched.only_old, 2)}, "
            f"and the new one {listed(matched.only_new, 2)}"
        )
    _show_causes(causes(old, new, matched), matched, terminal)
    opposite = [pair for pair in matched.pairs if pair[0].maximizes != pair[1].maximizes]
    same_sense = [pair for pair in matched.pairs if pair[0].maximizes == pair[1].maximizes]
    differing = [pair for pair in same_sense if not pair[0].has_same_results(pair[1])]
    changes = find_changes(_side_by_side(differing)) if differing else None
    if changes:
        _show_changes(changes, terminal)
    terminal.say()
    terminal.paragraph(_summary(len(same_sense), changes))
    inconclusive = _inconclusive(new, opposite, changes)
    terminal.bullets([*_cautions(old, differing), *inconclusive])

    is_worse = changes and any(
        (each["outcome"] == WORSE).any() for each in (changes.cells, changes.overall)
    )
    if fail_on_regression and inconclusive and not is_worse:
        raise InputError(f"a regression cannot be ruled out. {' '.join(inconclusive)}")
    return int(bool(fail_on_regression and is_worse))


def _side_by_side(pairs: Pairs) -> pd.DataFrame:
    """Both sides get the new names, and only the columns that both have: one may lack traces."""
    tables = [
        cell.trials.assign(side=side, pair=number, algorithm=now.name[0], problem=now.name[1])
        for number, (then, now) in enumerate(pairs)
        for side, cell in ((OLD, then), (NEW, now))
    ]
    return pd.concat(tables, join="inner", ignore_index=True)


def _show_causes(sentences: list[str], matched: Matched, terminal: Terminal) -> None:
    if len(sentences) > _MOST_CAUSES:
        sentences = [*sentences[:_MOST_CAUSES], f"and {len(sentences) - _MOST_CAUSES:,} more"]
    renamed = {
        f"{a.name[0]} is now {b.name[0]}": 0 for a, b in matched.pairs if a.name[0] != b.name[0]
    }
    sentences += [listed(renamed, 6)] * bool(renamed)
    for side, cells in (OLD, matched.only_old), (NEW, matched.only_new):
        if cells:
            names = "; ".join(map(str, cells[:4])) + "; ..." * (len(cells) > 4)
            sentences.append(f"only the {side} study has {counted(len(cells), 'cell')}: {names}")
    terminal.say("What changed:" if sentences else "Nothing that is recorded has changed.")
    terminal.bullets(sentences)


def _show_changes(changes: Changes, terminal: Terminal) -> None:
    for outcome, title in (WORSE, "Worse"), (BETTER, "Better"), (UNDECIDED, "Cannot be told apart"):
        cells = changes.cells[changes.cells["outcome"] == outcome].sort_values("p", kind="stable")
        shown = cells[:_MOST_UNDECIDED_ROWS] if outcome == UNDECIDED else cells
        if len(cells):
            terminal.say(f"\n{title}:")
            terminal.table(list(map(_row, shown.to_dict("records"))), left_columns=2, key_columns=3)
        if len(cells) > len(shown):
            terminal.say(f"... and {len(cells) - len(shown):,} more.")
    if len(clear := changes.overall[changes.overall["outcome"] != UNDECIDED]):
        terminal.say()
    for row in clear.to_dict("records"):
        name, outcome, p = row["algorithm"], row["outcome"], p_value(row["p"])
        terminal.paragraph(f"{name} is {outcome} over its problems together ({p}).")


def _row(cell: Mapping[Any, Any]) -> dict[str, str]:
    digits = 3 if cell["measure"] == "error" else 7
    p = "-" if pd.isna(cell["p"]) else p_value(cell["p"])
    return {
        "algorithm": cell["algorithm"],
        "problem": cell["problem"],
        "d": "" if pd.isna(cell["dimension"]) else f"{cell['dimension']:.0f}",
        "median": cell["measure"],
        **{side: f"{cell[side]:.{digits}g}" for side in (OLD, NEW)},
        "p": p.removeprefix("p ").removeprefix("= "),
    }


def _summary(count: int, changes: Changes | None) -> str:
    outcomes = list(changes.cells["outcome"]) if changes else []
    return (
        f"Of {counted(count, 'cell')} in both: {outcomes.count(WORSE):,} worse, "
        f"{outcomes.count(BETTER):,} better, {outcomes.count(UNDECIDED):,} different but not "
        f"significantly, and {count - len(outcomes):,} with the same results at the same seeds."
    )


def _cautions(old: StudyResults, differing: Pairs) -> list[str]:
    sentences = []
    moved = {
        now.name[1]: 0
        for then, now in differing
        if then.stored and now.stored and not is_same_problem(then.stored, now.stored)
    }
    if moved:
        sentences.append(
            f"The problem itself changed ({listed(moved, 4)}), so a difference there need not be "
            "the algorithm's."
        )
    if failing := [
        f"{now} ({now.failed:,} of {len(now.trials):,}, from {then.failed:,})"
        for then, now in differing
        if now.failed * len(then.trials) > then.failed * len(now.trials)
    ]:
        sentences.append(f"More trials fail, and count as the worst: {listed(failing, 4)}.")
    if len(old.missing):
        sentences.append(f"The old study lacks {counted(len(old.missing), 'trial')}.")
    return sentences


def _inconclusive(new: StudyResults, opposite: Pairs, changes: Changes | None) -> list[str]:
    """Give the reasons for which finding no regression would mean nothing."""
    sentences = []
    if len(new.missing):
        sentences.append(f"The new study lacks {counted(len(new.missing), 'trial')}.")
    if opposite:
        names = listed({now.name[1]: 0 for _, now in opposite}, 4)
        sentences.append(
            f"One study maximises {names}, and the other minimises, so that is left out."
        )
    if changes and not changes.has_power:
        sentences.append("The seeds are too few for any test to succeed.")
    return sentences

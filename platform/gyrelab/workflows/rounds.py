"""`seeds: auto`: add seeds in rounds, where the ranking is still open."""

from collections.abc import Sequence
from dataclasses import replace

from gyrelab.analysis.rounds import undecided_cells
from gyrelab.base.wording import counted
from gyrelab.console.terminal import Terminal
from gyrelab.study.grid import Cell
from gyrelab.study.seeds import AutoSeeds
from gyrelab.workflows.session import Session


def run_rounds(session: Session, auto: AutoSeeds, terminal: Terminal) -> None:
    """Each round depends on the trials before it alone, so a second run takes the same path."""
    cells: Sequence[Cell] = session.study.cells
    # What the folder has already stays in its study, and in MLflow, while the path is retraced.
    reached = session.seeds_before()
    while True:
        session.declare([_with(c, max(len(c.seeds), reached.get(c.key, 0))) for c in cells])
        session.compute(cells)
        wanted = undecided_cells(session.table(cells))
        grown = [
            _with(cell, auto.after(len(cell.seeds)))
            if (cell.algorithm, cell.problem, cell.dimension) in wanted
            else cell
            for cell in cells
        ]
        added = [len(new.seeds) - len(old.seeds) for new, old in zip(grown, cells, strict=True)]
        if not any(added):
            break
        cells = grown
        if session.due(cells):
            terminal.say(
                f"The ranking is still open in {sum(map(bool, added)):,} of "
                f"{counted(len(cells), 'cell')}: adding {counted(sum(added), 'trial')}."
            )
    session.declare(cells)
    trials = sum(len(cell.seeds) for cell in cells)
    end = f"reached the limit of {auto.most:,} seeds" if wanted else "is settled"
    terminal.say(f"The ranking {end} after {counted(trials, 'trial')}.")


def _with(cell: Cell, seeds: int) -> Cell:
    return replace(cell, seeds=tuple(range(seeds)))

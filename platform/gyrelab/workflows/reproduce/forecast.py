"""Say what a reproduction has yet to run."""

import os
from collections import Counter

from gyrelab.base.wording import counted
from gyrelab.console.terminal import Terminal, duration
from gyrelab.results.reuse import History, explain, stored_trials
from gyrelab.study.counting import relative_cost
from gyrelab.workflows.reproduce.plan import Plan

_LONG_SECONDS = 1800


def forecast(plan: Plan, terminal: Terminal) -> None:
    """Say what is to run, and roughly how long that takes. Nothing is started or written."""
    keys = {cell.key for study in plan.studies for cell in study.cells}
    covered = set(stored_trials(plan.folders, keys))
    rows, total = [], 0.0
    for planned in plan.parts:
        due = {
            (cell.key, seed): relative_cost(cell.recipe)
            for cell in planned.study.cells
            for seed in cell.seeds
            if (cell.key, seed) not in covered
        }
        covered |= due.keys()
        in_full = sum(relative_cost(c.recipe) * len(c.seeds) for c in planned.protocol.cells)
        seconds = planned.part.seconds * sum(due.values()) / in_full
        total += seconds
        rows.append(
            {
                "study": f"{plan.paper.name}/{planned.part.name}",
                "trials": f"{planned.study.trial_count:,}",
                "to run": f"{len(due):,}",
                "on one core": duration(seconds),
            }
        )
    scale = f"This run is reduced: {plan.reduction}" if plan.reduction else "The full protocol"
    terminal.paragraph(f"Reproducing {plan.paper.source}. {scale}.")
    terminal.table(rows, left_columns=1)
    causes: Counter[str] = Counter()
    for study in plan.studies:
        causes += History(study.output).forecast(study.cells)[1]
    for line in explain(causes):
        terminal.say(line)
    settings = plan.studies[0].executor
    cores = 1 if settings.kind == "serial" else settings.workers
    cores = cores or (settings.kind == "local" and os.cpu_count()) or 1
    terminal.paragraph(
        f"The trials will take roughly {duration(total / cores)} on {counted(cores, 'core')}, "
        "and each study's report up to half a minute."
        + " scale=quick takes a few minutes."
        * (total / cores > _LONG_SECONDS)
    )

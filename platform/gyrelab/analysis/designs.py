"""The best design that a study found for each problem with named variables."""

import json
from typing import Any, NamedTuple

import numpy as np

from gyrelab.analysis.scores import Scores
from gyrelab.results.designs import Design, shown

_MAX_PROBLEMS = 20


class BestDesign(NamedTuple):
    problem: str
    origin: str  # its value, and the trial that found it
    design: Design


def best_designs(scores: Scores) -> list[BestDesign]:
    found: list[BestDesign] = []
    if "design" not in scores.trials or scores.trials["design"].isna().all():
        return found
    for case, rows in zip(scores.cases.itertuples(), scores.rows_of_case, strict=True):
        rows = rows[np.isfinite(scores.value[rows])]
        if len(rows) and len(found) < _MAX_PROBLEMS:
            row = rows[np.argmin(case.sign * scores.value[rows])]
            trial = scores.trials.iloc[row]
            design = Design(*(_read(trial.get(name)) for name in ("design", "margins", "outputs")))
            value = shown(float(scores.value[row]))
            origin = f"{value}, found by {trial['algorithm']} with seed {trial['seed']}"
            found += [BestDesign(case.problem, origin, design)] if design.values else []
    return found


def _read(text: Any) -> dict[str, Any]:
    try:
        items = json.loads(text)
    except (TypeError, ValueError):  # a blank, or a cell that a spreadsheet has cut
        return {}
    return items if isinstance(items, dict) else {}

"""Write a trials table as CSV files that any tool opens."""

from pathlib import Path

import pandas as pd

from gyrelab.formats.csv_files import write_csv
from gyrelab.results.study_results import CELL_COLUMNS, StudyResults

_KEYS = [*CELL_COLUMNS, "seed"]
_TRACE_COLUMNS = {"trace_evaluations": "evaluations", "trace_values": "value"}


def write_trials_csv(results: StudyResults, path: Path) -> None:
    """Write a row a trial, which `compare` reads back. A missing trial has only its keys."""
    trials = results.trials.drop(columns=["x", "traceback", *_TRACE_COLUMNS], errors="ignore")
    if len(results.missing):
        # As objects, so that whole numbers stay whole beside the blanks.
        trials = pd.concat([trials.astype(object), results.missing.astype(object)])
    write_csv(trials, path)


def write_csv_tables(results: StudyResults, folder: Path) -> None:
    trials = results.trials
    write_trials_csv(results, folder / "trials.csv")
    if "trace_values" not in trials:
        return
    finished = trials[trials["status"] == "ok"]
    traces = finished[[*_KEYS, *_TRACE_COLUMNS]].explode(list(_TRACE_COLUMNS))
    traces = traces.astype({"trace_evaluations": "int64", "trace_values": "float64"})
    write_csv(traces.rename(columns=_TRACE_COLUMNS), folder / "traces.csv")
    write_csv(finished[[*_KEYS, "x"]], folder / "points.csv")

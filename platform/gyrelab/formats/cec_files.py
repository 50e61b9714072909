"""Write the result files that the CEC competitions ask for: a column a run, a row a checkpoint."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gyrelab.base.arrays import Values
from gyrelab.base.files import write_atomically
from gyrelab.formats import benchmark_runs
from gyrelab.results.floors import FLOOR

_PER_CENT_OF_2017 = np.array([1, 2, 3, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100])
_RUNS = {"cec2017": 51, "cec2022": 30}
_BUDGETS_OF_2022 = {10: 200_000, 20: 1_000_000}


def write_cec(trials: pd.DataFrame, folder: Path) -> list[str]:
    """Write a folder an algorithm. Return what its user should be told."""
    runs, notices = benchmark_runs.runs_with_errors(trials, "CEC")
    suite, numbers = None, benchmark_runs.numbers_in_order(runs)
    for name in _RUNS:
        own = benchmark_runs.suite_numbers(runs, name)
        if own.notna().all() and (runs["problem"].groupby(own).nunique() == 1).all():
            suite, numbers = name, own.astype(int)
    runs = runs.assign(number=numbers)
    benchmark_runs.write_numbers(runs, folder)
    names, is_official = benchmark_runs.file_names(runs["algorithm"]), True
    for (number, dimension), case in runs.groupby(["number", "dimension"]):
        budget = int(case["evaluations"].max())
        official = _BUDGETS_OF_2022.get(dimension) if suite == "cec2022" else 10_000 * dimension
        column = _column_of_2022 if suite == "cec2022" else _column_of_2017
        for algorithm, cell in case.groupby("algorithm", sort=False):
            is_official &= budget == official and len(cell) == _RUNS.get(suite or "")
            rows = np.transpose([column(trial, budget) for trial in cell.itertuples()]).tolist()
            text = "".join(" ".join(map(repr, row)) + "\n" for row in rows)
            name = names[algorithm]
            write_atomically(folder / name / f"{name}_{number}_{dimension}.txt", text.encode())
    if suite is None:
        notices.append("The problems are not one CEC suite, so functions.csv numbers them.")
    elif not is_official:
        notices.append(f"The runs or the budget are not those of {suite}'s competition.")
    return notices


def _column_of_2017(trial: Any, budget: int) -> Values:
    errors = _errors_after(trial, _PER_CENT_OF_2017 * budget // 100)
    return np.where(errors < FLOOR, 0.0, errors)


def _column_of_2022(trial: Any, budget: int) -> Values:
    """Sixteen errors, and then FEterm: the evaluations to the optimum, or else the budget."""
    counts = np.floor(float(trial.dimension) ** (np.arange(16) / 5 - 3) * budget + 1e-6)
    evaluations, errors = benchmark_runs.error_trace(trial)
    ended = evaluations[errors <= FLOOR].min(initial=budget)
    return np.append(np.maximum(_errors_after(trial, counts), FLOOR), ended)


def _errors_after(trial: Any, counts: np.ndarray) -> Values:
    evaluations, errors = benchmark_runs.error_trace(trial)
    return np.asarray(errors[evaluations.searchsorted(np.maximum(counts, 1), side="right") - 1])

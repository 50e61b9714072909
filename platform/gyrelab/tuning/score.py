"""A score that is free of every problem's scale and offset.

A trial's score is its percentile rank: the share of a pool that did better on the same problem, a
tie counting half. The pool is the first round's trials, which every candidate runs. A candidate's
score is the mean over its seeds, and then over functions: 0 is the best, and 0.5 is the median.
"""

from collections.abc import Sequence
from math import inf, isfinite, isnan

import numpy as np

from gyrelab.analysis.samples import Floats
from gyrelab.analysis.scores import ROUNDING
from gyrelab.results.floors import FLOOR, error_at
from gyrelab.search.trial import TrialRecord


def outcome(record: TrialRecord, floor: float = FLOOR) -> float:
    """Give a trial's result, lower being better, by the rules of all of gyrelab's rankings."""
    if not (record.ok and record.feasible and isfinite(record.best)):
        return inf
    if record.optimum is not None:
        if isnan(error_at(record, floor)):  # it beat the optimum, and so every trial that did not
            return -abs(record.best - record.optimum)
        return max(record.error, floor)
    return -record.best if record.maximize else record.best


def trial_scores(outcomes: Floats, pooled_seeds: int, functions: Sequence[str]) -> Floats:
    """Turn outcomes by candidate, problem and seed into scores by candidate and seed.

    NaN marks a trial that did not run. Each function counts once, however many problems it gives.
    """
    shares = np.empty_like(outcomes)
    for problem in range(outcomes.shape[1]):
        values = outcomes[:, problem]
        lowest = float(np.nanmin(values))
        values = np.maximum(values, lowest + ROUNDING * abs(lowest))
        pool = np.sort(values[:, :pooled_seeds], axis=None)
        places = pool.searchsorted(values, "left") + pool.searchsorted(values, "right")
        shares[:, problem] = np.where(np.isnan(values), np.nan, places / (2 * len(pool)))
    _, function, counts = np.unique(functions, return_inverse=True, return_counts=True)
    return (shares / counts[function, None]).sum(axis=1) / len(counts)

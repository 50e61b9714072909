"""Among trials that reach the optimum, the one that needs fewer evaluations is the better."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gyrelab.analysis.samples import Floats
from gyrelab.analysis.scores import Scores


def evaluations_to_optimum(scores: Scores) -> Floats:
    """Give NaN for a trial that did not reach it, or does not say when."""
    if "solved_after" in scores.trials:
        spent = scores.column("solved_after")
    elif scores.has_traces:
        spent = scores.column("evaluations")
        for case in np.unique(scores.case[scores.solved]):
            found = scores.traces(case)
            hits = found.first_hits(scores.cases.at[case, "solved_at"])
            spent[found.rows] = np.minimum(hits, spent[found.rows])
    else:
        # A count that never varies within a cell is a budget, and not where a run stopped.
        counts = pd.Series(scores.column("evaluations"))
        varies = counts.groupby(scores.cell).transform("nunique") > 1
        varies = varies.groupby(scores.case).transform("any") & (not scores.has_independent_streams)
        spent = counts.where(varies).to_numpy()
    return np.where(scores.solved, spent, np.nan)


def with_speed(scores: Scores) -> Scores:
    """Break ties among solved trials: score them below the floor, by their evaluations."""
    spent = evaluations_to_optimum(scores)
    untimed = np.bincount(scores.case[scores.solved & ~(spent > 0)], minlength=len(scores.cases))
    timed = scores.solved & (untimed == 0)[scores.case]
    if not timed.any():
        return scores
    faster = scores.score * spent / (2 * spent[timed].max())
    return replace(scores, score=np.where(timed, faster, scores.score))

"""The scores by which the CEC competitions rank their entries."""

import numpy as np
import pandas as pd

from gyrelab.analysis import samples
from gyrelab.analysis.samples import Floats, midranks
from gyrelab.analysis.scores import Scores

_WEIGHTS_OF_2017 = {10: 0.1, 30: 0.2, 50: 0.3, 100: 0.4}


def cec_scores(scores: Scores, merits: Scores) -> pd.DataFrame:
    """Give a row an algorithm, over the problems of known optimum that all have run."""
    ran = scores.counts.any(axis=0)
    used = scores.cases["has_optimum"].to_numpy() & scores.counts[:, ran].all(axis=1)
    ran &= used.any()
    errors = np.where(scores.solved, 0.0, np.where(np.isnan(scores.error), np.inf, scores.error))
    means = samples.means(scores.cell, errors, scores.size).reshape(scores.shape)[used][:, ran]
    weights = scores.cases.loc[used, "dimension"].map(_WEIGHTS_OF_2017).to_numpy(float, na_value=0)
    weights = weights[:, None] if weights.all() else np.ones((len(weights), 1))
    errors, ranks = (weights * means).sum(axis=0), (weights * midranks(means)).sum(axis=0)
    return pd.DataFrame(
        {
            "algorithm": np.array(scores.algorithms, dtype=object)[ran],
            "sum_of_errors": errors,
            "sum_of_ranks": ranks,
            "score_2017": _partial_score(errors) + _partial_score(ranks),
            "score_2022": _trial_wins(merits)[used][:, ran].sum(axis=0),
        }
    )


def _partial_score(sums: Floats) -> Floats:
    """50 · (1 − (S − least) / S)."""
    least = sums.min(initial=np.inf)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(np.isinf(sums), 0.0, np.where(sums == least, 50.0, 50 * least / sums))


def _trial_wins(merits: Scores) -> Floats:
    """Mann-Whitney U: the rank sum, best trial highest, less n(n + 1)/2. It needs equal n."""
    ranks = pd.Series(merits.score).groupby(merits.case).rank(ascending=False).to_numpy()
    sums, counts = np.bincount(merits.cell, ranks, merits.size), merits.counts
    is_even = ((counts == counts.max(axis=1, keepdims=True, initial=0)) | (counts == 0)).all(axis=1)
    return np.where(
        is_even[:, None], sums.reshape(merits.shape) - counts * (counts + 1) / 2, np.nan
    )

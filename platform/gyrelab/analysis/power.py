"""Statistical power: whether a study has enough seeds for any test to be significant."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gyrelab.analysis.claims import find_claims
from gyrelab.analysis.pairs import Pairs
from gyrelab.analysis.scores import score_trials

Case = tuple[str, str, int]  # a problem's label, its function and its dimension


def can_lead(cases: Sequence[Case], seeds: int, pairs: int) -> bool:
    """Test the best case: two algorithms whose results never overlap on any problem."""
    rows = [
        (algorithm, *case, seed, float(seed + offset))
        for algorithm, offset in (("a", 0), ("b", seeds))
        for case in cases
        for seed in range(seeds)
    ]
    columns = ["algorithm", "problem", "function", "dimension", "seed", "best"]
    trials = pd.DataFrame(rows, columns=columns).assign(status="ok", method="", budget="")
    pair = Pairs(np.array([0]), np.array([1]), untested=pairs - 1)
    return bool(find_claims(score_trials(trials), pair).overall.any())

"""Sequential testing: the cells in which more seeds could still change the ranking."""

import numpy as np
import pandas as pd

from gyrelab.analysis.claims import find_claims
from gyrelab.analysis.pairs import choose_pairs
from gyrelab.analysis.ranks import mean_ranks, rank_cases
from gyrelab.analysis.running_times import with_speed
from gyrelab.analysis.scores import score_trials
from gyrelab.analysis.significance import ALPHA
from gyrelab.results.study_results import CELL_COLUMNS


def undecided_cells(trials: pd.DataFrame) -> set[tuple[str, str, int]]:
    """Name the cells, by algorithm, problem and dimension, that should have another round.

    A pair is open on a problem if it is told apart neither there nor over all problems, and its
    trials do not all tie. Of an open pair, only the one with fewer seeds goes on, or both if equal.
    """
    merits = with_speed(score_trials(trials))
    pairs = choose_pairs(merits, int(mean_ranks(merits, rank_cases(merits.medians)).argmin()))
    claims, counts = find_claims(merits, pairs), merits.counts
    by_cell = pd.Series(merits.score).groupby(merits.cell)
    constant = by_cell.max().where(by_cell.nunique() == 1).reindex(range(merits.size))
    constant = constant.to_numpy().reshape(merits.shape)
    is_open = ~(claims.problem.p < ALPHA) & ~(claims.study.p < ALPHA)
    is_open &= constant[:, pairs.first] != constant[:, pairs.second]
    wanted = np.zeros(merits.shape, dtype=bool)
    for own, other in (pairs.first, pairs.second), (pairs.second, pairs.first):
        case, pair = np.nonzero(is_open & (counts[:, own] <= counts[:, other]))
        wanted[case, own[pair]] = True
    return set(merits.cells.loc[np.flatnonzero(wanted), CELL_COLUMNS].itertuples(index=False))

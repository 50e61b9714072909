"""Two-sided rank tests, a row a comparison.

SciPy does the work, except on samples that are small or mostly tied. There its normal approximation
finds significance that is not there (0, 0, 0 against 1, 1, 1 gets 0.047, not 0.1) and its
permutation test is too slow for thousands of rows, so every arrangement is counted here.
"""

import math
from functools import lru_cache
from itertools import combinations, count, product
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from gyrelab.analysis.samples import Floats, Integers

ALPHA = 0.05
_MAX_ARRANGEMENTS = math.comb(16, 8)
_MAX_SPLITS_OF_TIES = 2**13
_MAX_EXACT_RANK_SUM = 30
_MAX_ENUMERATED_SIGNS = 13  # these two thresholds are SciPy's own defaults
_MAX_EXACT_SIGNED_RANKS = 50


class RankSum(NamedTuple):
    p: Floats
    a12: Floats  # the chance that a trial of the first sample is the lower, a tie counting half
    variance: Floats  # of a12, if the samples do not differ
    step: Floats  # the widest gap between neighbouring ranks: 1 without ties


def rank_sum(first: Floats, second: Floats, *, exact: bool = False) -> RankSum:
    """Wilcoxon's rank-sum test. NaN marks an absent trial; a test needs two on each side.

    `exact` is for a large family of tests, whose level the approximation cannot reach.
    """
    first, second = np.sort(first), np.sort(second)
    sizes = (~np.isnan(first)).sum(axis=1), (~np.isnan(second)).sum(axis=1)
    shapes = sizes[0] * (second.shape[1] + 1) + sizes[1]
    p, a12, variance, step = np.full((4, len(first)), np.nan)
    for shape in np.unique(shapes):
        m, n = divmod(int(shape), second.shape[1] + 1)
        if min(m, n) < 2:
            continue
        rows = np.flatnonzero(shapes == shape)
        ranks = stats.rankdata(np.hstack([first[rows, :m], second[rows, :n]]), axis=1)
        centred = ranks - (m + n + 1) / 2
        a12[rows] = 0.5 - centred[:, :m].sum(axis=1) / (m * n)
        variance[rows] = (centred**2).sum(axis=1) / (m * n * (m + n) * (m + n - 1))
        ordered = np.sort(ranks)
        step[rows] = np.diff(ordered).max(axis=1)
        if m + n < 200 and math.comb(m + n, m) <= _MAX_ARRANGEMENTS:
            p[rows] = _enumerated(ranks, ranks[:, :m].sum(axis=1), _subsets(m, n))
            continue
        p[rows] = 1.0
        if (varied := variance[rows] > 0).any():
            x, y = ranks[varied, :m], ranks[varied, m:]
            p[rows[varied]] = stats.mannwhitneyu(x, y, axis=1, method="asymptotic").pvalue
        levels = np.count_nonzero(np.diff(ordered), axis=1) + 1
        if exact and max(m, n) <= _MAX_EXACT_RANK_SUM and (untied := levels == m + n).any():
            x, y = ranks[untied, :m], ranks[untied, m:]
            p[rows[untied]] = stats.mannwhitneyu(x, y, axis=1, method="exact").pvalue
        for row in np.flatnonzero(varied & (levels - 1 <= math.log2(_MAX_SPLITS_OF_TIES))):
            ties = np.unique(ordered[row], return_counts=True)[1]
            if (null := _tied_rank_sums(tuple(ties.tolist()), m)) is not None:
                sums, chances = null
                observed = ranks[row, :m].sum()
                tail = min(chances[sums <= observed].sum(), chances[sums >= observed].sum())
                p[rows[row]] = min(1.0, 2 * tail)
    return RankSum(p, a12, variance, step)


def signed_rank(first: Floats, second: Floats) -> Floats:
    """Wilcoxon's signed-rank test on the columns that both have. Equal pairs are left out."""
    with np.errstate(invalid="ignore", over="ignore"):
        differences = np.where(first == second, 0.0, first - second)
    paired = (~np.isnan(differences)).sum(axis=1)
    differences[np.isnan(differences)] = 0.0
    differences = np.take_along_axis(differences, np.argsort(-np.abs(differences)), axis=1)
    unequal = np.count_nonzero(differences, axis=1)
    p = np.where(paired < 2, np.nan, 1.0)
    for n in np.unique(unequal[unequal > 1]):
        rows = np.flatnonzero(unequal == n)
        ranks = stats.rankdata(np.abs(differences[rows, :n]), axis=1)
        signed = np.copysign(ranks, differences[rows, :n])
        if n <= _MAX_ENUMERATED_SIGNS:
            p[rows] = _enumerated(ranks, np.maximum(signed, 0).sum(axis=1), _signs(int(n)))
            continue
        exact = (np.diff(ranks) != 0).all(axis=1) & (n <= _MAX_EXACT_SIGNED_RANKS)
        for method, chosen in (("exact", exact), ("asymptotic", ~exact)):
            if chosen.any():
                p[rows[chosen]] = stats.wilcoxon(signed[chosen], axis=1, method=method).pvalue
    return p


def stratified_rank_sum(
    tests: RankSum, m: Floats, n: Floats, groups: Integers, weight: Floats | None = None
) -> tuple[Floats, Floats]:
    """Pool rank-sum tests of sizes m and n down each column (van Elteren). Give p and A12.

    Rows of one group may depend on each other. They are taken as perfectly correlated, which
    can only overstate the variance. `weight` replaces van Elteren's weights.
    """

    def by_group(terms: Floats) -> Floats:
        sums = np.zeros((groups.max(initial=0) + 1, terms.shape[1]))
        np.add.at(sums, groups, np.where(informative, terms, 0.0))
        return sums

    tested = ~np.isnan(tests.p)
    informative = tested & (tests.variance > 0)
    weight = np.where(tested, m * n / (m + n + 1) if weight is None else weight, 0.0)
    excess = np.nansum(weight * (tests.a12 - 0.5), axis=0)
    spread = np.linalg.norm(by_group(weight * np.sqrt(tests.variance)), axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        continuity = by_group(0.5 * tests.step * weight / (m * n)).max(axis=0)
        p = np.minimum(1.0, 2 * stats.norm.sf((np.abs(excess) - continuity) / spread))
        a12 = 0.5 + excess / weight.sum(axis=0)
    own = np.where(informative, tests.p, 1.0).min(axis=0, initial=1.0)
    p = np.where(informative.sum(axis=0) > 1, p, own)
    return np.where(tested.any(axis=0), p, np.nan), a12


def sign_test(wins: Integers, losses: Integers) -> Floats:
    return np.minimum(1.0, 2 * stats.binom.cdf(np.minimum(wins, losses), wins + losses, 0.5))


def holm(p: Floats, untested: int = 0) -> Floats:
    """Adjust each row as one family. NaN is no member; `untested` members count as p = 1."""
    order = np.argsort(p, axis=-1)
    family = (~np.isnan(p)).sum(axis=-1, keepdims=True) + untested
    scaled = np.take_along_axis(p, order, axis=-1) * (family - np.arange(p.shape[-1]))
    adjusted = np.empty_like(p)
    np.put_along_axis(adjusted, order, np.maximum.accumulate(scaled, axis=-1), axis=-1)
    return np.minimum(adjusted, 1.0)


def can_differ(seeds: int, comparisons: int) -> bool:
    """Say whether two samples that do not overlap would differ significantly."""
    return 2 * comparisons / math.comb(2 * seeds, seeds) < ALPHA


def seeds_needed(comparisons: int) -> int:
    return next(seeds for seeds in count(2) if can_differ(seeds, comparisons))


def _enumerated(ranks: Floats, observed: Floats, arrangements: Floats) -> Floats:
    """Double the smaller tail of the sum of chosen ranks, over every way to choose them."""
    ranks = np.sort(ranks)
    patterns: dict[bytes, list[int]] = {}
    for row, pattern in enumerate(ranks):
        patterns.setdefault(pattern.tobytes(), []).append(row)
    p = np.empty(len(ranks))
    for rows in patterns.values():
        sums = np.sort(arrangements @ ranks[rows[0]])
        at_most = sums.searchsorted(observed[rows], side="right")
        at_least = len(sums) - sums.searchsorted(observed[rows], side="left")
        p[rows] = 2 * np.minimum(at_most, at_least) / len(sums)
    return np.minimum(p, 1.0)


@lru_cache(maxsize=256)
def _tied_rank_sums(ties: tuple[int, ...], m: int) -> tuple[Floats, Floats] | None:
    """Give the possible rank sums of m values out of tied groups, and their chances.

    The largest group takes whatever the others leave. None if there are too many ways to count.
    """
    sizes = np.array(ties)
    midranks = np.cumsum(sizes) - (sizes - 1) / 2
    largest = np.arange(len(sizes)) == sizes.argmax()
    if np.prod(sizes[~largest] + 1.0) > _MAX_SPLITS_OF_TIES:
        return None
    taken = np.zeros((np.prod(sizes[~largest] + 1), len(sizes)), dtype=int)
    taken[:, ~largest] = np.indices(sizes[~largest] + 1).reshape(len(sizes) - 1, -1).T
    taken[:, largest] = m - taken.sum(axis=1, keepdims=True)
    taken = taken[((taken >= 0) & (taken <= sizes)).all(axis=1)]
    log_factorials = special.gammaln(np.arange(sizes.max() + 1) + 1)
    log_ways = -(log_factorials[taken] + log_factorials[sizes - taken]).sum(axis=1)
    return taken @ midranks, special.softmax(log_ways)


@lru_cache(maxsize=16)
def _subsets(m: int, n: int) -> Floats:
    members = np.array(list(combinations(range(m + n), m)))
    chosen = np.zeros((len(members), m + n))
    np.put_along_axis(chosen, members, 1.0, axis=1)
    return chosen


@lru_cache(maxsize=16)
def _signs(n: int) -> Floats:
    return np.array(list(product((0.0, 1.0), repeat=n)))

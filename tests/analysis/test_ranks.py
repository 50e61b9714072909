import math

import numpy as np
import pytest
from scipy import stats

from gyrelab.analysis.pairs import MAX_FOR_ALL_PAIRS
from gyrelab.analysis.ranks import friedman
from gyrelab.analysis.study import analyze
from support.made_up_trials import minimal_table, random_study

# Ranks on 14 problems, with the sums and the ties of the example in Demšar (2006).
DEMSAR = {
    "C4.5": [4, 1, 4, 4, 4, 1, 3, 2.5, 4, 2.5, 4, 3, 4, 3],
    "+m": [3, 2, 1, 1, 2, 2.5, 2, 2.5, 3, 2.5, 2.5, 2, 1, 1],
    "+cf": [2, 3, 2, 3, 3, 4, 4, 4, 2, 2.5, 1, 4, 2, 4],
    "+m+cf": [1, 4, 3, 2, 1, 2.5, 1, 1, 1, 2.5, 2.5, 1, 3, 2],
}


def wide(columns, **options):
    cells = {(name, f"f{i}"): [x] for name, xs in columns.items() for i, x in enumerate(xs)}
    return minimal_table(cells, **options)


def mean_ranks(trials):
    return analyze(trials).ranked.to_dict()


def test_demsars_example():
    analysis = analyze(wide(DEMSAR))
    sums = {"+m+cf": 27.5, "+m": 28, "+cf": 40.5, "C4.5": 44}
    assert list(analysis.ranking["algorithm"]) == list(sums)
    assert list(14 * analysis.ranking["mean_rank"]) == pytest.approx(list(sums.values()))
    test = analysis.friedman
    found = test.chi_square, test.iman_davenport, test.critical_difference
    assert found == pytest.approx((9.28, 3.69, 1.25), abs=0.005)
    assert test.tie_corrected_chi_square == pytest.approx(10.23, abs=0.005)
    scipys = stats.friedmanchisquare(*DEMSAR.values()).statistic
    assert test.tie_corrected_chi_square == pytest.approx(scipys)
    assert test.p == pytest.approx(stats.f.sf(3.686, 3, 39), rel=1e-3)
    assert not analysis.head_to_head["nemenyi"].any()
    record = analysis.head_to_head_of("C4.5").set_index("opponent").loc["+m+cf"]
    assert record["rank_p"] == pytest.approx(2 * stats.norm.sf(16.5 / 14 / math.sqrt(20 / 84)))
    assert list(record[["better", "equal", "worse"]]) == [2, 1, 11]


@pytest.mark.parametrize(("algorithms", "q"), [(3, 2.343), (5, 2.728), (10, 3.164)])
def test_critical_values_are_the_tabulated_ones(algorithms, q):
    test = friedman(np.tile(np.arange(1.0, algorithms + 1), (12, 1)))
    assert test.critical_difference / test.standard_error == pytest.approx(q, abs=1e-3)
    assert test.iman_davenport == math.inf
    assert 0 < test.p < 1e-8


def test_a_small_table_is_judged_by_permutation():
    test = friedman(np.array([[1.0, 2, 3], [1, 2, 3], [1, 3, 2]]))
    assert test.iman_davenport_p < 0.05
    assert test.p == pytest.approx(7 / 36)  # all agree in 1 of 36 ways, and nearly so in 6
    assert not test.significant


def test_errors_below_the_floor_tie_only_where_the_optimum_is_known():
    columns = {"a": [0], "b": [1e-8], "c": [2e-8]}
    assert mean_ranks(wide(columns, optimum=0)) == {"a": 1.5, "b": 1.5, "c": 3}
    assert mean_ranks(wide(columns)) == {"a": 1, "b": 2, "c": 3}


def test_rounding_noise_at_the_best_value_ties():
    columns = {"a": [-3.0], "b": [-3 - 4e-16], "c": [-3 + 1e-9]}
    assert mean_ranks(wide(columns)) == {"a": 1.5, "b": 1.5, "c": 3}


def test_maximisation_turns_the_order_but_not_for_infinity():
    columns = {"a": [1], "b": [2], "c": [-np.inf]}
    assert mean_ranks(wide(columns, maximize=True)) == {"b": 1, "a": 2, "c": 3}


def test_a_failed_trial_ranks_last():
    cells = {("a", "f"): [0, "failed", "infeasible"], ("b", "f"): [9, 9, 9]}
    assert mean_ranks(minimal_table(cells)) == {"b": 1, "a": 2}


def test_errors_and_values_are_never_ranked_together():
    trials = wide({"a": [101], "b": [105]}, optimum=100)
    trials.loc[0, "error"] = np.nan
    assert mean_ranks(trials) == {"a": 1, "b": 2}


def test_more_dimensions_of_a_function_are_no_more_evidence():
    cells = {(a, f): [i] for i, a in enumerate("abc") for f in "fgh"}
    once = analyze(minimal_table(cells))
    often = analyze(minimal_table({(*key, d): x for key, x in cells.items() for d in range(1, 9)}))
    assert often.friedman == once.friedman
    assert often.head_to_head["sign_p"].equals(once.head_to_head["sign_p"])


def test_a_gap_takes_its_problem_out_of_the_ranking():
    analysis = analyze(wide({"a": [1, 1], "b": [2, 0], "c": [3, None]}))
    assert analysis.ranked.to_dict() == {"a": 1, "b": 2, "c": 3}
    assert "leaves out 1 problem on which not every algorithm has a result: f1" in str(
        analysis.verdict
    )


def test_trials_are_paired_by_seed_not_by_row():
    offsets = np.arange(12) * 100.0
    cells = {("a", "f"): offsets, ("b", "f"): offsets + np.linspace(1, 2, 12)}
    tests = analyze(minimal_table(cells).sample(frac=1, random_state=0)).pairwise.iloc[0]
    assert tests["signed_rank_p"] == pytest.approx(2 / 2**12)
    assert tests["rank_sum_p"] > 0.5


def test_each_problem_is_one_family_for_holm():
    trials = random_study(4, 3).drop(index=range(0, 8 * 12, 24))  # f0 has a seed fewer
    analysis = analyze(trials)
    samples = trials.assign(e=trials["error"].clip(1e-8)).groupby(["algorithm", "problem"])["e"]
    for test in analysis.pairwise.itertuples():
        x, y = (samples.get_group((name, test.problem)) for name in (test.algorithm, test.opponent))
        if len({*x, *y}) == len(x) + len(y):
            assert test.rank_sum_p == pytest.approx(stats.mannwhitneyu(x, y).pvalue)
    least = analysis.pairwise.groupby("problem")[["rank_sum_p", "rank_sum_holm"]].min()
    assert list(least["rank_sum_holm"]) == pytest.approx(list(6 * least["rank_sum_p"]))
    assert list(analysis.ranking[["wins", "ties", "losses"]].sum(axis=1)) == [9] * 4


def test_a_record_reads_from_either_side():
    analysis = analyze(minimal_table({("a", "f"): range(9), ("b", "f"): range(10, 19)}))
    names = ["algorithm", "wins", "losses", "a12", "better", "worse", "rank_lead"]
    assert list(analysis.head_to_head_of("a").loc[0, names]) == ["a", 1, 0, 1, 1, 0, 1]
    assert list(analysis.head_to_head_of("b").loc[0, names]) == ["b", 0, 1, 0, 0, 1, -1]
    assert list(analysis.pairwise_of("b")["outcome"]) == ["loss"]


def test_in_a_large_sweep_only_the_leader_is_tested_but_all_pairs_are_corrected_for():
    count = MAX_FOR_ALL_PAIRS + 1
    cells = {(f"a{i}", "f"): np.arange(20) - 100.0 * i for i in range(count)}
    analysis = analyze(minimal_table(cells))
    assert len(analysis.pairwise) == len(analysis.pairwise_of(analysis.first)) == count - 1
    test = analysis.pairwise.iloc[0]
    assert test["rank_sum_holm"] == pytest.approx(test["rank_sum_p"] * math.comb(count, 2))
    assert analysis.ranking["wins"].isna().all()

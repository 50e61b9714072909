"""Cases in which a careless analysis gives a confident and wrong verdict."""

import numpy as np
import pytest
from scipy import stats

import gyrelab
from gyrelab.analysis.significance import rank_sum
from gyrelab.analysis.study import analyze
from support.made_up_trials import minimal_table, random_study


@pytest.mark.parametrize(("seeds", "solved"), [(30, 26), (10, 6), (30, 20), (500, 495)])
def test_solved_or_not_is_fishers_exact_test(seeds, solved):
    other = (np.arange(seeds) >= solved) * 1.0
    expected = stats.fisher_exact([[seeds, 0], [solved, seeds - solved]]).pvalue
    assert rank_sum(np.zeros((1, seeds)), other[None]).p[0] == pytest.approx(expected)


def test_a_few_levels_agree_with_scipys_permutation_test():
    first, second = [0.0] * 9 + [1, 2], [0.0] * 3 + [1, 1, 3, 4]
    every_way = stats.PermutationMethod(n_resamples=np.inf)
    expected = stats.mannwhitneyu(first, second, method=every_way).pvalue
    assert rank_sum(np.array([first]), np.array([second])).p[0] == pytest.approx(expected)


def test_pooling_mostly_solved_problems_finds_no_difference_in_two_misses_each():
    cells = {(a, f): [0] * 28 + [a == "b"] * 2 for a in "ab" for f in "fg"}
    exact = 2 * (30 * 29 / (60 * 59)) ** 2
    (p,) = analyze(minimal_table(cells, optimum=0)).head_to_head["stratified_p"]
    assert p == pytest.approx(exact, rel=0.1)


def test_rounding_errors_tie_at_a_shared_local_optimum():
    trap = 2 / 3
    cells = {("a", "f"): [trap] * 30, ("b", "f"): [0] + [np.nextafter(trap, 1)] * 29}
    assert analyze(minimal_table(cells, optimum=0)).pairwise["outcome"].tolist() == ["tie"]


def test_an_optimum_that_is_beaten_is_dropped_with_a_caution(tmp_path):
    wrong = {"objective": lambda x: (x**2).sum() - 50, "bounds": [[-3, 3]] * 4, "optimum": 0}
    study = gyrelab.run(
        algorithms=["random_search", "pso"],
        problems=[wrong],
        seeds=5,
        budget=900,
        executor="serial",
        tracking=None,
        output=tmp_path,
    )
    assert study.trials["error"].isna().all()
    analysis = analyze(study.trials)
    assert analysis.first == "pso"
    assert "beats the stated optimum" in analysis.verdict.cautions[0]


def test_nobody_fails_against_random_search_for_want_of_a_test():
    names = [*"abcd", "random_search"]
    cells = {(name, f): [place] for place, name in enumerate(names) for f in "fghijklm"}
    assert "fail" not in " ".join(analyze(minimal_table(cells)).verdict.findings)
    cells = {("a", "f"): [0], ("b", "f"): range(1, 9), ("random_search", "f"): range(11, 19)}
    text = " ".join(analyze(minimal_table(cells)).verdict.findings)
    assert "b beats random search" in text
    assert "too few results to show that a beats" in text


def test_a_shift_that_lands_near_the_centre_at_a_few_seeds_is_not_centred():
    trials = random_study(2)
    verdict = analyze(trials.assign(centred=trials["seed"] < 2)).verdict.sentences
    assert "None of the optima is centred." in verdict

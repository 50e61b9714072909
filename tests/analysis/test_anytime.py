import numpy as np
import pytest

from gyrelab.analysis.anytime import convergence
from gyrelab.analysis.study import analyze
from support.made_up_trials import minimal_table, random_study, traced_table


def test_ecdf_agrees_with_counting_by_hand():
    trials = random_study(2, 2, (2, 5), seeds=3)
    targets = np.logspace(2, -8, 51)
    for point in analyze(trials).ecdf[::17].itertuples():
        own = trials.query("algorithm == @point.algorithm and dimension == @point.dimension")
        traces = zip(own["trace_evaluations"], own["trace_values"], strict=True)
        hits = [values[at <= point.evaluations].min() <= targets for at, values in traces]
        assert point.share == pytest.approx(np.mean(hits))


def test_a_failed_trial_reaches_no_target():
    ecdf = analyze(traced_table({("a", "f", 2): [{1: 0.0}, "failed"]})).ecdf
    assert set(ecdf["share"]) == {0.5}


def test_ranks_change_with_the_budget():
    cells = {("hare", "f", 2): [{1: 9, 5: 1}], ("tortoise", "f", 2): [{1: 9, 500: 0.1}]}
    ranks = analyze(traced_table(cells)).ranks_by_budget["hare"]
    assert ranks.to_dict() == {0.01: 1, 0.02: 1, 0.05: 1, 0.1: 1, 0.2: 1, 0.5: 2, 1.0: 2}


def test_the_last_budget_gives_the_final_ranking():
    trials = random_study(5, 3, (2, 9), evaluations=1005)
    analysis = analyze(trials)
    assert analysis.ranks_by_budget.iloc[-1].to_dict() == analysis.ranked.to_dict()


def test_unequal_budgets_are_cut_to_the_smallest():
    cells = {("long", "f", 2): [{1: 9, 1500: 0.1}], ("short", "f", 2): [{1: 9, 900: 1}]}
    analysis = analyze(traced_table(cells, evaluations={"long": 2000, "short": 1000}))
    assert analysis.first == "long"
    assert (
        "The algorithms had unequal numbers of evaluations on 1 of 1 problem, up to 2,000 for long "
        "against 1,000 for short. With all cut to the fewest, short has the best mean rank."
    ) in analysis.verdict.cautions
    (curve,) = convergence(analysis.scores, [0])
    assert curve.evaluations[~np.isnan(curve.quartiles[1, 1])][-1] == 1000


def test_curves_of_a_maximisation_keep_the_objectives_sign():
    traces = [{1: -np.inf, 10: value} for value in (1, 2, 3)]
    analysis = analyze(traced_table({("a", "f", 2): traces}, optimum=None, maximize=True))
    (curve,) = convergence(analysis.scores, [0])
    assert curve.quartiles[1, 0, 0] == -np.inf
    assert sorted(curve.quartiles[:, 0, -1]) == [1.5, 2, 2.5]
    assert analysis.ecdf.empty


def test_a_table_without_traces_has_nothing_over_time():
    analysis = analyze(minimal_table({("a", "f"): [1], ("b", "f"): [2]}, optimum=0))
    assert analysis.ecdf.empty
    assert analysis.ranks_by_budget.empty

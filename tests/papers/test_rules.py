"""Each rule, on made-up trials on both sides of its threshold."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import rankdata

from gyrelab.papers import clssa, rules
from gyrelab.papers.controls import median_errors, standings
from gyrelab.papers.evidence import Case, Evidence
from gyrelab.papers.paper import Claim, Paper, Part
from gyrelab.papers.rules import mean_ranks
from gyrelab.papers.summary import judge

F, G, H = Case("f"), Case("g"), Case("h")
BUDGET = "100 evaluations"
SPREAD = np.linspace(0, 1, 10)


def trials_of(**cells):
    """`a_f=[...]` gives the values, which are also the errors and seconds, of a on f."""
    return pd.DataFrame(
        {
            "algorithm": name.split("_")[0],
            "function": name.split("_")[1],
            "problem": name.split("_")[1],
            "dimension": 2,
            "budget": BUDGET,
            "seed": seed,
            "status": "failed" if value is None else "ok",
            "evaluations": 0 if value is None else 100,
            **dict.fromkeys(("best", "error", "seconds"), np.nan if value is None else value),
            "trace_evaluations": np.array([1, 50 + seed]),
            "trace_values": np.array([1e9, np.nan if value is None else value]),
        }
        for name, values in cells.items()
        for seed, value in enumerate(values)
    )


def cell(name, budget=BUDGET):
    return *name.split("_"), 2, budget


def evidence_of(**cells):
    return Evidence(trials_of(**cells), {cell(name): range(len(v)) for name, v in cells.items()})


def holds(rule, **cells):
    return rule.apply(evidence_of(**cells)).holds


@pytest.mark.parametrize(
    ("printed", "values", "expected"),
    [
        ((0, 0), [1e-8] * 30, True),
        ((0, 0), [0] * 29 + [1e-6], False),
        ((0, 0), [-1] * 30, False),
        # Three standard errors are 3 · 10 / √30 = 5.477, and the rounding is 0.05.
        ((50, 10), [55.5] * 30, True),
        ((50, 10), [55.6] * 30, False),
        ((50, 10), [44.4] * 30, False),
        ((5000, 0.15), [4996] * 30, True),  # both print as 5.00e3
        ((5000, 0.15), [4994] * 30, False),
        ((29, 0.01), [29] * 29 + [1e7], False),  # only one standard error away
        ((29, 0.01), [29] * 29 + [np.inf], False),
        ((6.65, 24.9), [0] * 30, False),
    ],
)
def test_a_published_mean(printed, values, expected):
    assert holds(rules.same_mean("a", F, *printed), a_f=values) is expected


def test_reaching_an_optimum():
    assert holds(rules.every_run_within(0, ["a"], [F]), a_f=[0, 0])
    assert not holds(rules.every_run_within(0, ["a"], [F]), a_f=[0, 1e-300])
    assert holds(rules.some_run_within(1e-4, ["a", "b"], F), a_f=[1, 1e-4], b_f=[0, 1])
    assert not holds(rules.some_run_within(1e-4, ["a", "b"], F), a_f=[1, 2e-4], b_f=[0, 1])


def test_ranks_see_tiny_means_but_not_rounding():
    first = rules.takes_places({"a": 1}, "ab", F)
    assert not holds(first, a_f=[1e-200], b_f=[1e-250])
    assert holds(first, a_f=[3 + 4e-16], b_f=[3])
    assert not holds(rules.lower_means(["b"], ["a"], F), a_f=[3 + 4e-16], b_f=[3])
    assert holds(rules.lower_means(["b"], ["a"], F), a_f=[3.001], b_f=[3])


@settings(max_examples=15)
@given(st.lists(st.lists(st.integers(0, 3), min_size=3, max_size=3), min_size=2, max_size=2))
def test_mean_ranks_agree_with_scipy(table):
    cells = {f"{a}_{f}": [table[i][j]] for i, f in enumerate("fg") for j, a in enumerate("abc")}
    ours = mean_ranks(evidence_of(**cells), "abc", [F, G])
    assert list(ours.values()) == pytest.approx(rankdata(table, axis=1).mean(axis=0))


def test_counts_over_functions():
    cells = {"a_f": [1], "b_f": [2], "a_g": [1], "b_g": [1], "a_h": [5], "b_h": [2]}
    assert holds(rules.no_worse_on(3, 1, "a", "b", [F, G, H]), **cells)
    assert not holds(rules.no_worse_on(3, 0, "a", "b", [F, G, H]), **cells)
    assert holds(rules.ranks_above(["a"], ["b"], "ab", [F, G]), **cells)
    assert not holds(rules.ranks_above(["a"], ["b"], "ab", [F, G, H]), **cells)
    assert holds(rules.converges_faster(1, "a", "b", [F, G, H]), **cells)
    assert not holds(rules.converges_faster(2, "a", "b", [F, G, H]), **cells)  # a tie is no lead


def test_orders_of_magnitude_are_judged_by_the_mean_as_in_the_paper():
    (rule,) = (c.rule for c in clssa.PAPER.parts[0].claims if c.statement.endswith("row on f13"))

    def gains(errors):
        trials = trials_of(sparrow_f=[1.0] * 3, clssa_f=errors).assign(function="classic23/f13")
        return rule.apply(Evidence(trials, {})).holds

    assert gains([1e-11] * 3)
    assert not gains([0, 1e-20, 0.3])


def test_a_win_needs_significance_above_the_floor():
    rule = rules.wins_more("a", "b", [F])
    assert holds(rule, a_f=SPREAD, b_f=SPREAD + 2)
    assert not holds(rule, a_f=SPREAD + 2, b_f=SPREAD)
    assert not holds(rule, a_f=SPREAD, b_f=SPREAD + 0.01)
    assert not holds(rule, a_f=SPREAD * 1e-20, b_f=(SPREAD + 2) * 1e-10)


def test_times_that_disagree_decide_nothing():
    rule = rules.time_ratio_below(1.5, "a", "b", [F])
    assert holds(rule, a_f=[1.2, 1.3, 9], b_f=[1, 1, 1]) is True
    assert holds(rule, a_f=[2, 2, 2], b_f=[1, 1, 9]) is False
    assert holds(rule, a_f=[1, 3, 3], b_f=[1, 1, 1]) is None


@pytest.mark.parametrize(
    ("values", "protocol", "verdict", "note"),
    [
        ([0, 0], {cell("a_f"): (0, 1)}, "reproduced", ""),
        ([0, 1], {cell("a_f"): (0, 1)}, "not reproduced", ""),
        ([0, 0], {cell("a_f"): (0, 1, 2)}, "not testable", "these meet the rule"),
        ([0, 1], {cell("a_f", "200 evaluations"): (0, 1)}, "not testable", "do not meet the rule"),
        ([0, None], {cell("a_f"): (0, 1)}, "not testable", "1 of 2 trials of a on f failed"),
    ],
)
def test_only_whole_cells_are_judged(values, protocol, verdict, note):
    claims = [Claim("", "", rules.every_run_within(0, [name], [F])) for name in "abc"]
    paper = Paper("", "", "", (), 1, (Part("run", 1, claims), Part("left out", 1, claims[:1])))
    evidence = Evidence(trials_of(a_f=values, b_f=[0]), protocol | {cell("b_f"): (0,)})
    a, b, c, left_out = judge(paper, {"run": evidence}, "reduced")
    assert a["verdict"] == verdict
    assert note in a["note"]
    assert [row["verdict"] for row in (b, c, left_out)] == ["reproduced", *["not testable"] * 2]


def test_controls_count_failed_trials_as_the_worst():
    parts = {"shifted": trials_of(a_f=[0, None, None], b_f=[1, 1, 1], c_f=[0, 0, 5])}
    rows = [(r["algorithm"], r["place"], r["solved"], r["failed"]) for r in standings(parts)]
    assert rows == [("a", 3, 0, 2), ("b", 2, 0, 0), ("c", 1, 1, 0)]
    assert [row["shifted"] for row in median_errors(parts, ["a", "b"])] == [np.inf, 1]

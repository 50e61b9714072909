import numpy as np
import pytest

from gyrelab.analysis.study import analyze
from gyrelab.base.wording import listed, p_value
from support.made_up_trials import minimal_table, random_study

LOW, HIGH = np.arange(10.0), np.arange(10.0) + 100


def verdict(trials, missing=None):
    return " ".join(analyze(trials, missing).verdict.sentences)


def everywhere(samples, functions="f", **options):
    cells = {(name, f): values for name, values in samples.items() for f in functions}
    return minimal_table(cells, **options)


def test_it_names_the_leader_its_equals_and_those_no_better_than_chance():
    samples = {"good": LOW, "close": LOW + 0.1, "poor": HIGH + 0.1, "random_search": HIGH}
    text = verdict(everywhere(samples, "fg"))
    assert text.startswith("No clear leader: good has the best mean rank (1.00 over 2 problems)")
    assert "apart from close, and is significantly better than random_search and poor" in text
    assert "poor fails to beat random search" in text


def test_few_functions_settle_these_problems_but_no_others():
    text = verdict(everywhere({"a": LOW, "random_search": HIGH}, "fgh"))
    assert "taken together, a is significantly better than random_search" in text
    assert "3 functions are too few" in text
    assert "a beats random search" in text


def test_two_algorithms_get_a_sign_test():
    analysis = analyze(everywhere({"a": [1], "b": [2]}, "fghijk"))
    assert analysis.friedman is None
    expected = (
        "better than b (better on 6, equal on 0, worse on 0; sign test over functions, p = 0.031)"
    )
    assert expected in " ".join(analysis.verdict.sentences)


def test_more_algorithms_need_more_functions():
    three = {"a": [1], "b": [2], "c": [3]}
    assert "3 algorithms need 7" in verdict(everywhere(three, "fghijk"))
    text = verdict(everywhere(three, "fghijkl"))
    assert "On problems like these, a is significantly better than b and c" in text


def test_a_loss_to_random_search_on_one_problem_is_not_averaged_away():
    trials = everywhere({"a": LOW, "random_search": HIGH}, "fghij")
    trials.loc[(trials["algorithm"] == "a") & (trials["problem"] == "j"), "best"] += 500
    text = verdict(trials)
    assert "On 1 of them, another algorithm is significantly better." in text
    assert "Random search is significantly better than a on 1 problem." in text


@pytest.mark.parametrize(
    ("samples", "options", "expected"),
    [
        (
            {"a": [0, 1e-9], "b": [0, 0]},
            {"optimum": 0},
            "results tie: every error is 1e-08 or less",
        ),
        ({"a": [5, 5], "b": [5, 5]}, {}, "all their results tie."),
        ({"a": [0, 1]}, {"optimum": 0}, "Only a ran"),
        ({"a": [1], "b": [2]}, {}, "With one value for each algorithm and problem"),
        ({"a": [1, 2, 3], "b": [4, 5, 6]}, {}, "3 seeds are too few"),
        ({"a": [1, 2, 3], "b": [4, 5]}, {}, "unequal numbers of trials on 1 problem"),
        ({"a": ["failed"], "b": ["infeasible"]}, {}, "No trial gave a feasible result"),
        ({"a": [1, "failed"], "b": [1, 2]}, {}, "1 of 4 trials failed (1 for a)"),
        ({"a": [1, 2], "b": [1, "infeasible"]}, {}, "found no feasible point (1 for b)"),
        ({"a": [1, 2], "b": [1, np.inf]}, {}, "found no finite value (1 for b)"),
        ({"a": [1e-30], "b": [1e-20]}, {}, "If the optimum were known to be 0, they would tie"),
        ({"a": [1], "b": [2]}, {"maximize": True}, "b has the best value on f"),
        ({"a": [1], "b": [1], "c": [2]}, {}, "a and b share the best value"),
    ],
)
def test_awkward_studies_are_described_plainly(samples, options, expected):
    assert expected in verdict(everywhere(samples, **options))


def test_unfinished_studies_say_what_is_missing():
    trials = random_study(3, 2, seeds=4)
    text = verdict(trials[:12], trials[12:])
    assert "it lacks 12 of its 24 trials" in text
    assert "leaves out a2, for lack of any trial" in text
    assert verdict(trials[:0], trials).startswith("No trial has run")
    assert verdict(trials[4:12]).startswith("No problem has results from every algorithm")


def test_centring_is_always_stated():
    cells = {("drifter", "f"): [0], ("fair", "f"): [1], ("drifter", "g"): [9], ("fair", "g"): [1]}
    trials = minimal_table(cells)
    assert "centred is not known" in verdict(trials)
    assert "All optima are centred" in verdict(trials.assign(centred=True))
    assert "None of the optima is centred" in verdict(trials.assign(centred=False))
    text = verdict(trials.assign(centred=trials["problem"] == "f"))
    assert "centred in 1 of the 2 problems" in text
    assert "off centre, fair has the best mean rank" in text


def test_it_says_when_weighting_functions_decides_the_lead():
    cells = {(a, "f", d): [x] for a, x in (("a", 1), ("b", 2)) for d in (2, 3, 4)}
    cells |= {(a, f, 2): [x] for a, x in (("a", 2), ("b", 1)) for f in "gh"}
    text = verdict(minimal_table(cells))
    assert "b has the best mean rank (1.33 over 3 functions in 5 problems)" in text
    assert "If each of those counts instead, a has the best mean rank" in text


def test_too_few_seeds_depends_on_the_number_of_algorithms():
    text = verdict(everywhere({f"a{i}": LOW[:7] + 100 * i for i in range(25)}))
    assert "a0 cannot be told apart from any of the other 24" in text
    assert "7 seeds are too few" in text
    assert "25 algorithms need 8 or more" in text


def test_wording():
    assert listed("abc") == "a, b and c"
    assert listed(["x" * 100] * 5) == "x" * 100 + " and 4 more"
    assert [p_value(p) for p in (0.0496, 0.3, 0)] == ["p = 0.0496", "p = 0.3", "p < 0.001"]


def test_evaluations_that_gave_no_number_are_counted():
    trials = everywhere({"a": [1, 2, 3]}).assign(invalid_evaluations=[0, 5, 2])
    assert "In 2 trials, the objective gave NaN or an impossible infinity (7 eval" in verdict(
        trials
    )

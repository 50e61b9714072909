"""The search and its score, on made-up trials whose best parameters are known."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gyrelab.search.trial import TrialRecord
from gyrelab.tuning.holdout import compare, headline
from gyrelab.tuning.search import Search, outcome, trial_scores
from support.tuning import plan_of

PSO = ["algorithms=[pso]", "problems=[sphere,ackley]", "dimensions=2"]


def searched(quality, *overrides):
    """Search to the end, where `quality(parameters, cell, seed)` is a trial's best value."""

    def compute(cells):
        records = defaultdict(dict)
        for cell in cells:
            for seed in cell.seeds:
                best = quality(cell.recipe.algorithm.parameters, cell, seed)
                records[cell.key][seed] = TrialRecord(cell.key, seed, "ok", best, feasible=True)
        return records

    search = Search(plan_of(*overrides), compute)
    while not search.done:
        search.step()
    return search


def bowl(parameters, cell, seed):
    return abs(parameters["inertia"] - 0.2) + 0.001 * (seed % 3)


def test_the_score_is_scipys_percentile_in_the_first_round():
    outcomes = np.random.default_rng(0).integers(0, 9, (6, 3, 4)).astype(float)
    outcomes[2, 1, 0], outcomes[4:, :, 2:] = np.inf, np.nan
    a, b, c = (
        stats.percentileofscore(values[:, :2].ravel(), values, "mean") / 100
        for values in outcomes.swapaxes(0, 1)
    )
    scores = trial_scores(outcomes, 2, ["f", "g", "f"])
    np.testing.assert_allclose(scores, ((a + c) / 2 + b) / 2)


def test_trials_are_ranked_as_everywhere_else():
    def of(**fields):
        return outcome(TrialRecord("", 0, **{"status": "ok", "feasible": True} | fields))

    assert of(best=3.0, maximize=True) < of(best=2.0, maximize=True)
    assert of(best=1.0, error=1e-9, optimum=1.0) == of(best=1.0, error=0.0, optimum=1.0)
    assert of(status="failed") == of(feasible=False) == of(best=-np.inf) == np.inf


def test_the_scale_and_offset_of_a_problem_change_nothing():
    def plain(parameters, cell, seed):
        return parameters["social" if cell.problem == "sphere" else "inertia"] + seed % 2

    def inflated(parameters, cell, seed):
        value = plain(parameters, cell, seed)
        return 1e6 * value**3 - 12_000 if cell.problem == "sphere" else value

    words = [*PSO, "tune.candidates=24"]
    assert searched(plain, *words).history() == searched(inflated, *words).history()


def test_tpe_converges_prunes_poor_candidates_and_finds_the_important_parameter():
    search = searched(bowl, *PSO)
    misses = np.array([abs(c.spec.parameters["inertia"] - 0.2) for c in search.candidates])
    assert np.median(misses[-24:]) < 0.1  # at random, it is 0.3
    assert search.best.number == misses.argmin()
    assert search.candidates[misses.argmax()].seeds == 2
    assert search.candidates[0].state == "complete"  # the defaults, though they are poor
    assert search.importance()["inertia"] > 0.7


@pytest.mark.parametrize("sampler", ["tpe", "random", "sobol"])
def test_the_seed_decides_the_proposals(sampler, capfd, recwarn):
    words = [*PSO, f"tune.sampler={sampler}", "tune.candidates=20"]
    first, again, other = (searched(bowl, *words, f"tune.seed={n}").history() for n in (1, 1, 2))
    assert first == again != other
    assert capfd.readouterr() == ("", "")
    assert not recwarn.list


def test_sobol_fills_the_range_evenly_across_batches():
    search = searched(bowl, *PSO, "tune.sampler=sobol", "tune.candidates=18", "tune.prune=false")
    assert {candidate.state for candidate in search.candidates} == {"complete"}
    sixteenths = {int(16 * c.spec.parameters["inertia"]) for c in search.candidates[1:]}
    assert len(sixteenths) == 16


def test_invalid_and_repeated_combinations_are_skipped_until_none_is_left():
    search = searched(
        lambda parameters, *_: parameters["centers"],
        *PSO,
        "algorithms=[mvs]",
        "tune.space={population:{low:2,high:5},centers:{low:2,high:6},quantile:false,"
        "center_move:false}",
    )
    tried = [
        (c.spec.parameters["population"], c.spec.parameters["centers"]) for c in search.candidates
    ]
    assert sorted(tried[1:]) == [(n, m) for n in range(2, 6) for m in range(2, n + 1)]
    assert search.exhausted
    assert len(search.invalid) == 10


def test_a_tie_goes_to_the_defaults():
    search = searched(lambda *_: 1.0, *PSO, "tune.candidates=12")
    assert search.best.number == 0
    assert search.importance() == {}


@pytest.mark.parametrize(
    ("on_seeds", "on_problems", "verdict"),
    [
        (-9, -9, "is better than the defaults on held-out trials."),
        (-9, 0, "problems, but no better on the held-out problems."),
        (-9, 9, "problems, but worse on the held-out problems."),
        (0, -9, "on the held-out problems, but no better on new seeds"),
        (0, 0, "is no better than the defaults on held-out trials: keep the defaults."),
        (9, 0, "is worse than the defaults"),
    ],
)
def test_a_gain_on_new_seeds_cannot_hide_a_loss_on_new_problems(on_seeds, on_problems, verdict):
    rows = [
        {"algorithm": label, "problem": "f", "dimension": dimension, "seed": seed, "best": best}
        for dimension, change in ((2, on_seeds), (50, on_problems))
        for seed in range(12)
        for label, best in (("tuned", seed + change), ("defaults", seed))
    ]
    comparisons = compare(pd.DataFrame(rows).assign(status="ok"), [("f", 50)])
    assert verdict in headline("pso", comparisons)
    if on_seeds and not on_problems:  # Holm doubles the smaller of two
        own = stats.mannwhitneyu(np.arange(12) + on_seeds, np.arange(12)).pvalue
        assert comparisons[0].p == pytest.approx(2 * own)

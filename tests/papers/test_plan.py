"""The shipped protocols, and the ways to reduce them. No trial runs here."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import yaml

from gyrelab.papers.catalog import PAPERS
from gyrelab.papers.evidence import Evidence
from gyrelab.papers.summary import judge
from gyrelab.study.overrides import parse_overrides
from gyrelab.study.shipped import group_options
from gyrelab.workflows.reproduce.plan import plan_reproduction
from gyrelab.workflows.reproduce.run import seeds_by_cell
from support.cli import call


@cache
def plan_of(paper, *words):
    return plan_reproduction(paper, parse_overrides(words))


def made_up_evidence(planned, seeds=(0, 1), protocol_seeds=(0, 1)):
    """Give every cell of the study some trials, in which all algorithms are far off."""
    trials = pd.DataFrame(
        {
            "algorithm": cell.algorithm,
            "function": cell.recipe.problem.name,
            "dimension": cell.dimension,
            "budget": str(cell.recipe.budget),
            "seed": seed,
            "status": "ok",
            "feasible": True,
            "evaluations": 100,
            **dict.fromkeys(("best", "error", "seconds", "optimum"), 1e12),
            "trace_evaluations": np.array([1]),
            "trace_values": np.array([1e12]),
        }
        for cell in planned.study.cells
        for seed in seeds
    )
    return Evidence(trials, dict.fromkeys(seeds_by_cell(planned.protocol), protocol_seeds))


@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.slow
def test_every_rule_finds_its_trials_in_the_shipped_studies(name):
    plan = plan_of(name)
    assert not plan.reduction
    shipped = {option for option in group_options("experiment") if option.startswith(f"{name}/")}
    assert {f"{name}/{planned.part.name}" for planned in plan.parts} == shipped
    rows = judge(plan.paper, {p.part.name: made_up_evidence(p) for p in plan.parts}, "full")
    assert len({row["claim"] for row in rows}) == len(rows)
    for row in rows:
        assert (row["verdict"] == "not testable") == (not row["rule"]), row
        if row["kind"] == "figure" or "optim" in row["claim"].replace("misses the optima", ""):
            assert row["verdict"] != "reproduced", row
    assert set(plan.paper.proposed) <= {cell.algorithm for cell in plan.studies[0].cells}


@pytest.mark.parametrize(
    ("paper", "trials", "iterations"),
    [
        ("hpso_ssm", [2 * 24 * 30, 4 * 24 * 30], [500, 500]),
        ("clssa", [13 * 23 * 30, 11 * 23 * 30, 5 * 23 * 30, 13 * 13 * 30, 150], [300] * 4 + [500]),
        ("mvs", [8 * 7 * 30], [500_000]),
    ],
)
def test_the_protocols_have_the_papers_sizes(paper, trials, iterations):
    *studies, equal, shifted = plan_of(paper).studies
    assert [study.trial_count for study in studies] == trials
    assert [study.cells[0].recipe.budget.iterations for study in studies] == iterations
    compared = {
        (c.algorithm, c.recipe.algorithm.parameters["population"]) for c in studies[0].cells
    }
    for control in (equal, shifted):
        own = {(c.algorithm, c.recipe.algorithm.parameters["population"]) for c in control.cells}
        assert compared <= own
        assert len({cell.recipe.budget.evaluations for cell in control.cells} - {None}) == 1
    assert (equal.config["shift"], shifted.config["shift"]) == (0, 0.2)


def test_quick_is_labelled_and_takes_the_users_caps():
    plan = plan_of("hpso_ssm", "scale=quick", "max_dimension=100")
    assert plan.reduction == (
        "3 of 30 seeds and d up to 100 in table3; 5 of 30 seeds in equal, shifted"
    )
    assert all("reduced" in study.name for study in plan.studies)
    assert "reduced" in plan.studies[0].notices[0]
    assert str(plan.studies[1].output) == "results/reproduce-hpso_ssm-reduced/parts/table3"


def test_caps_that_cut_nothing_are_no_reduction():
    assert not plan_of("spo", "seeds=15", "iterations=10000", "max_dimension=100").reduction


def test_a_cap_on_iterations_cuts_budgets_in_evaluations_too():
    comparison, equal, _ = plan_of("mvs", "iterations=100").studies
    assert comparison.config["budget"] == {"iterations": 100}
    assert equal.config["budget"] == {"evaluations": 5000}


@pytest.mark.parametrize("study_id", ["job-1", "x" * 64])
def test_each_part_has_an_id_and_a_folder_of_its_own(study_id):
    words = f"tracking.study_id={study_id}", "output=o", "executor=cluster", "executor.workers=3"
    studies = plan_of("spo", *words).studies
    assert studies[0].tracking.study_id == study_id
    assert len({study.tracking.study_id for study in studies}) == 3
    assert [str(study.output) for study in studies] == ["o", "o/parts/restart", "o/parts/shifted"]
    assert {(study.executor.kind, study.executor.workers) for study in studies} == {("cluster", 3)}


def test_previews_write_nothing(tmp_path):
    dry = call("reproduce", "mvs", "--dry-run", "executor.workers=4", cwd=tmp_path)
    assert dry.status == 0
    assert " h on 4 cores" in dry.out
    shown = call("reproduce", "spo", "parts=restart,shifted", "--cfg", cwd=tmp_path)
    names = [config["name"] for config in yaml.safe_load_all(shown.out)]
    assert names == ["reproduce-spo-reduced", "reproduce-spo-reduced-shifted"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "spo|mvs|hpso_ssm|clssa"),
        (["clsa"], "Did you mean 'clssa'"),
        (["spo", "scale=tiny"], "for scale"),
        (["spo", "seed=3"], "Did you mean 'seeds'"),
        (["spo", "seeds=0"], "at least 1"),
        (["spo", "seeds=16"], "only reduce"),
        (["spo", "parts=[maps]"], "settings, restart, shifted"),
        (["spo", "parts=[]"], "nothing to run"),
        (["spo", "max_dimension=1"], "nothing to run"),
        (["spo", "shift=0.1"], "would change the paper's protocol"),
        (["spo", "descent.delta=0.1"], "would change the paper's protocol"),
        (["spo", "executor=remote"], "for executor"),
    ],
)
def test_bad_input_runs_nothing(words, message, tmp_path):
    done = call("reproduce", *words, cwd=tmp_path)
    assert done.status == 2
    assert message in done.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "seeds", "judged"),
    [([], 8, 7), ([], 7, 0), (["iterations=499999"], 30, 0)],
)
def test_mvs_is_judged_on_fewer_seeds_but_only_at_full_length(words, seeds, judged):
    plan = plan_of("mvs", "parts=[comparison]", "algorithms=[MVS50,vs]", f"seeds={seeds}", *words)
    (planned,) = plan.parts
    assert planned.study.trial_count == 4 * 7 * seeds
    assert "only mvs50, vs" in plan.reduction
    evidence = {"comparison": made_up_evidence(planned, range(seeds), range(30))}
    rows = [row for row in judge(plan.paper, evidence, "") if row["verdict"] != "not testable"]
    assert len(rows) == judged
    assert all(row["note"].startswith("Judged on 8 of the 30 seeds.") for row in rows)


def test_an_algorithm_that_the_protocol_lacks_is_refused(tmp_path):
    done = call("reproduce", "mvs", "algorithms=[mvs5]", "--dry-run", cwd=tmp_path)
    assert (done.status, "mvs50" in done.err) == (2, True)

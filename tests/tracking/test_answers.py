"""What a person finds on a study's run."""

import html
import json
import re
from math import isnan

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mlflow.utils.validation import _validate_metric_name

from gyrelab.tracking.answers import by_label, unlogged_params
from support.cli import call
from support.mlflow_store import client_in, give_empty_store
from support.studies import SMALL

pytestmark = pytest.mark.slow


@pytest.fixture
def tracked(tmp_path, tmp_path_factory):
    give_empty_store(tmp_path, tmp_path_factory)

    def tracked(*words):
        done = call(*words, "executor=serial", "output=out", cwd=tmp_path)
        assert done.status == 0, done.text
        return client_in(tmp_path).get_run(re.search(r"run (\w{32})", done.out)[1]).data

    return tracked


def test_a_study_shows_who_won_and_stays_true_when_it_changes(tracked, tmp_path):
    rivals = "algorithms=[pso,random_search,scipy/direct]"
    run = tracked("run", *SMALL, rivals, "pso.inertia=[0.4,0.6]", "seeds=3")
    ranks = pd.read_csv(tmp_path / "out/ranking.csv").set_index("algorithm")["mean_rank"]
    assert run.metrics["mean_rank/pso_inertia_0.4_"] == ranks["pso(inertia=0.4)"]
    assert run.metrics["mean_rank/scipy/direct"] == ranks["scipy/direct"]
    headline = json.loads((tmp_path / "out/verdict.json").read_text())["headline"]
    assert html.unescape(run.tags["mlflow.note.content"]).startswith(headline)
    expected = {"seeds": "3", "budget.evaluations": "200", "problems": "sphere, rastrigin"}
    assert run.params.items() >= expected.items()

    run = tracked("run", *SMALL, "algorithms=[pso,random_search]", "seeds=9")
    assert (run.tags["gyrelab.leader"], run.metrics["mean_rank/pso"]) == ("pso", 1)
    assert isnan(run.metrics["mean_rank/scipy/direct"])
    assert (run.params["seeds"], run.params["seeds.v2"]) == ("3", "9")
    assert "seeds (see seeds.v2)" in run.tags["mlflow.note.content"]


def test_an_audit_shows_its_ratios(tracked, tmp_path):
    run = tracked("audit", *SMALL, "algorithms=[hpso_ssm]", "budget=2000", "seeds=3")
    assert run.tags["mlflow.note.content"].startswith("Biased")
    ratio = pd.read_csv(tmp_path / "out/audit.csv").at[0, "shift_ratio"]
    assert run.metrics["shift_ratio/hpso_ssm"] == pytest.approx(ratio)


def test_a_solve_shows_its_design(tracked, tmp_path):
    run = tracked("solve", "problems=[sphere]", "dimensions=2", "budget=40")
    value = json.loads((tmp_path / "out/solution.json").read_text())["value"]
    assert f"the lowest value is {value:.7g}" in run.tags["mlflow.note.content"]
    assert "The design" in run.tags["mlflow.note.content"] and run.params["algorithms"] == "auto"


@given(st.lists(st.text("aé/._ (=:", min_size=1, max_size=6), unique=True))
def test_each_label_gets_a_name_of_its_own_that_mlflow_takes(labels):
    ranks = {label: float(n) for n, label in enumerate(labels)}
    metrics = by_label("mean_rank", ranks)
    assert metrics == by_label("mean_rank", dict(reversed(ranks.items())))
    assert sorted(metrics.values()) == sorted(ranks.values())
    for name in metrics:
        _validate_metric_name(name)


@given(st.lists(st.dictionaries(st.sampled_from("ab"), st.sampled_from("12")), max_size=6))
def test_the_last_version_of_a_param_is_its_present_value(settings):
    logged = {}
    for params in settings:
        fresh, _ = unlogged_params(params, logged)
        assert not fresh.keys() & logged.keys()
        logged |= fresh
        latest = {name[0]: value for name, value in logged.items() if value}
        assert {name: value for name, value in latest.items() if value != "null"} == params

"""What a release stored opens whole. The files in formats/ are never edited or made again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import gyrelab
from gyrelab.algorithms.registry import find_algorithm
from gyrelab.results.manifest import FORMAT_VERSION
from support.cli import OFFLINE, call
from support.mlflow_store import client_in, give_empty_store

STORED = [Path(__file__).with_name("formats") / str(n) for n in range(1, FORMAT_VERSION + 1)]


def assert_whole(trials, stored):
    written = pd.read_parquet(stored / "trials.parquet")
    pd.testing.assert_frame_equal(trials[written.columns], written)


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_an_output_folder_opens_and_its_config_runs(stored, tmp_path):
    shutil.copytree(stored, tmp_path / "old")
    assert call("report", "old", cwd=tmp_path).status == 0
    assert_whole(gyrelab.load(tmp_path / "old").trials, stored)
    assert "12 trials" in call("run", "old/config.yaml", "--dry-run", cwd=tmp_path).out


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_it_resumes_without_running_a_trial(stored, tmp_path, monkeypatch):
    shutil.copytree(stored, tmp_path / "old")
    monkeypatch.setattr("gyrelab.execution.executor.run_trial", None)
    for more in ["--dry-run"], [], []:
        done = call("run", "old/config.yaml", "output=old", *OFFLINE, *more, cwd=tmp_path)
        assert (done.status, "12 are already in old, and 0 are to run" in done.out) == (0, True)
    assert_whole(pd.read_parquet(tmp_path / "old/trials.parquet"), stored)
    assert not (tmp_path / "old/earlier").exists()


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_revision_since_then_runs_its_own_trials_alone(stored, tmp_path, monkeypatch):
    shutil.copytree(stored, tmp_path / "old")
    monkeypatch.setattr(find_algorithm("pso"), "revision", 99)
    done = call("run", "old/config.yaml", "output=old", "--dry-run", cwd=tmp_path)
    assert "pso changed from revision 1 to revision 99: 4 trials" in done.out
    assert "8 are already in old, and 4 are to run" in done.out


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
@pytest.mark.slow
def test_an_mlflow_run_opens(stored, tmp_path, tmp_path_factory, monkeypatch):
    give_empty_store(tmp_path, tmp_path_factory)
    client = client_in(tmp_path)
    experiment = client.create_experiment("old", (tmp_path / "mlartifacts").as_uri())
    tags = json.loads((stored / "mlflow-tags.json").read_text())
    run_id = client.create_run(experiment, tags=tags).info.run_id
    client.log_artifacts(run_id, str(stored / "mlflow-artifacts"))
    monkeypatch.chdir(tmp_path)
    assert_whole(gyrelab.load(run_id).trials, stored)

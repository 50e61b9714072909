import pandas as pd
import pytest

import gyrelab
from gyrelab.results.store import locked_folder
from support.cli import OFFLINE, call
from support.studies import SMALL, bits, journalled, stored_bits

pytestmark = pytest.mark.rendering(False)

FLAKY = """
from pathlib import Path

def cost(x):
    if x[0] > 0.9 and Path("broken").exists():
        raise RuntimeError("the solver diverged")
    return float((x**2).sum())
"""
OWN = "problems=[sphere,{objective:model.py:cost,bounds:[[-1,1],[-1,1]]}]"


@pytest.fixture
def run(tmp_path):
    def run(*overrides):
        return call("run", *SMALL, *OFFLINE, "seeds=2", "output=out", *overrides, cwd=tmp_path)

    return run


@pytest.mark.rendering(True)
def test_a_study_leaves_its_files_and_says_where(run, tmp_path):
    done = run()
    assert done.status == 0
    assert "2 algorithms x 2 problems x 2 seeds = 8 trials" in done.out
    assert "Median error" in done.out
    assert "out/report.html" in done.out
    trials = pd.read_parquet(tmp_path / "out/trials.parquet")
    assert len(trials) == 8
    assert set(trials["evaluations"]) == {200}
    for row in trials.itertuples():
        assert gyrelab.get_problem(row.problem, 3)(row.x) == pytest.approx(row.best, rel=1e-12)
        assert (row.trace_evaluations[0], row.trace_values[-1]) == (1, row.best)
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    medians = trials.groupby(["algorithm", "problem"], sort=False)["best"].median()
    assert summary["median"].tolist() == pytest.approx(medians.tolist())


def test_a_grown_study_runs_only_what_is_new(run, tmp_path):
    run()
    before = stored_bits(tmp_path / "out")
    done = run("seeds=3", "algorithms=[spo,vs,pso]")
    assert "8 are already in out, and 10 are to run" in done.out
    lines = journalled(tmp_path / "out")
    assert len(lines) == len(set(lines)) == 18
    assert before.items() <= stored_bits(tmp_path / "out").items()
    assert not (tmp_path / "out/earlier").exists()


def test_a_trial_does_not_depend_on_the_rest_of_the_grid(run, tmp_path):
    run("shift=0.2", "rotate=true")
    run(
        "shift=0.2", "rotate=true", "algorithms=vs", "problems=rastrigin", "seeds=[1]", "output=one"
    )
    one = stored_bits(tmp_path / "one")
    assert len(one) == 1
    assert one.items() <= stored_bits(tmp_path / "out").items()


def test_changed_parameters_run_again_and_the_old_results_stay(run, tmp_path):
    run()
    before = stored_bits(tmp_path / "out")
    assert "4 are to run" in run("pso.inertia=0.2").out
    after = stored_bits(tmp_path / "out")
    assert {name[0] for name in before if before[name] != after[name]} == {"pso"}
    assert stored_bits(tmp_path / "out/earlier/1") == before
    assert "0 are to run" in run().out
    assert stored_bits(tmp_path / "out") == before


def test_the_stored_config_runs_again_as_it_is(run, tmp_path):
    (tmp_path / "model.py").write_text(FLAKY)
    run(OWN, "pso.inertia=[0.3,0.6]", "shift=0.1")
    assert "0 are to run" in call("run", "out/config.yaml", cwd=tmp_path).out
    (tmp_path / "elsewhere").mkdir()
    assert call("run", "../out/config.yaml", cwd=tmp_path / "elsewhere").status == 0
    assert stored_bits(tmp_path / "elsewhere/out") == stored_bits(tmp_path / "out")


@pytest.mark.rendering(True)
def test_a_trial_that_raises_is_recorded_and_retried_next_time(run, tmp_path):
    (tmp_path / "model.py").write_text(FLAKY)
    (tmp_path / "broken").touch()
    done = run(OWN)
    assert done.status == 1
    assert "the solver diverged" in done.err
    trials = gyrelab.load(tmp_path / "out").trials
    failed = trials[trials["status"] == "failed"]
    assert (len(trials), len(failed)) == (8, 4)
    assert failed["best"].isna().all()
    assert failed["traceback"].str.contains('model.py", line 6').all()
    (tmp_path / "broken").unlink()
    again = run(OWN)
    assert (again.status, "4 are to run" in again.out) == (0, True)


def test_a_time_limit_holds_even_if_the_objective_swallows_it(run, tmp_path):
    stubborn = "import time\ndef cost(x):\n  try:\n    time.sleep(600)\n  except: return 0.0\n"
    (tmp_path / "model.py").write_text(stubborn)
    assert (
        run(OWN, "algorithms=pso", "~problems.0", "seeds=1", "budget=2", "time_limit=0.1").status
        == 1
    )
    (message,) = gyrelab.load(tmp_path / "out").trials["message"]
    assert "time limit of 0.1 s" in message


def test_a_second_process_on_the_folder_is_refused(run, tmp_path):
    with locked_folder(tmp_path / "out"):
        done = run()
    assert (done.status, "another gyrelab process" in done.err) == (2, True)
    assert not (tmp_path / "out/study.json").exists()


@pytest.mark.parametrize("output", [".", "config.yaml"])
def test_a_users_own_files_are_not_overwritten(run, tmp_path, output):
    (tmp_path / "config.yaml").write_text("mine")
    (tmp_path / "journal").mkdir()
    assert run(f"output={output}").status == 2
    assert (tmp_path / "config.yaml").read_text() == "mine"


def test_a_dry_run_counts_and_writes_nothing(run, tmp_path):
    done = run("--dry-run")
    assert (done.status, "8 trials" in done.out, "1,600 evaluations" in done.out) == (0, True, True)
    assert "seeds: 2" in run("--cfg").out
    assert not list(tmp_path.iterdir())
    run()
    assert "8 are already in out, and 4 are to run" in run("seeds=3", "--dry-run").out


@pytest.mark.rendering(True)
def test_report_rebuilds_the_files_or_copies_the_study(run, tmp_path):
    run()
    before = stored_bits(tmp_path / "out")
    for name in ("report.html", "trials.parquet", "ranking.csv"):
        (tmp_path / "out" / name).unlink()
    assert call("report", "out", cwd=tmp_path).status == 0
    assert call("report", "out/report.html", "output=copy", cwd=tmp_path).status == 0
    assert stored_bits(tmp_path / "out") == bits(gyrelab.load(tmp_path / "copy").trials) == before
    run("output=other")
    assert "another study" in call("report", "out", "output=other", cwd=tmp_path).err


@pytest.mark.rendering(True)
def test_reading_results_runs_none_of_the_code_that_they_name(run, tmp_path):
    (tmp_path / "model.py").write_text(FLAKY)
    run(OWN)
    (tmp_path / "model.py").write_text("open('ran', 'w')")
    assert call("report", "out", cwd=tmp_path).status == 0
    assert not (tmp_path / "ran").exists()


def test_run_from_python_gives_what_load_gives(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    settings = {"seeds": range(2), "budget": 100, "executor": "serial", "tracking": None}
    study = gyrelab.run(algorithms=["pso"], problems=["sphere"], quiet=True, **settings)
    pd.testing.assert_frame_equal(study.trials, gyrelab.load(study.output).trials)
    assert capsys.readouterr() == ("", "")
    with pytest.raises(ValueError, match="Did you mean 'problems'"):
        gyrelab.run(algorithms=["pso"], problem=["sphere"])
    broken = {"objective": lambda x: 1 / 0, "bounds": [[0, 1]]}
    with pytest.warns(RuntimeWarning, match="2 trials failed"):
        gyrelab.run({"algorithms": "pso", "problems": broken}, **settings)


def test_an_objective_may_change_the_current_folder(run, tmp_path):
    (tmp_path / "model.py").write_text(
        "import os\nos.chdir('/')\ndef cost(x):\n  os.chdir('/')\n  return x[0]"
    )
    assert run(OWN).status == 0
    assert len(stored_bits(tmp_path / "out")) == 8


def test_an_impossible_output_is_bad_input(run):
    assert run("output=" + "x" * 300).status == 2

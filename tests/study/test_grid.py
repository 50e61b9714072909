import re

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

from gyrelab.algorithms.registry import find_algorithm
from gyrelab.base.errors import InputError
from gyrelab.search.trial import run_trial
from gyrelab.study.counting import count_evaluations
from gyrelab.study.shipped import describe_option, group_options
from gyrelab.study.yaml_files import dump_yaml
from support.studies import SMALL, study_of


def labels(study, kind="algorithm"):
    return list(dict.fromkeys(getattr(cell, kind) for cell in study.cells))


def test_labels_name_just_what_differs():
    mvs = {"name": "mvs", "centers": [2, 5], "population": 50}
    weak = {"name": "pso", "label": "weak", "inertia": [0.1, 1]}
    study = study_of(algorithms=["pso", mvs, weak, "PSO"], problems="sphere", shift=[0, 0.2])
    assert labels(study) == [
        *("pso", "mvs(centers=2)", "mvs(centers=5)", "weak(inertia=0.1)", "weak(inertia=1)")
    ]
    assert labels(study, "problem") == ["sphere", "sphere (shift=0.2)"]


def test_a_problem_of_fixed_dimension_runs_once():
    study = study_of("algorithms=pso", "problems=[classic23/f5,classic23/f17]", "dimensions=[5,10]")
    assert [(cell.problem[10:], cell.dimension) for cell in study.cells] == [
        *(("f5", 5), ("f5", 10), ("f17", 2))
    ]


def test_a_problem_may_have_conditions_of_its_own():
    own = {"name": "ackley", "dimensions": 2, "shift": 0.1, "budget": {"iterations": 5}}
    sphere, ackley = study_of(*SMALL[2:], algorithms="pso", problems=["sphere", own]).cells
    assert (sphere.dimension, str(sphere.recipe.budget)) == (3, "200 evaluations")
    assert (ackley.dimension, str(ackley.recipe.budget)) == (2, "5 iterations")
    assert (sphere.recipe.problem.shift, ackley.recipe.problem.shift) == (0, 0.1)


@pytest.mark.parametrize(
    "sweep",
    [
        "mvs.centers=2,5",
        "mvs.centers=choice(2,5)",
        "mvs.centers=range(2,6,3)",
        "MVS.Centers=[2,5]",
        "algorithms.mvs.centers=2,5",
        "+algorithms.1.centers=2,5",
    ],
)
def test_a_sweep_reaches_any_parameter(sweep):
    study = study_of(sweep, "algorithms=[pso,mvs]", "problems=sphere", multirun=True)
    assert labels(study) == ["pso", "mvs(centers=2)", "mvs(centers=5)"]


def test_sweeps_of_grid_keys_are_axes_of_one_study():
    sweeps = ["algorithms=pso,vs", "problems=[sphere],[ackley]", "budget.evaluations=100,200"]
    study = study_of(*sweeps, "pso.inertia=range(0.1,0.4,0.1)", "seeds=4,5", multirun=True)
    assert labels(study) == ["pso(inertia=0.1)", "pso(inertia=0.2)", "pso(inertia=0.3)", "vs"]
    assert labels(study, "problem")[:2] == ["sphere (budget=100)", "sphere (budget=200)"]
    assert (len(study.cells), study.cells[0].seeds) == (16, (4, 5))


def test_later_layers_win(tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("experiment: quickstart\nseeds: 2\nbudget: 99\nexecutor: {workers: 3}\n")
    study = study_of("seeds=4", "budget.iterations=7", "~shift", file=file)
    assert (study.name, len(labels(study)), study.cells[0].seeds) == ("mine", 9, (0, 1, 2, 3))
    assert study.cells[0].recipe.budget.counts() == {"evaluations": 99, "iterations": 7}
    assert len(labels(study, "problem")) == 12
    assert (study.executor.kind, study.executor.workers) == ("local", 3)
    serial = study_of("executor=serial", "tracking=off", file=file)
    assert (serial.executor.kind, serial.executor.workers) == ("serial", None)
    assert not serial.tracking.enabled


def test_text_overrides_stay_as_typed():
    study = study_of(*SMALL, "name=007, Größe (a=b)")
    assert study.name == "007, Größe (a=b)"
    assert study_of(*SMALL, "name=../../x").output.as_posix() == "results/x"


def test_an_instance_from_python_keeps_its_parameters():
    study = study_of(algorithms=[find_algorithm("pso")(inertia=0.5), "pso"], problems="sphere")
    assert labels(study) == ["pso(inertia=0.5)", "pso(inertia=0.7298)"]


def test_a_cell_key_follows_what_decides_the_result_and_nothing_else():
    def key(*overrides):
        return study_of("algorithms=pso", "problems=sphere", *overrides).cells[0].key

    same = ["seeds=2", "name=x", "pso.label=x", "pso.inertia=0.7298", "shift_mode=diagonal"]
    assert {key(override) for override in same} == {key()}
    other = ["pso.inertia=0.7", "shift=0.1", "rotate=true", "dimensions=4", "budget=15001"]
    assert len({key(), *map(key, other)}) == 6


@pytest.mark.parametrize("experiment", [e for e in group_options("experiment") if "tune" not in e])
@pytest.mark.slow
def test_the_config_of_a_shipped_study_gives_the_same_study_again(experiment, tmp_path):
    study = study_of(f"experiment={experiment}")
    (tmp_path / "config.yaml").write_text(dump_yaml(study.config), encoding="utf-8")
    again = study_of(file=tmp_path / "config.yaml")
    assert [(c.algorithm, c.problem, c.key, c.seeds) for c in again.cells] == [
        (c.algorithm, c.problem, c.key, c.seeds) for c in study.cells
    ]
    assert again.config == study.config
    assert describe_option("experiment", experiment)


def test_evaluations_in_iterations_are_counted_as_trials_spend_them():
    study = study_of(*SMALL, "algorithms=[pso,sparrow,mvs]", "budget={iterations:40}", "seeds=2")
    spent = sum(run_trial(c.recipe, seed).evaluations for c in study.cells for seed in c.seeds)
    assert count_evaluations(study.cells) == (spent, False)
    assert count_evaluations(study_of(*SMALL, "seeds=2").cells) == (1600, True)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("algorithms=[psoo]", "Did you mean 'pso'"),
        ("algorithms=[]", "has no algorithms"),
        ("algorithms=[{centers:2}]", "has no name"),
        ("algorithms=[3]", "an algorithm is a name"),
        ("algorithms=[mine.py]", "or the class too"),
        ("algorithms=[{name:pso,label:a},{name:vs,label:a}]", "both called 'a'"),
        ("problems=[rastrign]", "Did you mean 'rastrigin'"),
        ("problems=[model.py:cost]", "needs bounds"),
        ("problems=[{name:sphere,shif:0.1}]", "Did you mean 'shift'"),
        ("seed=3", "Did you mean 'seeds'"),
        ("pso.inertai=0.5", "Did you mean 'inertia'"),
        ("pso.inertia=7", "inertia must be at most 1"),
        ("pso.inertia=[]", "is empty"),
        ("pso.inertia=0.1,0.2", "add --multirun"),
        ("mvs.centers=2", "'mvs' is neither a key nor one of the study's algorithms"),
        ("seeds=0", "seeds must be at least 1"),
        ("seeds=2.5", "whole number"),
        ("seeds=[-1]", "at least 0"),
        ("seeds=true", "whole number"),
        ("seeds.x=1", "has no 'x'"),
        ("dimensions=[0]", "at least 1"),
        ("shift=nan", "finite number"),
        ("shift=0.9", "at most 0.5"),
        ("rotate=maybe", "true or false"),
        ("budget={}", "budget needs a number"),
        ("budget.evals=5", "Did you mean 'evaluations'"),
        ("time_limit=0", "at least"),
        ("executor=locl", "Did you mean 'local'"),
        ("executor.wokers=2", "Did you mean 'workers'"),
        ("executor.memory_per_trial=lots", "500MB"),
        ("executor.address=head:6379", "needs executor=cluster"),
        ("experiment=quikstart", "Did you mean 'quickstart'"),
        ("tracking.uri=./mlruns", "no longer takes a folder"),
        ("tracking.study_id=a'b", "letters, digits"),
        ("algorithms=[pso", "cannot read the override"),
        ("seeds", "form key=value"),
        ("algorithms=" + "[" * 500, "nested more than"),
        ("seeds=1e6", "4,000,000 trials"),
        ("seeds=1e300", "at most 2,000,000"),
        ("pso.population=1e9", "population × dimension"),
    ],
)
def test_bad_input_is_refused_with_its_cause(override, message):
    with pytest.raises(InputError, match=re.escape(message)):
        study_of(*SMALL, override)


@pytest.mark.parametrize(
    ("sweeps", "message"),
    [
        (["executor.workers=1,2"], "cannot be swept"),
        (["experiment=quickstart,quickstart"], "cannot be swept"),
        (["pso.inertia=range(0,1,1e-12)"], "from 1 to 100,000 points"),
        (["pso.inertia=interval(0,1)"], "does not say which points"),
        (["pso.population=range(1,999)", "pso.inertia=range(0,1,0.001)"], "combinations"),
        (["dimensions=range(1,999)", "shift=range(0,0.5,0.001)"], "100,000 cells"),
    ],
)
def test_a_bad_sweep_is_refused(sweeps, message):
    with pytest.raises(InputError, match=message):
        study_of(*SMALL, *sweeps, multirun=True)


def test_choosing_a_kind_of_tracking_keeps_its_address(tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("tracking: {uri: 'http://127.0.0.1:1', required: true}\nseeds: 2")
    study = study_of(*SMALL, "tracking=per_trial", "~seeds", file=file)
    assert (study.tracking.uri, study.tracking.runs) == ("http://127.0.0.1:1", "trial")
    assert len(study.cells[0].seeds) == 30
    assert not study_of(*SMALL, "tracking=none", file=file).tracking.enabled
    file.write_text("tracking:\n#  uri: http://127.0.0.1:1")
    assert study_of(*SMALL, file=file).tracking.enabled


def test_lists_may_come_from_numpy_pandas_or_hydra():
    study = study_of(
        algorithms=OmegaConf.create(["pso", {"name": "mvs", "centers": [2, 3]}]),
        problems=list(np.unique(["sphere"])),
        dimensions=np.array([2, 3]),
        seeds=pd.Series([4, 7]),
        output="~results",
    )
    assert (len(study.cells), study.cells[0].seeds) == (6, (4, 7))
    assert "centers: [2, 3]" in dump_yaml(study.config)

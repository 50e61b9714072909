"""What a study, a comparison, a tuning and an audit give to a program or a notebook."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gyrelab
from gyrelab.analysis.scores import SCORED_COLUMNS
from gyrelab.analysis.study import analyze
from support.cli import call

pytestmark = pytest.mark.rendering(False)

LOCAL = {"executor": "serial", "tracking": "none", "quiet": True}
MARKUP = "<b>$x$</b>"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    algorithms = [{"name": "pso", "label": MARKUP}, "random_search"]
    grid = {"problems": ["sphere", "ackley"], "dimensions": 3, "seeds": 8, "budget": 600}
    output = tmp_path_factory.mktemp("api") / "out"
    return gyrelab.run(algorithms=algorithms, **grid, output=output, **LOCAL)


def test_a_study_has_the_verdict_and_tables_of_its_folder(study):
    for each in (study, gyrelab.load(study.output), pickle.loads(pickle.dumps(study))):
        stored = json.loads((study.output / "verdict.json").read_text())
        assert each.verdict.leader == stored["leader"] == MARKUP
        assert str(each).startswith(stored["headline"])
        medians = pd.read_csv(study.output / "summary.csv")["median"]
        assert np.allclose(each.summary["median"], medians)
        assert list(each.ranking["mean_rank"]) == [1, 2]
        assert list(each.pairwise["outcome"]) == ["win", "win"]


def test_editing_a_table_changes_no_verdict(study):
    table = study.ranking
    table["mean_rank"] = 9
    assert list(study.ranking["mean_rank"]) == [1, 2]


def test_its_output_in_a_notebook_keeps_text_as_text(study):
    assert "&lt;b&gt;$x$&lt;/b&gt; leads" in study._repr_html_()
    assert MARKUP not in study._repr_html_() + study.verdict._repr_html_()


def test_plot_gives_a_figure_of_all_problems_or_of_one(study, tmp_path):
    def titles(figure):
        return {a.get_text() for a in figure.artists if ", d = " in getattr(a, "_text", "")}

    assert titles(study.plot("convergence")) == {"sphere, d = 3", "ackley, d = 3"}
    one = study.plot("Box plots", problem="ackley")
    assert isinstance(one, Figure) and titles(one) == {"ackley, d = 3"}
    assert one._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="Did you mean 'convergence'"):
        study.plot("convergance")
    with pytest.raises(ValueError, match="Did you mean 'sphere'"):
        study.plot(problem="spere")


def long_table():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product(
        [["PSO", "DE"], ["p", "q", "r"], range(10)], names=["Algorithm", "Function", "Run"]
    )
    return pd.DataFrame({"loss": rng.random(60) + np.repeat([0, 5], 30)}, index)


@pytest.mark.parametrize(
    "shaped",
    [
        lambda table: table,
        lambda table: table.reset_index().sample(frac=1, random_state=0),
        lambda table: table.reset_index().convert_dtypes().astype({"Algorithm": "category"}),
        lambda table: table["loss"].unstack("Algorithm"),
        lambda table: table.reset_index().assign(x=[np.zeros(2)] * 60),
    ],
)
def test_compare_takes_a_frame_of_any_shape_and_writes_nothing(shaped, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    compared = gyrelab.compare(shaped(long_table()), quiet=True)
    assert compared.verdict.leader == "PSO" and not list(tmp_path.iterdir())
    assert sorted(compared.trials["best"]) == sorted(long_table()["loss"])


def test_compare_takes_two_rows_of_headings_options_and_files(tmp_path):
    table = long_table()
    paper = table["loss"].groupby(["Function", "Algorithm"]).agg(["mean", "std"]).unstack()
    for frame in (paper.swaplevel(axis=1).sort_index(axis=1), paper.swaplevel(axis=1), paper):
        compared = gyrelab.compare(frame, quiet=True)
        assert sorted(compared.trials["best"]) == sorted(paper["mean"].to_numpy().ravel())
        assert compared.verdict.mean_ranks == {"PSO": 1, "DE": 2}
    table.to_csv(tmp_path / "runs.csv")
    compared = gyrelab.compare(tmp_path / "runs.csv", maximize=True, ignore=["r"], quiet=True)
    assert compared.verdict.leader == "DE" and len(compared.summary) == 4
    with pytest.raises(ValueError, match="takes a DataFrame"):
        gyrelab.compare({"x": [1]})


def test_compare_gives_a_studys_trials_its_verdict(study):
    assert gyrelab.compare(study.trials, quiet=True).verdict == study.verdict


def test_tune_gives_a_winner_that_run_takes(tmp_path):
    grid = {"problems": ["sphere"], "dimensions": 3, "budget": 300, **LOCAL}
    settings = {"candidates": 8, "space": ["inertia"], "holdout": {"seeds": 8}}
    poor = {"name": "pso", "inertia": 1}
    tuned = gyrelab.tune(algorithms=[poor], tune=settings, output=tmp_path / "t", **grid)
    assert tuned.verdict.leader == "tuned" and len(tuned.tables["history"]) == 8
    assert f"winner has inertia={tuned.winner['inertia']}" in str(tuned)
    again = gyrelab.run(
        algorithms=[tuned.winner], seeds=8, shift=0.2, output=tmp_path / "r", **grid
    )
    assert list(again.trials["best"]) == list(tuned.trials.query("algorithm == 'tuned'")["best"])


def test_tune_spreads_its_candidates_over_a_logarithmic_range(tmp_path):
    space = {"inertia": {"low": 1e-4, "high": 1, "log": True}}
    settings = {"candidates": 17, "space": space, "holdout": {"seeds": 2}}
    grid = {"problems": ["sphere"], "dimensions": 2, "budget": 60, "seeds": 2, **LOCAL}
    tuned = gyrelab.tune(algorithms=["pso"], tune=settings, output=tmp_path, **grid)
    decades = pd.cut(tuned.tables["history"]["inertia"], [1e-4, 1e-3, 1e-2, 1e-1, 1])
    assert decades.notna().all() and decades.value_counts().min() >= 2


def test_audit_gives_its_answer_first(tmp_path):
    grid = {"problems": ["sphere", "ackley"], "dimensions": 10, "budget": 3000, "seeds": 4}
    audited = gyrelab.audit(algorithms=["hpso_ssm", "de"], output=tmp_path / "a", **grid, **LOCAL)
    assert list(audited.tables["audit"]["biased"]) == [True, False]
    assert str(audited).startswith("Biased") and audited.winner is None


@pytest.mark.parametrize(
    ("algorithms", "problems", "seeds", "warning"),
    [
        ("[pso,de]", "[sphere]", 3, "too few for any test to succeed"),
        ("[pso,de]", "[sphere]", 4, None),  # 2 / C(8, 4) = 0.029
        ("[pso,de,vs]", "[classic23]", 4, "though one over all of them is possible"),
        ("[pso,de]", "[sphere,step]", 1, "too few for any test to succeed"),
        ("[pso]", "[sphere]", 1, None),
    ],
)
def test_a_dry_run_warns_of_too_few_seeds(tmp_path, algorithms, problems, seeds, warning):
    grid = f"algorithms={algorithms}", f"problems={problems}", f"seeds={seeds}"
    done = call("run", *grid, "--dry-run", cwd=tmp_path)
    assert done.status == 0 and (warning in done.err if warning else "Warning" not in done.err)


def test_the_claims_rest_on_the_scored_columns_alone(study):
    scored = study.trials[[name for name in SCORED_COLUMNS if name in study.trials]]
    assert analyze(scored).verdict.claims == study.verdict.claims != []

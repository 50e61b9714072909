import pytest
from hypothesis import given
from hypothesis import strategies as st

from gyrelab.base.errors import InputError
from gyrelab.search.budget import Budget
from gyrelab.study.shipped import group_options
from gyrelab.study.yaml_files import dump_yaml
from gyrelab.tuning.plan import split_rounds
from gyrelab.tuning.space import Choices, Range
from support.cli import call
from support.tuning import plan_of

PSO = ["algorithms=[pso]", "problems=[sphere]", "dimensions=4"]


def test_an_algorithm_and_problems_are_enough():
    plan = plan_of("algorithms=[mvs]", "problems=[vortex7]")
    assert plan.space == {
        "population": Range(10, 250, log=True, integer=True),
        "quantile": Range(0.01, 0.9, log=True),
        "centers": Range(2, 10, integer=True),
        "center_move": Choices(["sum", "difference"]),
    }
    assert [case.source.shift for case in plan.cases] == [0.2] * 4 + [0] + [0.2] * 2  # Schwefel
    assert plan.held_out_seeds == tuple(range(30))
    assert [len(seeds) for seeds in plan.rounds] == [2, 2, 4]
    assert min(plan.rounds[0]) == 1_000_000


def test_a_given_value_is_fixed_unless_the_space_names_it():
    plan = plan_of(*PSO, "pso.Population=12", "pso.inertia=1", "tune.space.inertia=true")
    assert "population" not in plan.space
    assert plan.space["inertia"] == Range(0, 1)
    assert plan.defaults.parameters["inertia"] == 1
    assert plan.configured({"inertia": 0.5}).parameters["population"] == 12


def test_ranges_can_be_overridden():
    plan = plan_of(
        *PSO,
        "tune.space.population={high:40}",
        "tune.space.inertia={low:0.1,high:0.5,log:true}",
        "tune.space.cognitive={low:1,high:4,integer:true}",
        "tune.space.social=false",
        "tune.space.speed_limit=[null,0.5]",
    )
    assert plan.space == {
        "population": Range(10, 40, log=True, integer=True),
        "inertia": Range(0.1, 0.5, log=True),
        "cognitive": Range(1, 4, integer=True),
        "speed_limit": Choices([None, 0.5]),
    }
    assert list(plan_of(*PSO, "tune.space=[social,inertia]").space) == ["inertia", "social"]


def test_iterations_become_the_evaluations_of_the_defaults():
    plan = plan_of(*PSO, "pso.population=12", "tune.space=[population]", "budget.iterations=50")
    assert [case.budget for case in plan.cases] == [Budget(evaluations=600)]
    assert plan.rerun["problems"][0]["budget"] == {"evaluations": 600}
    assert "would favour large populations" in plan.study.notices[-1]


def test_held_out_problems_are_new_and_have_labels_of_their_own():
    plan = plan_of(*PSO, "tune.holdout.dimensions=[4,9]")
    assert [case.source.dimension for case in plan.held_out_cases] == [9]
    plan = plan_of(*PSO, "tune.holdout.budget=99")
    assert [cell.problem for cell in plan.study.cells] == ["sphere", "sphere (held out)"]
    plan = plan_of(*PSO, "tune.holdout.problems=[classic23/f1]")
    assert "classic23/f1 is the same function as sphere" in plan.study.notices[-1]


def test_counted_seeds_avoid_listed_ones():
    assert plan_of(*PSO, "seeds=[0,2]", "tune.holdout.seeds=3").held_out_seeds == (1, 3, 4)
    assert plan_of(*PSO, "seeds=1", "tune.holdout.seeds=[5,1000000]").rounds == [(1_000_001,)]


@pytest.mark.parametrize(
    "overrides",
    [
        *([f"experiment={name}"] for name in group_options("experiment") if "tune" in name),
        [*PSO, "seeds=[0,1]", "budget.iterations=9", "tune.space=[social]", "pso.social=0"],
    ],
)
def test_the_stored_config_gives_the_same_plan(overrides, tmp_path):
    plan = plan_of(*overrides)
    (tmp_path / "config.yaml").write_text(dump_yaml(plan.study.config))
    again = plan_of(file=tmp_path / "config.yaml")
    assert again.study.config == plan.study.config
    assert (again.space, again.rounds) == (plan.space, plan.rounds)
    assert [cell.key for cell in again.study.cells] == [cell.key for cell in plan.study.cells]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["algorithms=[pso,vs]"], "one algorithm at a time"),
        (["algorithms=[random_search]"], "nothing to tune"),
        (["pso.inertia=[0.1,0.2]"], "tune.space.inertia={choices"),
        (["tune.candidats=9"], "Did you mean 'candidates'"),
        (["tune.candidates=1"], "at least 2"),
        (["tune.sampler=grid"], "tpe, random, sobol"),
        (["tune=5"], "must be a mapping"),
        (["tune.space.inertio=true"], "Did you mean 'inertia'"),
        (["tune.space.inertia=0.5"], "To fix a value"),
        (["tune.space.inertia=[0.1,0.9]"], "a range or two choices"),
        (["tune.space.inertia={low:0,high:2}"], "inertia must be at most 1"),
        (["tune.space.inertia={low:0.5,high:0.5}"], "low must be below high"),
        (["tune.space.inertia={log:true}"], "above 0"),
        (["tune.space.inertia={choices:[1,1.0]}"], "two different values"),
        (["tune.space.population={low:2.5,high:9}"], "whole number"),
        (["algorithms=[mvs]", "tune.space.center_move={low:0,high:1}"], "not a range"),
        (["algorithms=[cmaes]", "tune.space.diagonal_above=true"], "declares no range"),
        (["seeds=[1,2]", "tune.holdout.seeds=[2,3]"], "seed 2 is in both"),
        (["tune.holdout.seeds=1"], "at least 2"),
        (["tune.holdout.dimensions=4"], "that the search itself uses"),
        (["tune.holdout.problems=[nope]"], "tune.holdout: unknown problem"),
        (["tune.candidates=5000", "seeds=1000"], "the limit is"),
    ],
)
def test_bad_input_is_refused(overrides, message):
    with pytest.raises(InputError) as refusal:
        plan_of(*PSO, *overrides)
    assert message in str(refusal.value)


def test_previews_write_nothing_and_run_points_to_tune(tmp_path):
    words = [*PSO, "budget=100", "tune.candidates=10", "tune.holdout.dimensions=9"]
    assert (
        "200 trials and 20,000 evaluations" in call("tune", *words, "--dry-run", cwd=tmp_path).out
    )
    config = call("tune", *words, "--cfg", cwd=tmp_path).out
    assert not list(tmp_path.iterdir())
    (tmp_path / "study.yaml").write_text(config)
    for study in (["study.yaml"], words, ["experiment=tune/mvs"]):
        refused = call("run", *study, cwd=tmp_path)
        assert refused.status == 2
        assert "`gyrelab tune`" in refused.err


@given(st.integers(1, 200), st.integers(1, 30))
def test_rounds_hold_each_seed_once_and_never_judge_on_less_than_four_trials(count, problems):
    rounds = split_rounds(tuple(range(count)), problems)
    assert all(rounds)
    assert [seed for seeds in rounds for seed in seeds] == list(range(count))
    assert len(rounds) == 1 or len(rounds[0]) * problems >= 4


@given(st.floats(1e-12, 1e6), st.floats(1e-6, 1e6), st.floats(0, 1), st.booleans())
def test_rounding_stays_in_the_range_and_keeps_its_resolution(low, excess, share, log):
    domain = Range(low, low * (1 + excess), log)
    value = min(low + share * (domain.high - low), domain.high)
    assert domain.rounded(value) in domain
    scale = min(value, domain.high - low) if log else domain.high - low
    assert abs(domain.rounded(value) - value) <= 1e-3 * scale

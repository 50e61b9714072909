import numpy as np
import pytest
import scipy.optimize as scipy

from gyrelab.algorithms.builtin.pso import ParticleSwarm
from gyrelab.base.errors import InputError
from gyrelab.problems.problem import Problem
from gyrelab.search.minimize import minimize
from support.user_files import python, write

BOX = [(-2, 2), (-2, 2)]
QUICK = {"max_evaluations": 200, "seed": 0}


def bowl(x, centre=0.5):
    return np.square(x - centre).sum(axis=-1)


def test_the_defaults_solve_rosenbrock():
    result = minimize(lambda x: scipy.rosen(x.T), BOX, batched=True, seed=0)
    assert isinstance(result, scipy.OptimizeResult)
    assert result.success
    assert result.nfev == 20_000
    assert result.x == pytest.approx([1, 1], abs=1e-6)
    assert result.fun == scipy.rosen(result.x) == result.trace_values[-1]


def test_all_ways_to_say_the_same_give_the_same():
    results = [
        minimize(bowl, BOX, "pso", options={"population": 7}, args=(1,), **QUICK),
        minimize(bowl, bounds=np.array(BOX), method="PSO", population=7, args=1, **QUICK),
        minimize(bowl, scipy.Bounds([-2, -2], 2), ParticleSwarm(7), args=(1,), **QUICK),
        minimize(bowl, BOX, ParticleSwarm(), population=7, args=(1,), batched=True, **QUICK),
        minimize(bowl, BOX, ParticleSwarm, population=7, args=(1,), maxfev=200, rng=0),
    ]
    assert len({(result.fun, *result.x) for result in results}) == 1


def test_the_seed_in_the_result_repeats_the_search():
    first, second = (minimize(bowl, BOX, max_evaluations=50) for _ in range(2))
    assert first.trace_values[0] != second.trace_values[0]
    again = minimize(bowl, BOX, max_evaluations=50, seed=first.seed)
    assert again.trace_values.tolist() == first.trace_values.tolist()
    drawn = [minimize(bowl, BOX, max_evaluations=50, seed=np.random.default_rng(1)) for _ in "ab"]
    assert drawn[0].trace_values[0] == drawn[1].trace_values[0]


def test_the_start_is_evaluated_first():
    result = minimize(bowl, (-2, 2), x0=[0.5, 0.5, 0.5], max_evaluations=1)
    assert (result.fun, result.x.tolist()) == (0, [0.5] * 3)


@pytest.mark.parametrize(
    "constraints",
    [
        scipy.LinearConstraint([[1, -2], [-1, -2], [-1, 2]], [-2, -6, -2]),
        scipy.NonlinearConstraint(lambda x: x[0] - 2 * x[1], -2, np.inf),
        [{"type": "ineq", "fun": lambda x, k: x[0] - 2 * x[1] + k, "args": (2,)}],
        {"type": "eq", "fun": lambda x: x[0] - 2 * x[1] + 2},
        lambda x: 2 * x[1] - x[0] - 2,
    ],
)
@pytest.mark.slow
def test_as_a_method_of_scipy_it_solves_the_example_in_scipys_manual(constraints):
    result = scipy.minimize(
        bowl,
        (2, 0),
        args=(np.array([1, 2.5]),),
        method=minimize,
        bounds=[(0, 4), (0, 4)],
        constraints=constraints,
        options={"maxfev": 4000, "seed": 0},
    )
    assert result.success
    assert result.x == pytest.approx([1.4, 1.7], abs=2e-3)


def test_scipy_passes_the_method_and_its_parameters_as_options():
    options = {"method": "pso", "population": 5, "maxiter": 3}
    with pytest.warns(RuntimeWarning, match="ignores tol"):
        result = scipy.minimize(bowl, [0, 0], method=minimize, bounds=BOX, options=options, tol=1)
    assert (result.nit, result.nfev) == (3, 15)
    with pytest.raises(InputError, match="pso needs finite bounds"):
        scipy.minimize(bowl, [0, 1], method=minimize, options=options)


def test_integers_and_maximisation_agree_with_an_exact_solver():
    gains, limits = (
        np.array([5, 4, 3.5]),
        scipy.LinearConstraint([[2, 3, 1], [4, 1, 3]], ub=[9, 14]),
    )
    shared = {"bounds": scipy.Bounds([0] * 3, 5), "constraints": limits, "integrality": [1, 1, 0]}
    exact = scipy.milp(-gains, **shared)
    result = minimize(lambda x: gains @ x, maximize=True, max_evaluations=4000, seed=0, **shared)
    assert result.x[:2].tolist() == exact.x[:2].round().tolist()
    assert result.fun == pytest.approx(-exact.fun, abs=1e-5)


@pytest.mark.parametrize("method", ["pso", "abc", "lshade"])
def test_callbacks_come_once_an_iteration_in_either_form(method):
    points, results = [], []
    settings = {"method": method, "max_iterations": 4, "seed": 0}
    final = minimize(bowl, BOX, callback=points.append, **settings)
    minimize(
        bowl,
        BOX,
        callback=lambda intermediate_result: results.append(intermediate_result),
        **settings,
    )
    assert [result.nit for result in results] == [1, 2, 3, 4]
    assert np.array_equal(points, [result.x for result in results])
    assert results[-1].fun == final.fun == minimize(bowl, BOX, **settings).fun


def stop(xk):
    xk[:] = 99
    raise StopIteration


@pytest.mark.parametrize("callback", [stop, lambda xk: True])
def test_a_callback_can_stop_the_search(callback):
    result = minimize(bowl, BOX, "pso", callback=callback)
    assert (result.success, result.status, result.nit, result.nfev) == (False, 99, 1, 30)
    assert result.fun == bowl(result.x)


def test_failure_is_said_plainly():
    result = minimize(bowl, BOX, constraints=lambda x: 3 - x[0], **QUICK)
    assert (result.success, result.status, result.feasible) == (False, 2, False)
    assert np.isnan(result.fun)
    assert result.violation == 3 - result.x[0]
    result = minimize(lambda x: np.nan, BOX, **QUICK)
    assert (result.success, result.status, result.invalid_evaluations) == (False, 3, 200)


def test_the_objectives_own_error_passes_through():
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, BOX)


@pytest.mark.parametrize("bounds", [None, BOX])
def test_one_of_our_problems_keeps_its_constraints_and_steps(bounds):
    problem = Problem(
        name="stepped",
        function=bowl,
        violation=lambda x: np.maximum(1.2 - x[:, 0], 0),
        lower=np.full(2, -2.0),
        upper=np.full(2, 2.0),
        steps=np.full(2, 0.5),
    )
    assert minimize(problem, bounds, max_evaluations=600, seed=0).x.tolist() == [1.5, 0.5]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bounds": None}, "needs bounds"),
        ({"bounds": [0, 1]}, "needs bounds"),
        ({"bounds": [(0, np.nan)]}, "upper bound of variable 0 must be a finite number"),
        ({"x0": [0, 3]}, r"x0\[1\] is 3.0, outside"),
        ({"x0": [0, 0, 0]}, "bounds for 2 variables, not for 3"),
        ({"method": "lshad"}, "Did you mean 'lshade'"),
        ({"method": int}, "not a subclass"),
        ({"method": "pso", "options": {"inertai": 1}}, "Did you mean 'inertia'"),
        ({"method": "pso", "population": 10**9}, "population × dimension"),
        ({"max_evaluations": 0}, "at least 1"),
        ({"max_evaluations": 5, "maxfev": 5}, "given twice"),
        ({"seed": -1}, "at least 0"),
        ({"vectorized": True}, "use batched=True"),
        ({"jac": True}, "value alone"),
        ({"callback": 1}, "callback must be a function"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(keys, message):
    with pytest.raises(InputError, match=message):
        minimize(lambda x: pytest.fail("evaluated"), **{"bounds": BOX, **keys})


def test_a_method_from_a_file_runs_without_the_heavy_libraries(tmp_path):
    algorithm = """
        from gyrelab.algorithms import Algorithm
        class Middle(Algorithm):
            def search(self, box, schedule, rng):
                yield [box.middle]
    """
    script = """
        import sys
        from gyrelab.search.minimize import minimize
        print(minimize(sum, [(0, 4)], "mine.py:Middle").fun, minimize(sum, [(1, 1)], maxfev=9).fun)
        print({"ray", "mlflow", "pandas", "matplotlib", "hydra"} & set(sys.modules))
    """
    assert python(script, write(tmp_path, {"mine.py": algorithm})) == "2.0 1.0\nset()"

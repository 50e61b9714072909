"""One search on one function, with SciPy's habits."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gyrelab.base.arrays import Points, Values
from gyrelab.base.errors import InputError, brief
from gyrelab.base.values import as_number, as_switch
from gyrelab.problems.own.bounds import read_bounds
from gyrelab.problems.own.constraints import EQUALITY_TOLERANCE, Violation, read_constraints
from gyrelab.problems.own.function import UserFunction
from gyrelab.problems.problem import Problem
from gyrelab.search.driver import Driver, quiet_arithmetic
from gyrelab.search.single import STOPPED_BY_CALLBACK, Method, SingleSearch, plan_search

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_Function = Callable[[Points], Values]
_SCIPY_NAMES = {
    "maxfev": "max_evaluations",
    "maxfun": "max_evaluations",
    "maxiter": "max_iterations",
    "rng": "seed",
}
_RUNNING = 1, "The search is still running."


def minimize(
    fun: Callable[..., Any],
    bounds_or_x0: Any = None,
    method: Method | None = None,
    *,
    bounds: Any = None,
    x0: Any = None,
    args: Any = (),
    max_evaluations: int | None = None,
    max_iterations: int | None = None,
    seed: Any = None,
    batched: bool = False,
    maximize: bool = False,
    constraints: Any = (),
    tolerance: float = EQUALITY_TOLERANCE,
    integrality: Any = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> "OptimizeResult":
    """Search a box for the least value of `fun(x, *args)`, and return SciPy's `OptimizeResult`.

    Call it as `minimize(fun, bounds)`, or as SciPy does: `minimize(fun, x0, bounds=bounds)`.
    So it can be the `method=` of `scipy.optimize.minimize`.

    bounds: a finite (lower, upper) pair for each variable, or SciPy's `Bounds`.
    method: a name from `list_algorithms()`, "file.py:Class", or an `Algorithm`.
    x0: a point to evaluate first.
    max_evaluations, max_iterations: the budget; by default 10,000 evaluations a variable.
    seed: a whole number or a NumPy generator. The result's `seed` repeats the search.
    batched: whether `fun` and the constraints take many points at once, a row a point.
    constraints: SciPy's constraints, or functions that are at most 0 where feasible.
    tolerance: by how much an equality may be missed.
    integrality: for each variable, whether it is an integer.
    callback: called after each iteration, as `callback(intermediate_result)` or `callback(xk)`.
        It ends the search by raising StopIteration.
    options: the method's parameters.
    """
    if not isinstance(options, Mapping | None):
        raise InputError(f"options must be a mapping of names to values, not {brief(options)}")
    # SciPy always passes `hessp`, and passes `bounds` even when there are none.
    if bounds is None and "hessp" not in more_options:
        bounds = bounds_or_x0
    elif bounds_or_x0 is not None:
        if x0 is not None:
            raise InputError("bounds or x0 is given twice")
        x0 = bounds_or_x0
    options = {**(options or {}), **more_options}
    settings = {"max_evaluations": max_evaluations, "max_iterations": max_iterations, "seed": seed}
    display = _take_scipy_options(options, settings)
    search = plan_search(
        _within(fun, bounds) if isinstance(fun, Problem) else bounds,
        method,
        options=options,
        x0=x0,
        integrality=integrality,
        maximize=maximize,
        **settings,
    )
    batched = as_switch(batched, "batched")
    given = read_constraints(constraints)
    violation: _Function | None = None
    if given:
        violation = Violation(given, batched, as_number(tolerance, "tolerance", 0))
    if isinstance(fun, Problem):
        function, violation = fun.function, _sum_of(fun.violation, violation)
    else:
        extra = args if isinstance(args, tuple) else (args,)
        function = UserFunction(fun, getattr(fun, "__name__", "fun"), batched, extra).values
    result = _run(search, function, violation, callback)
    if display:
        print(result.message)
    return result


def _run(
    search: SingleSearch,
    function: _Function,
    violation: _Function | None,
    callback: Callable[..., Any] | None,
) -> "OptimizeResult":
    asks_to_stop = None if callback is None else _wrap_callback(callback, search)
    with quiet_arithmetic():
        driver = search.driver()
        reported = 0
        while True:
            points = driver.ask()
            # An iteration may have several batches, so it is over only when the next has begun.
            finished = driver.schedule.iterations - (points is not None)
            if asks_to_stop and driver.schedule.evaluations and finished > reported:
                reported = finished
                if asks_to_stop(driver, finished):
                    early = STOPPED_BY_CALLBACK, "The callback stopped the search."
                    return search.result(replace(driver.outcome(), iterations=finished), early)
            if points is None:
                return search.result(driver.outcome())
            driver.tell(function(points), None if violation is None else violation(points))


def _wrap_callback(
    callback: Callable[..., Any], search: SingleSearch
) -> Callable[[Driver, int], bool]:
    if not callable(callback):
        raise InputError(f"callback must be a function, not {brief(callback)}")
    try:
        parameters = set(inspect.signature(callback).parameters)
    except (TypeError, ValueError):
        parameters = set()

    def asks_to_stop(driver: Driver, iterations: int) -> bool:
        result = search.result(replace(driver.outcome(), iterations=iterations), _RUNNING)
        try:
            if parameters == {"intermediate_result"}:
                answer = callback(intermediate_result=result)
            else:
                answer = callback(result.x)
        except StopIteration:
            return True
        return answer is True or answer is np.True_  # as in SciPy's global optimisers

    return asks_to_stop


def _take_scipy_options(options: dict[str, Any], settings: dict[str, Any]) -> bool:
    """Leave only the method's parameters in `options`, and say whether to print the message."""
    for name in (*_SCIPY_NAMES, *settings):
        if (value := options.pop(name, None)) is not None:
            setting = _SCIPY_NAMES.get(name, name)
            if settings[setting] is not None:
                raise InputError(f"{setting} is given twice, the second time as {name}")
            settings[setting] = value
    for name in ("jac", "hess", "hessp", "tol"):
        if options.get(name) is True:
            raise InputError(f"{name}=True is not supported: let fun return its value alone")
        if options.pop(name, None) not in (None, False):
            reason = "spends its whole budget" if name == "tol" else "uses no derivatives"
            warnings.warn(f"gyrelab ignores {name}: it {reason}", RuntimeWarning, stacklevel=3)
    if options.pop("vectorized", False):
        raise InputError("use batched=True, and let fun take a row a point, not a column")
    return bool(options.pop("disp", False))


def _within(problem: Problem, bounds: Any) -> Problem:
    """One of gyrelab's own problems keeps its steps and constraints, whatever the bounds."""
    if bounds is None:
        return problem
    lower, upper = read_bounds(bounds, problem.dimension)
    return replace(problem, lower=lower, upper=upper)


def _sum_of(first: _Function | None, second: _Function | None) -> _Function | None:
    if first and second:
        return lambda points: first(points) + second(points)
    return first or second

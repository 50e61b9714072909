"""One search on one function, with SciPy's habits."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gyrelab.algorithms.builtin.auto import Auto
from gyrelab.algorithms.outside.base import Outside
from gyrelab.algorithms.parameters import declared_parameters, parameters_of
from gyrelab.base.arrays import Points
from gyrelab.base.errors import InputError, brief
from gyrelab.base.limits import MAX_WORKERS
from gyrelab.base.values import as_count, as_number, as_path, as_switch
from gyrelab.problems.evaluation import Batch, Evaluate, Evaluation, Stopped
from gyrelab.problems.own.bounds import read_bounds
from gyrelab.problems.own.constraints import EQUALITY_TOLERANCE, Constraint, read_constraints
from gyrelab.problems.own.function import ObjectiveError, with_arguments
from gyrelab.problems.own.model import Model
from gyrelab.problems.own.variables import read_variables
from gyrelab.problems.problem import Problem, Space
from gyrelab.search.driver import quiet_arithmetic
from gyrelab.search.fitting import fit_parameters, notices_of
from gyrelab.search.ledger import Evaluator, Ledger, in_turn
from gyrelab.search.noise import UNCONFIRMED
from gyrelab.search.pool import Pool
from gyrelab.search.resuming import Resumption, resuming
from gyrelab.search.scipy_habits import take_scipy_options, wrap_callback
from gyrelab.search.single import STOPPED_EARLY, Method, SingleSearch, method_class, plan_search

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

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
    variables: Mapping[str, Any] | None = None,
    workers: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    cache: bool | None = None,
    noisy: bool | None = None,
    **more_options: Any,
) -> "OptimizeResult":
    """Search a box for the least value of `fun(x, *args)`, and return SciPy's `OptimizeResult`.

    Call it as `minimize(fun, bounds)`, or as SciPy does: `minimize(fun, x0, bounds=bounds)`.
    So it can be the `method=` of `scipy.optimize.minimize`.

    bounds: a (lower, upper) pair for each variable, or SciPy's `Bounds`. Only the default method,
        `auto`, takes infinite ones, or `x0` alone.
    method: a name from `list_algorithms()`, "LIBRARY/Name", "file.py:name", an `Algorithm`, or a
        plain function that takes the objective first.
    x0: a point to evaluate first. `auto` begins its search there.
    max_evaluations, max_iterations: the budget; by default 10,000 evaluations a variable.
    seed: a whole number or a NumPy generator. The result's `seed` repeats the search.
    batched: whether `fun` and the constraints take many points at once, a row a point.
    constraints: SciPy's constraints, or functions that are at most 0 where feasible.
    tolerance: by how much an equality may be missed.
    integrality: for each variable, whether it is an integer.
    callback: called after each iteration, as `callback(intermediate_result)` or `callback(xk)`.
        It ends the search by raising StopIteration.
    options: the method's parameters.
    variables: in place of bounds, by name. `fun` then gets a dict, and the result has a `design`.
    workers: how many processes evaluate a batch; -1 for one a core.
    checkpoint: a file that stores each evaluation, and from which the same call goes on.
    cache: whether a repeated point gets its earlier value.
    noisy: whether the result's value comes from fresh evaluations of the chosen point.

    `fun` may return `{"value": ..., "constraints": [...], ...}`. If it raises StopIteration, or
    at Ctrl-C, the result is the best so far.
    """
    if not isinstance(options, Mapping | None):
        raise InputError(f"options must be a mapping of names to values, not {brief(options)}")
    options = {**(options or {}), **more_options}
    own = _leave_to_method(
        method,
        options,
        variables=variables,
        workers=workers,
        checkpoint=checkpoint,
        cache=cache,
        noisy=noisy,
    )
    # SciPy always passes `hessp`, and passes `bounds` even when there are none.
    if bounds is None and "hessp" not in more_options and "variables" not in own:
        bounds = bounds_or_x0
    elif bounds_or_x0 is not None:
        if x0 is not None:
            raise InputError("bounds or x0 is given twice")
        x0 = bounds_or_x0
    named = None
    if "variables" in own:
        if bounds is not None or integrality is not None or isinstance(fun, Problem):
            raise InputError("variables takes the place of bounds and integrality: give only that")
        named = read_variables(own["variables"])
        bounds = Space(lower=named.low, upper=named.high, coding=named)
        x0 = None if x0 is None else named.point(x0, "x0")
    settings = {"max_evaluations": max_evaluations, "max_iterations": max_iterations, "seed": seed}
    its_own = _take_own_keywords(method, options)
    display = take_scipy_options(options, settings)
    options |= its_own
    batched = as_switch(batched, "batched")
    cache, noisy = (as_switch(own.get(name, False), name) for name in ("cache", "noisy"))
    if cache and noisy:
        raise InputError("noisy needs fresh values of one point, which cache would prevent")
    workers = _read_workers(own.get("workers", 1))
    limits, tolerance = read_constraints(constraints), as_number(tolerance, "tolerance", 0)
    extra = args if isinstance(args, tuple) else (args,)

    with ExitStack() as cleanup:
        past = None
        if "checkpoint" in own:
            past = cleanup.enter_context(resuming(_read_checkpoint(own["checkpoint"])))
            settings["seed"] = past.seed if settings["seed"] is None else settings["seed"]
        search = plan_search(
            _within(fun, bounds) if isinstance(fun, Problem) else bounds,
            method,
            options=options,
            x0=x0,
            integrality=integrality,
            maximize=maximize,
            **settings,
        )
        search, notices = _fitted(search, workers, past)
        evaluate: Evaluate
        if isinstance(fun, Problem):
            evaluate = _with_limits(fun, limits, tolerance, batched)
        else:
            name = getattr(fun, "__name__", "fun")
            call = with_arguments(fun, name, extra, named, batched)
            evaluate = Model(
                call,
                name,
                constraints=limits,
                tolerance=tolerance,
                variables=named,
                batched=batched,
            )
        if past:
            past.begin(search, (fun, extra), limits, tolerance, noisy)
        if past or cache or workers > 1:
            evaluator: Evaluator = in_turn(evaluate, batched or isinstance(fun, Problem))
            if workers > 1:
                evaluator = pool = Pool(evaluate, workers)
                cleanup.callback(pool.close)
            evaluate = Ledger(evaluator, *((past.keep, past.stored) if past else ()), cache=cache)
        result = _run(search, evaluate, callback, noisy)
    if isinstance(evaluate, Ledger) and cache:
        result.update(nfev=result.nfev - evaluate.repeated, repeated_evaluations=evaluate.repeated)
    result.message = " ".join([result.message, *notices])
    if display:
        print(result.message)
    return result


def _fitted(
    search: SingleSearch, workers: int, past: Resumption | None
) -> tuple[SingleSearch, list[str]]:
    if type(search.algorithm) is not Auto:
        return search, []
    given, formers = parameters_of(search.algorithm), past.formers(search.algorithm) if past else ()
    fitted = fit_parameters(given, search.budget.evaluations, formers, lambda: workers)
    return replace(search, algorithm=Auto(**fitted)), notices_of(given, fitted)


def _run(
    search: SingleSearch, evaluate: Evaluate, callback: Callable[..., Any] | None, noisy: bool
) -> "OptimizeResult":
    asks_to_stop = None if callback is None else wrap_callback(callback)
    with quiet_arithmetic(), ExitStack() as cleanup:
        course = search.course(noisy)
        cleanup.callback(course.driver.close)
        schedule, reported = course.driver.schedule, 0
        try:
            while True:
                points = course.driver.ask()
                # An iteration may have several batches, so it is over only when the next has begun.
                finished = schedule.iterations - (points is not None)
                if asks_to_stop and schedule.evaluations and finished > reported:
                    reported = finished
                    so_far = replace(course.outcome(), iterations=finished)
                    spent = search.budget.share(schedule.evaluations, finished)
                    if asks_to_stop(search.result(so_far, _RUNNING), spent):
                        early = STOPPED_EARLY, "The callback stopped the search."
                        course.driver.close()
                        so_far = replace(course.confirmed(evaluate), iterations=finished)
                        return search.result(so_far, early)
                if points is None:
                    return search.result(course.confirmed(evaluate))
                course.tell(points, evaluate)
        except (Stopped, KeyboardInterrupt) as stop:
            by_user = getattr(stop, "by_user", True)
            if not schedule.evaluations:
                too_soon = ObjectiveError("the objective raised StopIteration before any value")
                raise (KeyboardInterrupt if by_user else too_soon) from None
            message = f"{'Ctrl-C' if by_user else 'The objective'} stopped the search."
            if noisy:
                course.note(UNCONFIRMED)
            return search.result(course.outcome(), (STOPPED_EARLY, message))


def _leave_to_method(method: Any, options: dict[str, Any], **given: Any) -> dict[str, Any]:
    """A user's algorithm keeps a parameter that has the name of one of these. Give the rest."""
    given = {name: value for name, value in given.items() if value is not None}
    for name in declared_parameters(method_class(method)) if given and method else ():
        if name in given and name not in options:
            options[name] = given.pop(name)
    return given


def _take_own_keywords(method: Any, options: dict[str, Any]) -> dict[str, Any]:
    """A function's or a library's `tol` and `maxiter` are its own, and not SciPy's for ours."""
    kind = method_class(method) if options and method else None
    names = declared_parameters(kind) if kind and issubclass(kind, Outside) else ()
    return {name: options.pop(name) for name in names if name in options}


def _read_workers(workers: Any) -> int:
    if isinstance(workers, int) and workers == -1:
        from loky import cpu_count

        return int(cpu_count())
    return as_count(workers, "workers (or -1, for one a core)", 1, MAX_WORKERS)


def _read_checkpoint(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        raise InputError(f"checkpoint must be the path of a file, not {brief(given)}")
    return as_path(given).absolute()  # the objective may change the current folder


def _within(problem: Problem, bounds: Any) -> Problem:
    """One of gyrelab's own problems keeps its steps and constraints, whatever the bounds."""
    if bounds is None:
        return problem
    lower, upper = read_bounds(bounds, problem.dimension)
    return replace(problem, lower=lower, upper=upper)


def _with_limits(
    problem: Problem, limits: Sequence[Constraint], tolerance: float, batched: bool
) -> Evaluate:
    if not limits:
        return problem.in_full
    # The problem takes whole batches, whatever the constraints take.
    checks = Model(
        lambda x: np.zeros(x.shape[:-1]),
        "",
        constraints=limits,
        tolerance=tolerance,
        batched=batched,
    )

    def evaluate(points: Points) -> Batch:
        own, more = problem.in_full(points), checks(points)
        assert more.violation is not None
        violation = more.violation if own.violation is None else own.violation + more.violation

        def row(index: int) -> Evaluation:
            first, second = own.at(index), more.at(index)
            margins, sides = first.margins | second.margins, first.sides | second.sides
            return Evaluation(own.values.item(index), violation.item(index), margins, sides=sides)

        return Batch(own.values, violation, row, notices=more.notices)

    return evaluate

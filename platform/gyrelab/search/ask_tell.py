"""A search for those who evaluate the points elsewhere."""

import weakref
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gyrelab.algorithms.outside.base import Outside
from gyrelab.base.arrays import Points, Values
from gyrelab.base.errors import GyrelabError, InputError, brief
from gyrelab.base.warning import warn
from gyrelab.problems.own.function import ObjectiveError, as_numbers, switches_in
from gyrelab.search.driver import Driver, quiet_arithmetic
from gyrelab.search.feasibility import CONSTRAINTS_REVISION
from gyrelab.search.single import Method, SingleSearch, plan_search, read_method
from gyrelab.usercode.randomness import reclaim_globals
from gyrelab.usercode.references import is_reference

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

# Searches whose Optimizer is gone. To end one lends it the global random states, so that must not
# happen whenever the garbage collector runs: another search may be drawing from them.
_dropped: deque[tuple[ThreadPoolExecutor, Driver]] = deque()


class Optimizer:
    """Hands out points, and takes their values back. The arguments are those of `minimize`.

        optimizer = Optimizer([(-5, 5)] * 3, max_evaluations=600, seed=0)
        while not optimizer.done:
            points = optimizer.ask()
            optimizer.tell([measure(point) for point in points])
        optimizer.result().x

    It can be pickled between any two calls.
    """

    _points: Points | None  # those to be evaluated next

    def __init__(
        self,
        bounds: Any,
        method: Method | None = None,
        *,
        x0: Any = None,
        max_evaluations: int | None = None,
        max_iterations: int | None = None,
        seed: Any = None,
        maximize: bool = False,
        integrality: Any = None,
        options: Mapping[str, Any] | None = None,
    ):
        search = plan_search(
            bounds,
            method,
            options=options,
            max_evaluations=max_evaluations,
            max_iterations=max_iterations,
            seed=seed,
            x0=x0,
            integrality=integrality,
            maximize=maximize,
        )
        self._file_method = (method, dict(options or {})) if is_reference(method) else None
        self._begin(search, CONSTRAINTS_REVISION)

    @property
    def done(self) -> bool:
        """Say whether the budget is spent."""
        return self._points is None

    def ask(self) -> Points:
        """Give the next points, a row each: the same ones until `tell` has their values."""
        if self._points is None:
            raise GyrelabError("the budget is spent: check `done` before asking")
        self._asked = True
        return self._points.copy()

    def tell(self, values: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Take a value for each point, in order; NaN for one that could not be evaluated.

        `constraints` has a number or a row for each point, all at most 0 where it is feasible.
        """
        if self._points is None or not self._asked:
            raise GyrelabError("no points are waiting for values: call ask() first")
        count = len(self._points)
        rows = _read_rows(values, "values", count)
        if rows.shape[1] != 1:
            raise InputError(f"values must have shape ({count},), not {rows.shape}")
        if self._told and (constraints is None) != (self._told[0][1] is None):
            raise InputError("give constraints with every batch of values, or with none")
        violation = margins = None
        if constraints is not None:
            table = _read_rows(constraints, "constraints", count)
            margins = -table if self._driver.problem_info else None
            with quiet_arithmetic():
                violation = np.maximum(table, 0).sum(axis=1)
            if not self._told and any(switches_in(constraints)):
                warn(
                    "constraints holds True or False, and True is read as violated. Give numbers "
                    "that are at most 0 where a point is feasible"
                )
        self._advance(rows[:, 0], violation, margins)

    def result(self) -> "OptimizeResult":
        """Give the best so far, as `minimize` would."""
        if not self._told:
            raise GyrelabError("there is no result before the first values are told")
        early = None if self.done else (1, "The budget is not yet spent.")
        return self._search.result(self._driver.outcome(), early)

    def __getstate__(self) -> dict[str, Any]:
        # A running generator cannot be pickled, but the same values lead to the same state.
        search = dict(vars(self._search))
        if self._file_method:  # `pickle` cannot import a class that came from a file
            del search["algorithm"]
        return {
            "search": search,
            "file_method": self._file_method,
            "told": self._told,
            "asked": self._asked,
            "points": self._points,
            "constraints_revision": self._constraints_revision,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._file_method = state["file_method"]
        if self._file_method:
            state["search"]["algorithm"] = read_method(*self._file_method)
        self._begin(SingleSearch(**state["search"]), state.get("constraints_revision", 1))
        for values, violation, *margins in state["told"]:  # release 1 kept no margins
            if self._points is None or len(self._points) != len(values):
                break
            self._advance(values, violation, *margins)
        same_points = np.array_equal(np.asarray(self._points), state["points"])
        if len(self._told) < len(state["told"]) or not same_points:
            raise GyrelabError(
                "the saved search now takes another course: load it on the kind of machine, and "
                "with the BLAS kernel and the version of NumPy, that saved it"
            )
        self._asked = state["asked"]

    def _begin(self, search: SingleSearch, constraints_revision: int) -> None:
        self._search, self._constraints_revision = search, constraints_revision
        self._told: list[tuple[Values, Values | None, Points | None]] = []
        self._asked = False
        # Compiled optimisers keep their state by thread, so each needs one of its own.
        self._thread = ThreadPoolExecutor(1) if isinstance(search.algorithm, Outside) else None
        self._driver: Driver = self._call(lambda: search.driver(constraints_revision))
        if self._thread:
            weakref.finalize(self, _dropped.append, (self._thread, self._driver)).atexit = False
        self._points = self._call(self._driver.ask)

    def _advance(
        self, values: Values, violation: Values | None, margins: Points | None = None
    ) -> None:
        self._told.append((values, violation, margins))
        self._asked = False
        with quiet_arithmetic():
            self._driver.tell(values.copy(), violation, margins)
        self._points = self._call(self._driver.ask)

    def _call(self, step: Callable[[], Any]) -> Any:
        def quietly() -> Any:
            with quiet_arithmetic():
                return step()

        if self._thread is None:
            return quietly()
        try:
            _end_dropped()
            return self._thread.submit(quietly).result()
        finally:
            reclaim_globals()


def _end_dropped() -> None:
    with suppress(IndexError):
        while True:
            thread, driver = _dropped.popleft()
            thread.submit(driver.close)
            thread.shutdown()


def _read_rows(given: ArrayLike, what: str, count: int) -> Points:
    try:
        numbers = np.atleast_1d(as_numbers(given, what))
    except ObjectiveError:
        raise InputError(f"{what} must be real numbers, not {brief(given)}") from None
    if numbers.ndim > 2 or len(numbers) != count:
        raise InputError(f"{count} points were asked for, but {what} has shape {numbers.shape}")
    return numbers.reshape(count, -1)

"""A user's constraints, in gyrelab's forms and in SciPy's, as bounds on a function's values."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

import numpy as np

from gyrelab.base.errors import InputError, brief
from gyrelab.base.values import as_choice, as_list, as_mapping, as_number, as_switch
from gyrelab.problems.own.function import Arguments

EQUALITY_TOLERANCE = 1e-4  # no sampled point meets an equality exactly


@dataclass(frozen=True)
class Constraint:
    """lower <= function(x, *args) <= upper. Each bound is one number, or one for each value."""

    function: Any
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    args: Any = ()
    keep_feasible: tuple[bool, ...] = ()  # the objective is never called where these are violated


def read_constraints(given: Any, lower: float = -inf, upper: float = 0.0) -> list[Constraint]:
    """Read one constraint or several. A bare function gets the bounds that are given here."""
    return [] if given is None else [_read(item, lower, upper) for item in as_list(given)]


def read_arguments(args: Any) -> Arguments:
    """A mapping gives keyword arguments, a list positional ones, and anything else just one."""
    if isinstance(args, Mapping):
        return dict(args)
    return [] if args is None else list(args) if isinstance(args, list | tuple) else [args]


def is_linear(function: Any) -> bool:
    return getattr(function, "func", None) is _linear


def _read(item: Any, lower: Any, upper: Any) -> Constraint:
    function, args, keeps = item, None, getattr(item, "keep_feasible", False)
    if isinstance(item, Mapping) and "type" in item:  # SciPy's, where `ineq` means fun(x) >= 0
        given = as_mapping(item, "a constraint", ("type", "fun", "jac", "args"))
        function, args = given.get("fun"), given.get("args")
        is_equality = as_choice(given["type"], "a constraint's type", ("eq", "ineq")) == "eq"
        lower, upper = 0.0, 0.0 if is_equality else inf
    elif isinstance(item, Mapping):
        keys = "function", "lower", "upper", "args", "keep_feasible"
        given = as_mapping(item, "a constraint", keys)
        function, args = given.get("function"), given.get("args")
        keeps = given.get("keep_feasible") or False
        if "lower" in given or "upper" in given:
            lower, upper = given.get("lower"), given.get("upper")
    elif hasattr(item, "lb") and hasattr(item, "ub"):  # nonlinear, linear, or `Bounds`
        lower, upper = item.lb, item.ub
        function = item.fun if hasattr(item, "fun") else partial(_linear, getattr(item, "A", None))
    if not (callable(function) or isinstance(function, str)):
        raise InputError(f"a constraint needs a function, and {brief(item)} gives none")
    lows, highs = _read_bounds(lower, -inf), _read_bounds(upper, inf)
    if len(lows) != len(highs) and 1 not in (len(lows), len(highs)):
        raise InputError(f"a constraint has {len(lows)} lower bounds and {len(highs)} upper ones")
    if np.greater(lows, highs).any():
        raise InputError(f"a constraint has its lower bound {lower} above its upper, {upper}")
    kept = tuple(as_switch(each, "keep_feasible") for each in as_list(keeps))
    if len({len(kept), len(lows), len(highs)} - {1}) > 1:
        raise InputError(f"keep_feasible has {len(kept)} items, which its bounds have not")
    return Constraint(function, lows, highs, read_arguments(args), kept if any(kept) else ())


def _read_bounds(given: Any, absent: float) -> tuple[float, ...]:
    return tuple(
        absent if item is None or item == absent else as_number(item, "a constraint's bound")
        for item in as_list(given) or [None]
    )


def _linear(matrix: Any, x: Any) -> Any:
    if matrix is not None and matrix.shape[1] != x.shape[-1]:
        raise InputError(
            f"a linear constraint has {matrix.shape[1]} columns for {x.shape[-1]} variables"
        )
    return x if matrix is None else (matrix @ x.T).T

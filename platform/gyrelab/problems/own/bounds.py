"""Read a user's bounds and integer variables."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf, isfinite
from typing import Any

import numpy as np

from gyrelab.base.arrays import Vector
from gyrelab.base.errors import InputError, brief
from gyrelab.base.values import as_count, as_list, as_number, as_switch

_TWO_LISTS = "If these are all lower bounds and then all upper ones, pair them: zip(lower, upper)"


def is_one_pair(bounds: Any) -> bool:
    """Say whether bounds are `[lower, upper]`, for any number of variables."""
    items = as_list(bounds)
    return len(items) == 2 and all(item is None or np.isscalar(item) for item in items)


def read_bounds(bounds: Any, dimension: int | None = None) -> tuple[Vector, Vector]:
    """Read pairs or SciPy's `Bounds`. A single pair is repeated `dimension` times."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    if isinstance(bounds, Iterator):  # such as zip(lower, upper)
        bounds = list(bounds)
    pairs = [bounds] if is_one_pair(bounds) else as_list(bounds)
    if not pairs or any(len(as_list(pair)) != 2 for pair in pairs):
        hint = f". {_TWO_LISTS}" if len(pairs) == 2 else ""
        raise InputError(
            f"bounds must be a [lower, upper] pair for each variable, not {brief(bounds)}{hint}"
        )
    table = np.array([_read_pair(pair, index) for index, pair in enumerate(pairs)])
    if dimension is not None and len(table) not in (1, dimension):
        raise InputError(f"there are bounds for {len(table)} variables, not for {dimension}")
    lower, upper = np.broadcast_to(table, (dimension or len(table), 2)).T
    return lower.copy(), upper.copy()


def bounds_warning(bounds: Any, lower: Vector, upper: Vector) -> str:
    """With two variables, `(lowers, uppers)`, as in `curve_fit`, has the shape of two pairs."""
    if (lower == upper).all():
        hint = f" {_TWO_LISTS}." if len(lower) == 2 else ""
        return f"every variable is fixed, since its two bounds are equal.{hint}"
    are_arrays = isinstance(bounds, tuple) and all(np.ndim(each) for each in bounds)
    is_pair_of_pairs = are_arrays and len(bounds) == 2 and tuple not in map(type, bounds)
    if is_pair_of_pairs and (np.less(*bounds)).all():
        ranges = " and ".join(f"[{a:g}, {b:g}]" for a, b in zip(lower, upper, strict=True))
        return f"the bounds are read as the ranges {ranges}. {_TWO_LISTS}."
    return ""


def read_integrality(integrality: Any, dimension: int) -> list[int]:
    """Give the positions of the integer variables, from one flag for all or one for each."""
    flags = [as_switch(item, "each item of integrality") for item in as_list(integrality)]
    if len(flags) not in (1, dimension):
        raise InputError(f"integrality has {len(flags)} items for {dimension} variables")
    return np.flatnonzero(np.broadcast_to(flags, dimension)).tolist()


def read_integers(integers: Any, dimension: int) -> list[int]:
    """Read the positions of the integer variables, counted from 0."""
    items = as_list(integers)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        return read_integrality(items, dimension)
    what = "a position in integers (counted from 0)"
    return sorted({as_count(item, what, 0, dimension - 1) for item in items})


def integer_steps(integers: Sequence[int], lower: Vector, upper: Vector) -> Vector | None:
    if not integers:
        return None
    steps = np.zeros(len(lower))
    steps[list(integers)] = 1
    for index in np.flatnonzero((steps > 0) & (np.ceil(lower) > upper)):
        raise InputError(
            f"variable {index} has no integer between its bounds {lower[index]:g} and "
            f"{upper[index]:g}"
        )
    return steps


def is_absent(bound: Any, infinity: float) -> bool:
    """Say whether a bound is None, as in SciPy, or the infinity of its own side."""
    try:
        return bound is None or float(bound) == infinity
    except (TypeError, ValueError, OverflowError):
        return False


def plain_bounds(bounds: Iterable[float]) -> list[float | None]:
    """JSON has no infinity."""
    return [bound if isfinite(bound) else None for bound in bounds]


def _read_pair(pair: Any, index: int) -> tuple[float, float]:
    which = f"bound of variable {index}"
    lower = -inf if is_absent(pair[0], -inf) else as_number(pair[0], f"the lower {which}")
    upper = inf if is_absent(pair[1], inf) else as_number(pair[1], f"the upper {which}")
    if lower > upper:
        raise InputError(f"variable {index} has its lower bound {lower} above its upper, {upper}")
    if upper - lower == inf and isfinite(lower) and isfinite(upper):
        raise InputError(f"the bounds of variable {index} are too far apart to compute with")
    return lower, upper

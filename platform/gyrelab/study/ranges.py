"""An axis of a sweep, given by its ends and its number of points."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gyrelab.base.errors import InputError
from gyrelab.base.limits import MAX_CELLS
from gyrelab.base.values import as_count, as_list, as_mapping, as_number, as_switch, normal_name

_KEYS = ("low", "high", "count", "log", "integer")


def as_axis(value: object) -> list[Any]:
    """Read a list, a single value, or a range: `{low: 1e-3, high: 1, count: 4, log: true}`."""
    keys = set(map(normal_name, value)) if isinstance(value, Mapping) else set()
    is_range = {"low", "high", "count"} <= keys <= set(_KEYS)
    return spaced_points(value) if is_range else as_list(value)


def spaced_points(given: object) -> list[float]:
    """Both ends are points. Those between are rounded, so that they are alike on any machine."""
    spec = as_mapping(given, "a range", _KEYS)
    low, high = (as_number(spec[end], f"{end} of a range") for end in ("low", "high"))
    count = as_count(spec["count"], "count of a range", 2, MAX_CELLS)
    log = as_switch(spec.get("log", False), "log")
    if log and min(low, high) <= 0:
        raise InputError("a logarithmic range needs both ends above 0")
    inner = (np.geomspace if log else np.linspace)(low, high, count)[1:-1]
    digits = 6 if log else 12
    points = [low, *(float(f"{point:.{digits}g}") for point in inner), high]
    if as_switch(spec.get("integer", False), "integer"):
        points = [float(round(point)) for point in points]
    are_whole = all(point.is_integer() and abs(point) < 1e15 for point in points)
    return list(dict.fromkeys(map(int, points) if are_whole else points))

"""What NumPy runs fast on this processor. Only the choice of a tangent changes any rounding."""

from functools import cache
from math import prod

import numpy as np
from numpy.lib.introspect import opt_func_info

from gyrelab.base.arrays import Points

# With AVX-512, NumPy's tangent is ten times as fast as its sine. Without, it is a little slower.
VECTOR_TANGENT = any(
    "AVX512" in loop["current"] or "V4" in loop["current"]
    for loop in opt_func_info("^tan$", "float64").get("tan", {}).values()
)

# An operand that is an array saves the conversion of a float: a third of a call at d = 30.
ZERO, HALF, ONE, TWO = (np.broadcast_to(number, ()) for number in (0.0, 0.5, 1.0, 2.0))

_CACHE_LINE = 64  # bytes
_WORTH_ALIGNING = 4096  # numbers
_SHORTEST_UNBUFFERED_ROW = 200


def workspace(*shape: int) -> Points:
    """Give an empty array that starts at a cache line, so no vector load straddles two."""
    size = prod(shape)
    if size < _WORTH_ALIGNING:
        return np.empty(shape)
    block = np.empty(size + _CACHE_LINE // 8)
    first = -block.ctypes.data % _CACHE_LINE // 8
    return block[first : first + size].reshape(shape)


def aligned(points: Points) -> Points:
    """Copy points into a workspace."""
    copy = workspace(*points.shape)
    copy[:] = points
    return copy


def broadcast_by_rows(dimension: int) -> None:
    """Stop NumPy from copying long broadcast rows into a buffer, until its `errstate` ends.

    It copies when several rows fit the buffer, which triples the time of `points * row`.
    """
    if _SHORTEST_UNBUFFERED_ROW <= dimension < np.getbufsize():
        np.setbufsize(dimension + -dimension % 16)  # it takes only multiples of 16


@cache
def keep_freed_memory() -> None:
    """Stop glibc from returning the pages of each large temporary, only to fault them in again.

    It keeps blocks up to the size of the largest that was freed, if that is under 32 MiB.
    """
    np.empty(3_000_000)

"""The rotation of the first spiral optimization: the same angle in every plane of two axes."""

from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import combinations, product
from math import cos, sin

import numpy as np

from gyrelab.base.arrays import Points

_BLOCK = 32


@lru_cache(maxsize=1)  # the seeds of a cell share it
def composite_rotation(dimension: int, angle: float) -> Points:
    """Multiply, over i = 1..d−1 and within it j = 1..i, the rotations of axes (d−i, d+1−j).

    A vector meets them in the order (1, 2), (1, 3), …, (d−1, d). Rotations that share no axis
    commute, so they are grouped by blocks of axes: one small matrix then serves for every pair
    of blocks, where d = 5000 would otherwise take 12 million steps in Python.
    """

    @cache
    def within(size: int) -> Points:
        return _compose(size, combinations(range(size), 2), angle)

    @cache
    def between(size: int) -> Points:
        axes = range(_BLOCK + size)
        return _compose(len(axes), product(axes[:_BLOCK], axes[_BLOCK:]), angle)

    matrix = np.eye(dimension)
    blocks = [matrix[first : first + _BLOCK] for first in range(0, dimension, _BLOCK)]
    for number, block in enumerate(blocks, 1):
        block[:] = within(len(block)) @ block
        for later in blocks[number:]:
            rotated = between(len(later)) @ np.concatenate((block, later))
            rotated[np.abs(rotated) < 1e-100] = 0  # subnormal entries would slow every product
            block[:], later[:] = rotated[:_BLOCK], rotated[_BLOCK:]
    matrix.flags.writeable = False
    return matrix


def _compose(size: int, planes: Iterable[tuple[int, int]], angle: float) -> Points:
    matrix, c, s = np.eye(size), cos(angle), sin(angle)
    for a, b in planes:
        matrix[a], matrix[b] = c * matrix[a] - s * matrix[b], s * matrix[a] + c * matrix[b]
    return matrix

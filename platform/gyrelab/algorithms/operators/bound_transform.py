"""Map all of space into a box smoothly, so that a search needs no other handling of bounds."""

import numpy as np

from gyrelab.base.arrays import Points, Vector

_MARGIN = 0.025  # how far to each side of a bound the fold is rounded, where a width is about 1


class BoundTransform:
    """Unchanged well inside, a parabola near a bound, and mirrored beyond (as in `cma`)."""

    def __init__(self, lower: Vector, upper: Vector):
        self._lower, self._upper = lower, upper
        self._floor, self._ceiling = lower + _MARGIN, upper - _MARGIN
        self._low_edge, self._high_edge = lower - _MARGIN, upper + _MARGIN

    def __call__(self, samples: Points) -> Points:
        """Fold in place."""
        places = ((samples < self._floor) | (samples > self._ceiling)).ravel().nonzero()[0]
        if len(places):
            columns, x = places % samples.shape[1], samples.take(places)
            low, high = self._low_edge[columns], self._high_edge[columns]
            is_low = x - low < high - x
            depth = np.abs(np.where(is_low, x - low, high - x))  # from the nearer edge
            width = high - low
            if (depth > width / 2).any():
                depth %= 2 * width
                depth = np.minimum(depth, 2 * width - depth)
                is_low ^= depth > width / 2
                depth = np.minimum(depth, width - depth)
            depth = np.where(depth < 2 * _MARGIN, depth**2 / (4 * _MARGIN), depth - _MARGIN)
            samples.put(
                places, np.where(is_low, self._lower[columns] + depth, self._upper[columns] - depth)
            )
        return samples

    def inverse(self, point: Vector) -> Vector:
        def depth(gap: Vector) -> Vector:
            return np.sqrt(4 * _MARGIN * gap.clip(0, _MARGIN))

        low = np.where(point < self._floor, self._low_edge + depth(point - self._lower), point)
        return np.where(point > self._ceiling, self._high_edge - depth(self._upper - point), low)

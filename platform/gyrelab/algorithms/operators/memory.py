"""What a population remembers: each member's best point, and the best of all."""

import numpy as np

from gyrelab.base.arrays import Points, Values, Vector


class Best:
    """The best point so far. Until a finite value is seen, it is the first point offered."""

    __slots__ = ("point", "value")

    def __init__(self, points: Points, values: Values):
        index = values.argmin()
        self.point: Vector = points[index].copy()
        self.value: float = values.item(index)

    def update(self, points: Points, values: Values) -> bool:
        """Take the best of a batch if it is strictly better, and say whether it was."""
        index = values.argmin()
        value = values.item(index)
        if value < self.value:
            self.point, self.value = points[index].copy(), value
            return True
        return False


def keep_better(kept: Points, kept_values: Values, points: Points, values: Values) -> None:
    """Replace, in place, each kept row whose new point is strictly better."""
    rows = (values < kept_values).nonzero()[0]
    if len(rows):
        kept[rows] = points.take(rows, 0)
        np.minimum(kept_values, values, out=kept_values)

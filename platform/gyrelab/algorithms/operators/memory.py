"""What a population remembers: each member's best point, and the best one or few of all."""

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


class Elite:
    """`points` and `values` are the best `count` so far, best first. In a tie the older wins.

    Until enough finite values are seen, copies of the first points fill the places.
    """

    def __init__(self, points: Points, count: int):
        self.points, self.values = points[:count].copy(), np.full(count, np.inf)

    def update(self, points: Points, values: Values) -> None:
        if values.item(values.argmin()) < self.values.item(-1):
            pool, pool_values = (
                np.concatenate([self.points, points]),
                np.concatenate([self.values, values]),
            )
            winners = pool_values.argsort(kind="stable")[: len(self.values)]
            self.points, self.values = pool.take(winners, 0), pool_values.take(winners)

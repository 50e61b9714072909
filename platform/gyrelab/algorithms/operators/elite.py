"""The few best points that a population has ever held."""

import numpy as np

from gyrelab.base.arrays import Points, Values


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

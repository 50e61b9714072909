"""A population together with the few best points that it has ever held."""

import numpy as np

from gyrelab.base.arrays import Points, Values
from gyrelab.base.processor import workspace


class Elite:
    """`points` and `values` are the best `count` so far, best first. In a tie the older wins.

    Move `members` in place: they share one array with `points`, so ranking copies only winners.
    Until enough finite values are seen, copies of the first members fill the places.
    """

    def __init__(self, members: Points, count: int):
        self._pool = workspace(count + len(members), members.shape[1])
        np.concatenate([members[:count], members], out=self._pool)
        self._pool_values = np.full(len(self._pool), np.inf)
        self._count = count
        self.points, self.members = self._pool[:count], self._pool[count:]
        self.values, self._member_values = self._pool_values[:count], self._pool_values[count:]

    def update(self, values: Values) -> None:
        """Take the values of `members`."""
        if values.item(values.argmin()) < self.values.item(-1):
            self._member_values[:] = values
            winners = self._pool_values.argsort(kind="stable")[: self._count]
            self.points[:] = self._pool.take(winners, 0)
            self.values[:] = self._pool_values.take(winners)

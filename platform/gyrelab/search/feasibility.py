"""Fold a value and a violation into the one number that an algorithm sees."""

from math import inf, log

import numpy as np
from numpy.typing import NDArray

from gyrelab.base.arrays import Values

# Revision 2 differs from 1 only for huge values, tiny violations, and constraints that read what
# the objective left behind. Each constrained trial records its own, so that only those run again.
CONSTRAINTS_REVISION = 2

HUGE = 5e99  # feasible values above it are squeezed into 5e99 to 7e99
TINY = 1e-9  # violations below it can be spread over 7.5e99 to 1e100
_INFEASIBLE = 1e100
_SUDDEN = 1e-6


class Feasibility:
    """Feasible points keep their order, and infeasible ones lie above them in order of violation.

    No reply depends on the other points, so a comparison that an algorithm remembers stays true.
    """

    def __init__(self, revision: int = CONSTRAINTS_REVISION):
        self._knows_units = revision > 1
        self._has_small_units = False
        self._least = inf  # of the violations above 0

    def replies(self, values: Values, violation: Values, feasible: NDArray[np.bool_]) -> Values:
        capped = np.where(values < inf, np.minimum(values, HUGE), inf)
        replies = np.where(feasible, capped, _INFEASIBLE * (1 + np.log1p(violation)))
        if not self._knows_units:
            return replies
        if values.max() > HUGE:
            huge = feasible & (values > HUGE)
            replies[huge] = HUGE * (1 + np.log(values[huge] / HUGE) / 1200)
        if (least := np.where(feasible, inf, violation).min()) < self._least:
            # A search that closes in on a limit gets there by degrees, and ends in rounding noise.
            self._has_small_units |= least < min(TINY, _SUDDEN * self._least)
            self._least = least
        if self._has_small_units:
            tiny = (violation > 0) & (violation < TINY)
            replies[tiny] = _INFEASIBLE * (1 + (np.log(violation[tiny]) - log(TINY)) / 3000)
        return replies

"""The operators that the kinds of differential evolution share."""

from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from gyrelab.base.arrays import Points, Values

Indices: TypeAlias = NDArray[np.intp]


def skip_taken(picks: Indices, *taken: Indices) -> Indices:
    """Turn picks among m − k into picks among m that avoid k distinct indices, in place."""
    ascending: list[Indices] = []
    for index in taken:  # an insertion sort, element by element
        for place, earlier in enumerate(ascending):
            ascending[place], index = np.minimum(earlier, index), np.maximum(earlier, index)
        ascending.append(index)
    for index in ascending:
        picks += picks >= index
    return picks


def crossover_mask(
    shape: tuple[int, ...], rate: float | Points, forced: Indices, rng: Generator
) -> NDArray[np.bool_]:
    """Mark each coordinate with chance `rate`, and in each row the coordinate `forced`."""
    mask = rng.random(shape, dtype=np.float32) < np.float32(rate)
    mask.put(np.arange(0, mask.size, shape[-1]) + forced.ravel(), True)
    return mask


def keep_no_worse(parents: Points, values: Values, trials: Points, trial_values: Values) -> None:
    """Replace parents in place. Ties go to the trial, so a population can cross a plateau."""
    rows = (trial_values <= values).nonzero()[0]
    parents[rows] = trials.take(rows, 0)
    np.minimum(values, trial_values, out=values)

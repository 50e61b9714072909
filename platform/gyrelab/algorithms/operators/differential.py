"""The operators that the kinds of differential evolution share."""

from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from gyrelab.algorithms.box import Box
from gyrelab.base.arrays import Points, Values

Indices: TypeAlias = NDArray[np.intp]


def pick(uniform: Values, count: int | Indices) -> Indices:
    """Turn draws from [0, 1) into picks among `count`."""
    return (uniform * count).astype(np.intp)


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


def halfway_inside(trials: Points, parents: Points, box: Box) -> Points:
    """Put each coordinate that is outside halfway between its parent and the bound."""
    if not box.contains(trials):
        places = ((trials < box.low) | (trials > box.high)).ravel().nonzero()[0]
        bounds = box.clip(trials).take(places)
        trials.put(places, bounds + (parents.take(places) - bounds) / 2)
    return trials


def lehmer_mean(numbers: Values, gains: Values, otherwise: float) -> float:
    """Give Σ w·z² / Σ w·z, with the gains for weights, or `otherwise` if that is 0 / 0."""
    weights = np.minimum(gains, 1e308)  # infinite where the parent's value was
    weights /= weights.max() or 1.0
    total = weights.dot(numbers)
    return float((weights * numbers).dot(numbers) / total) if total else otherwise

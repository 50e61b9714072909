"""The terms that several swarms' update rules share."""

from math import gamma, pi, sin

import numpy as np
from numpy.random import Generator

from gyrelab.base.arrays import Points, Vector
from gyrelab.base.processor import VECTOR_TANGENT, workspace

_BETA = 1.5
_SIGMA = (
    gamma(1 + _BETA) * sin(pi * _BETA / 2) / gamma((1 + _BETA) / 2) / _BETA / 2 ** ((_BETA - 1) / 2)
) ** (1 / _BETA)


class Attraction:
    """c1·r1·(p − x) + c2·r2·(g − x), with r1 and r2 uniform for each coordinate.

    It works in arrays of its own, and the next call overwrites the result. Written with
    temporaries, it makes a trial of PSO take a fifth longer.
    """

    def __init__(self, shape: tuple[int, ...], c1: float, c2: float, rng: Generator):
        self._draws, self._gap, self._rng = workspace(2, *shape), workspace(*shape), rng
        self._r1, self._r2 = self._draws
        self._c1, self._c2, self._are_equal = np.asarray(c1), np.asarray(c2), c1 == c2

    def __call__(self, x: Points, p: Points, g: Vector) -> Points:
        cognitive, social, gap = self._r1, self._r2, self._gap
        self._rng.random(out=self._draws)
        cognitive *= np.subtract(p, x, gap)
        gap[:] = g  # to copy the row and subtract beats a broadcast subtraction
        gap -= x
        social *= gap
        if not self._are_equal:
            return self._c1 * cognitive + self._c2 * social
        cognitive += social  # rounds otherwise than the line above, so it is part of the revision
        cognitive *= self._c1
        return cognitive


def levy_steps(count: int, dimension: int, scale: float, rng: Generator) -> Points:
    """Mantegna's method: scale·σ·u/|v|^(1/β), with u and v standard normal, all u drawn first."""
    normals = rng.standard_normal((2, count, dimension))
    steps, divisors = normals[0], normals[1]
    divisors *= divisors
    divisors += 1e-300  # a draw can be exactly zero
    steps /= np.cbrt(divisors, divisors)
    steps *= scale * _SIGMA
    return steps


def cos_2pi(t: Points) -> Points:
    """Give cos 2πt. Where NumPy vectorises the tangent, that is faster than its cosine."""
    if not VECTOR_TANGENT:
        return np.cos(2 * np.pi * t)
    return 2 / (1 + np.tan(np.pi * t) ** 2) - 1

"""The terms that several swarms' update rules share."""

from math import gamma, pi, sin

import numpy as np
from numpy.random import Generator

from gyrelab.base.arrays import Points, Vector
from gyrelab.base.processor import VECTOR_TANGENT

_BETA = 1.5
_SIGMA = (
    gamma(1 + _BETA) * sin(pi * _BETA / 2) / gamma((1 + _BETA) / 2) / _BETA / 2 ** ((_BETA - 1) / 2)
) ** (1 / _BETA)


def attraction(x: Points, p: Points, g: Vector, c1: float, c2: float, rng: Generator) -> Points:
    """Give c1·r1·(p − x) + c2·r2·(g − x), with r1 and r2 uniform for each coordinate."""
    r1, r2 = rng.random(x.shape), rng.random(x.shape)
    if c1 == c2:  # rounds otherwise than the line below, so it is part of the revision
        return c1 * (r1 * (p - x) + r2 * (g - x))
    return c1 * (r1 * (p - x)) + c2 * (r2 * (g - x))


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

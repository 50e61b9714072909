"""Heavy-tailed steps by Mantegna's method, for the exponent β = 1.5."""

from math import gamma, pi, sin

import numpy as np
from numpy.random import Generator

from gyrelab.base.arrays import Points

_BETA = 1.5
_SIGMA = (
    gamma(1 + _BETA) * sin(pi * _BETA / 2) / gamma((1 + _BETA) / 2) / _BETA / 2 ** ((_BETA - 1) / 2)
) ** (1 / _BETA)


def levy_steps(count: int, dimension: int, scale: float, rng: Generator) -> Points:
    """Draw scale·σ·u/|v|^(1/β), with u and v standard normal: all the u first, then the v."""
    normals = rng.standard_normal((2, count, dimension))
    steps, divisors = normals[0], normals[1]
    divisors *= divisors
    divisors += 1e-300  # a draw can be exactly zero
    steps /= np.cbrt(divisors, divisors)
    steps *= scale * _SIGMA
    return steps

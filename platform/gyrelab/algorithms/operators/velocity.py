"""The velocity rule that particle swarms share."""

from numpy.random import Generator

from gyrelab.base.arrays import Points, Vector


def attraction(x: Points, p: Points, g: Vector, c1: float, c2: float, rng: Generator) -> Points:
    """Give c1·r1·(p − x) + c2·r2·(g − x), with r1 and r2 uniform for each coordinate."""
    r1, r2 = rng.random(x.shape), rng.random(x.shape)
    if c1 == c2:  # rounds otherwise than the line below, so it is part of the revision
        return c1 * (r1 * (p - x) + r2 * (g - x))
    return c1 * (r1 * (p - x)) + c2 * (r2 * (g - x))

"""Functions of any dimension that are unimodal, or nearly so."""

from functools import lru_cache

import numpy as np

from gyrelab.base.arrays import Points, Values, Vector
from gyrelab.problems.formulas.kernels import constant, dot, following, ranks, total

_SHORT = 64  # so few factors cannot overflow in a box, and so low powers seldom underflow
_TINY = np.finfo(float).tiny


def sphere(x: Points) -> Values:
    """Σ x²"""
    return dot(x, x)


def offset_sphere(x: Points) -> Values:
    """Σ (x + 0.5)²"""
    return sphere(x + 0.5)


def step(x: Points) -> Values:
    """Σ floor(x + 0.5)²"""
    levels = x + 0.5
    return sphere(np.floor(levels, out=levels))


def sum_squares(x: Points) -> Values:
    """Σ i·x²"""
    return dot(x * x, ranks(x.shape[1]))


def elliptic(x: Points) -> Values:
    """Σ (10⁶)^((i − 1)/(d − 1))·x²"""
    return dot(x * x, _elliptic_weights(x.shape[1]))


def quartic(x: Points) -> Values:
    """Σ i·x⁴"""
    powers = x * x
    powers *= powers
    return dot(powers, ranks(x.shape[1]))


def sum_powers(x: Points) -> Values:
    """Σ |x|^(i + 1)"""
    sizes = np.abs(x)
    exponents, least = _power_terms(x.shape[1])
    if x.shape[1] <= _SHORT:
        return total(np.power(sizes, exponents, out=sizes))
    # Powers that underflow take a slow path, and at high d most do: raise 1 in their place.
    counted = sizes >= least
    np.maximum(sizes, ~counted, out=sizes)
    powers = np.power(sizes, exponents, out=sizes)
    powers *= counted
    return total(powers)


def schwefel_1_2(x: Points) -> Values:
    """Σ_i (x_1 + … + x_i)²"""
    return sphere(np.add.accumulate(x, axis=1))


def schwefel_2_21(x: Points) -> Values:
    """max |x|"""
    return np.maximum.reduce(np.abs(x), axis=1)


def schwefel_2_22(x: Points) -> Values:
    """Σ |x| + Π |x|"""
    sizes = np.abs(x)
    if x.shape[1] <= _SHORT:
        return total(sizes) + np.multiply.reduce(sizes, axis=1)
    # A running product can overflow on its way to a small result, and then gives NaN at a zero.
    blocks = np.multiply.reduceat(sizes, np.arange(0, x.shape[1], _SHORT), axis=1)
    with np.errstate(divide="ignore"):
        logs = total(np.log(blocks))
        if np.count_nonzero(blocks < _TINY) and blocks.max() > 1.0:  # large may outweigh tiny
            rows = (blocks.min(axis=1) < _TINY) & (blocks.max(axis=1) > 1.0)
            logs[rows] = total(np.log(sizes[rows]))
    return total(sizes) + np.exp(logs)


def zakharov(x: Points) -> Values:
    """Σ x² + s² + s⁴, with s = Σ i·x/2"""
    squared = np.square(0.5 * dot(x, ranks(x.shape[1])))
    return dot(x, x) + squared * (1.0 + squared)


def rosenbrock(x: Points) -> Values:
    """Σ_{i<d} 100(x_{i+1} − x_i²)² + (x_i − 1)²"""
    terms = x * x
    terms -= following(x)
    valley = sphere(terms[:, :-1])
    return 100.0 * valley + sphere(np.subtract(x, 1.0, out=terms)[:, :-1])


def dixon_price(x: Points) -> Values:
    """(x_1 − 1)² + Σ_{i≥2} i(2x_i² − x_{i−1})²"""
    terms = following(x)
    terms *= terms
    terms += terms
    terms -= x
    terms *= terms
    return np.square(x[:, 0] - 1.0) + dot(terms[:, :-1], ranks(x.shape[1])[1:])


def dixon_price_minimizer(dimension: int) -> Vector:
    """2^(−(2^i − 2)/2^i), in a form that does not overflow."""
    return np.exp2(np.exp2(np.maximum(1.0 - ranks(dimension), -100.0)) - 1.0)


def powell(x: Points) -> Values:
    """Σ over blocks (a, b, c, e) of (a + 10b)² + 5(c − e)² + (b − 2c)⁴ + 10(a − e)⁴"""
    a, b, c, e = x[:, 0::4], x[:, 1::4], x[:, 2::4], x[:, 3::4]
    return (
        sphere(a + 10.0 * b)
        + 5.0 * sphere(c - e)
        + sphere(np.square(b - 2.0 * c))
        + 10.0 * sphere(np.square(a - e))
    )


@lru_cache(maxsize=8)
def _elliptic_weights(dimension: int) -> Vector:
    return constant(np.logspace(0, 6, dimension))


@lru_cache(maxsize=8)
def _power_terms(dimension: int) -> tuple[Vector, Vector]:
    """The exponents, and for each the least size whose power is a normal number."""
    exponents = ranks(dimension) + 1.0
    return constant(exponents), constant(_TINY ** (1.0 / exponents))

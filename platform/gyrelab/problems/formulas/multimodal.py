"""Functions of any dimension that have many local minima.

Ripples are computed as 1 − cos 2y = 2 sin² y, which is faster and loses no digits near 0.
"""

from functools import lru_cache
from math import e, pi

import numpy as np

from gyrelab.base.arrays import Points, Values, Vector
from gyrelab.problems.formulas.kernels import (
    constant,
    cosine_of_double,
    dot,
    following,
    ranks,
    sin_squared,
    sine,
    total,
)


def rastrigin(x: Points) -> Values:
    """Σ x² − 10 cos 2πx + 10"""
    return _as_published(dot(x, x) + 20.0 * total(sin_squared(pi * x)), 10.0)


def cosine_mixture(x: Points) -> Values:
    """Σ x² − 0.1 cos 5πx + 0.1"""
    return _as_published(dot(x, x) + 0.2 * total(sin_squared(2.5 * pi * x)), 0.1)


def ackley(x: Points) -> Values:
    """20 − 20 exp(−0.2 √mean(x²)) + e − exp(mean(cos 2πx))"""
    dimension = x.shape[1]
    funnel = np.expm1(np.sqrt(dot(x, x)) * (-0.2 / dimension**0.5))
    ripples = np.expm1(total(sin_squared(pi * x)) * (-2.0 / dimension))
    return _as_published(-20.0 * funnel - e * ripples, 20.0)


def griewank(x: Points) -> Values:
    """Σ x²/4000 − Π cos(x/√i) + 1"""
    cosines = cosine_of_double(x * _griewank_half_rates(x.shape[1]))
    return dot(x, x) / 4000.0 - np.multiply.reduce(cosines, axis=1) + 1.0


def schwefel(x: Points) -> Values:
    """−Σ x sin √|x|"""
    sizes = np.abs(x)
    return 0.0 - dot(x, sine(np.sqrt(sizes, out=sizes)))


def alpine(x: Points) -> Values:
    """Σ |x sin x + 0.1x|"""
    terms = sine(x.copy())
    terms += 0.1
    terms *= x
    return total(np.abs(terms, out=terms))


def levy_variant(x: Points) -> Values:
    """Σ_{i<d} [(x_i − 1)²(1 + sin² 3πx_{i+1}) + sin² 3πx_1 + |x_d − 1|(1 + sin² 3πx_d)]"""
    offsets = x - 1.0
    ripples = sin_squared(3.0 * pi * offsets)
    ends = ripples[:, 0] + np.abs(offsets[:, -1]) * (1.0 + ripples[:, -1])
    offsets *= offsets
    ripples += 1.0
    return dot(offsets[:, :-1], ripples[:, 1:]) + (x.shape[1] - 1) * ends


def levy_montalvo(x: Points) -> Values:
    """0.1[sin² 3πx_1 + Σ_{i<d} (x_i − 1)²(1 + sin² 3πx_{i+1}) + (x_d − 1)²(1 + sin² 2πx_d)]"""
    offsets = x - 1.0
    angles = following(offsets)
    angles[:, -1] = offsets[:, -1] * (2.0 / 3.0)
    angles *= 3.0 * pi
    ripples = sin_squared(angles)
    ripples += 1.0
    first = np.square(np.sin(3.0 * pi * offsets[:, 0]))
    offsets *= offsets
    return 0.1 * (first + dot(offsets, ripples))


def penalized_1(x: Points) -> Values:
    """(π/d)[10 sin² πy_1 + Σ_{i<d} (y_i − 1)²(1 + 10 sin² πy_{i+1}) + (y_d − 1)²] + Σ u(x, 10)"""
    offsets = x + 1.0  # 4(y − 1)
    ripples = sin_squared(0.25 * pi * offsets)
    offsets *= offsets
    rough = ripples[:, 0] + dot(offsets[:, :-1], ripples[:, 1:]) / 16.0
    return (10.0 * rough + total(offsets) / 16.0) * (pi / x.shape[1]) + _penalty(x, 10.0)


def penalized_2(x: Points) -> Values:
    """levy_montalvo + Σ u(x, 5)"""
    return levy_montalvo(x) + _penalty(x, 5.0)


def pathological(x: Points) -> Values:
    """Σ_{i<d} 0.5 + (sin² √(100x_i² + x_{i+1}²) − 0.5)/(1 + 0.001(x_i − x_{i+1})⁴)"""
    after = following(x)
    radii = x * x
    radii *= 100.0
    radii += after * after
    terms = sin_squared(np.sqrt(radii, out=radii))
    terms -= 0.5
    damping = np.subtract(x, after, out=after)
    damping *= damping
    damping *= damping
    damping *= 0.001
    damping += 1.0
    terms /= damping
    terms += 0.5
    return total(terms[:, :-1])


def stretched_v_sine(x: Points) -> Values:
    """Σ_{i<d} (x_i² + 2x_{i+1}²)^0.25 · (sin²(50(x_i² + x_{i+1}²)^0.1) + 1)"""
    pairs = x * x
    heights = following(pairs)
    pairs += heights
    heights += pairs
    np.sqrt(np.sqrt(heights, out=heights), out=heights)
    angles = np.power(pairs, 0.1, out=pairs)
    angles *= 50.0
    ripples = sin_squared(angles)
    ripples += 1.0
    return dot(heights[:, :-1], ripples[:, :-1])


def easom(x: Points) -> Values:
    """(−1)^(d+1) Π cos x · exp(−Σ (x − π)²)"""
    offsets = x - pi
    heights = np.exp(-dot(offsets, offsets))
    if not np.count_nonzero(heights):  # nearly all of the box is a plateau of exactly 0
        return heights
    offsets *= 0.5
    return 0.0 - heights * np.multiply.reduce(cosine_of_double(offsets), axis=1)


def salomon(x: Points) -> Values:
    """1 − cos 2πr + 0.1r, with r = ‖x‖"""
    radii = np.sqrt(dot(x, x))
    return 1.0 - np.cos(2.0 * pi * radii) + 0.1 * radii


def schaffer(x: Points) -> Values:
    """0.5 + (sin² r − 0.5)/(1 + 0.001r²)², with r = ‖x‖"""
    squares = dot(x, x)
    return 0.5 + (np.square(np.sin(np.sqrt(squares))) - 0.5) / np.square(1.0 + 0.001 * squares)


def _penalty(x: Points, free: float) -> Values:
    """Σ u(x, a), with u = 100·max(|x| − a, 0)⁴"""
    excess = x.clip(-free, free)
    excess -= x
    excess *= excess
    return 100.0 * dot(excess, excess)


def _as_published(values: Values, cancelled: float) -> Values:
    """Round as the printed formula does, in which a constant cancels at the optimum.

    Papers report exactly 0 for points within rounding of the optimum. So must we, or two searches
    that tie there would be ranked by digits that no other implementation has.
    """
    return values + cancelled - cancelled


@lru_cache(maxsize=8)
def _griewank_half_rates(dimension: int) -> Vector:
    return constant(0.5 / np.sqrt(ranks(dimension)))

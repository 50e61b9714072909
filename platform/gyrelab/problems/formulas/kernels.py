"""Array steps that the formulas share.

At d = 30 the number of NumPy calls decides a formula's time, and at d = 1000 its temporaries and
its sines do. A row's result never depends on the other rows or on the number of BLAS threads.
"""

from functools import lru_cache

import numpy as np

from gyrelab.base.arrays import Points, Values, Vector
from gyrelab.base.processor import HALF, ONE, TWO, VECTOR_TANGENT

# OpenBLAS splits a dot product of over 10,000 terms among threads, which changes its rounding.
_LONGEST_BLAS_DOT = 8192


def dot(rows: Points, other: Points | Vector) -> Values:
    """Σ_j rows_j · other_j, for each row."""
    if rows.shape[-1] <= _LONGEST_BLAS_DOT:
        return np.vecdot(rows, other)
    return np.einsum("...j,...j->...", rows, other)


def total(rows: Points) -> Values:
    """Σ_j rows_j, for each row."""
    return dot(rows, _ones(rows.shape[1]))


def sin_squared(angles: Points) -> Points:
    """Overwrite angles with sin² of them, by sin² y = t²/(1 + t²) with t = tan y."""
    if VECTOR_TANGENT:
        squares = np.square(np.tan(angles, out=angles), out=angles)
        squares /= squares + ONE
        return squares
    return np.square(np.sin(angles, out=angles), out=angles)


def sine(angles: Points) -> Points:
    """Overwrite angles with their sines, by sin y = 2t/(1 + t²) with t = tan(y/2)."""
    if not VECTOR_TANGENT:
        return np.sin(angles, out=angles)
    angles *= HALF
    tangents = np.tan(angles, out=angles)
    divisors = tangents * tangents
    divisors += ONE
    tangents += tangents
    tangents /= divisors
    return tangents


def cosine_of_double(halves: Points) -> Points:
    """Overwrite half angles y with cos 2y = 2/(1 + t²) − 1, t = tan y."""
    if not VECTOR_TANGENT:
        halves += halves
        return np.cos(halves, out=halves)
    squares = np.square(np.tan(halves, out=halves), out=halves)
    squares += ONE
    cosines = np.divide(TWO, squares, out=squares)
    cosines -= ONE
    return cosines


def following(x: Points) -> Points:
    """A new array that has x_{i+1} in column i. Its last column is filler, to be left out.

    Arithmetic on whole arrays is three times as fast as on slices that lack a column.
    """
    result = np.empty(x.shape)
    result[:, :-1] = x[:, 1:]
    result[:, -1] = 0.0
    return result


def constant(values: Vector) -> Vector:
    """Protect an array that is cached or shared."""
    values.flags.writeable = False
    return values


@lru_cache(maxsize=8)
def ranks(dimension: int) -> Vector:
    """1, 2, …, d."""
    return constant(np.arange(1.0, dimension + 1))


@lru_cache(maxsize=8)
def _ones(dimension: int) -> Vector:
    return constant(np.ones(dimension))

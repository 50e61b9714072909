"""Random orthogonal maps whose results are the same bits at any number of threads."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from gyrelab.base.arrays import Points
from gyrelab.problems.formulas.kernels import dot

# BLAS keeps a product of a vector and a matrix of this order on one thread.
LARGEST_DENSE = 64

Rotation = Callable[[Points], Points]  # may overwrite its argument


def random_rotation(dimension: int, rng: Generator) -> Rotation:
    return _dense(dimension, rng) if dimension <= LARGEST_DENSE else _structured(dimension, rng)


def _dense(dimension: int, rng: Generator) -> Rotation:
    """Draw uniformly among all orthogonal matrices, by Gram-Schmidt on Gaussian rows."""
    matrix = rng.standard_normal((dimension, dimension))
    for index, row in enumerate(matrix):
        done = matrix[:index]
        for _ in range(2):  # the second pass removes what rounding left of the first
            row -= dot(done.T, dot(done, row))
        row /= np.sqrt(dot(row, row))

    def rotate(points: Points) -> Points:
        # A product for each row: one for the whole batch rounds a row by its place in the batch.
        return (points[:, None, :] @ matrix)[:, 0]

    return rotate


def _structured(dimension: int, rng: Generator) -> Rotation:
    """Mix all coordinates in O(d log d), by two rounds of random phases and a Fourier transform.

    Pairs of coordinates are read as complex numbers, on which both steps are unitary. The
    transform is fast only at lengths with small factors, so where d is not twice such a length,
    three rounds cover the first coordinates, the last, and the first again, with a shuffle before
    the second.
    """
    pairs = _fast_length(dimension // 2)
    first, last = slice(2 * pairs), slice(-2 * pairs, None)
    windows = (first, first) if 2 * pairs == dimension else (first, last, first)
    phases = np.exp(2j * np.pi * rng.random((len(windows), pairs)))
    order = rng.permutation(dimension)

    def rotate(points: Points) -> Points:
        points = np.ascontiguousarray(points)
        for index, window in enumerate(windows):
            if index == 1:
                points = points.take(order, axis=1)
            numbers = points[:, window].view(complex)
            numbers *= phases[index]
            np.fft.fft(numbers, norm="ortho", out=numbers)
        return points

    return rotate


def _fast_length(most: int) -> int:
    """The largest length up to `most` with no prime factor above 5."""
    return next(length for length in range(most, 0, -1) if 30**20 % length == 0)

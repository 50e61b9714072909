"""The parts of CMA-ES. Equations are numbered as in Hansen's tutorial (arXiv:1604.00772, 2016)."""

from collections import deque
from dataclasses import dataclass
from math import exp, inf, log, sqrt
from statistics import median

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms.base import Algorithm
from gyrelab.algorithms.parameters import parameter
from gyrelab.base.arrays import EPSILON, Points, Values, Vector

MAX_COORDINATES = 2_000_000  # of one batch, 16 MB: memory must not grow with the budget
MAX_DEVIATION = 1 / 3  # of a width, as in `cma`: wider samples would mostly be mirrored back
_MAX_DOUBLINGS = 9  # on a plateau each run ends at once, and would double for ever
_MAX_CONDITION = 1e7  # of the factor, and so 1e14 of C, as in `cma`
_VALUE_TOLERANCE = 1e-13  # relative: some hundred roundings, below which ranks are noise
_MARGIN = 0.025  # of the parabola to each side of a bound, where a width is about 1


def default_population(dimension: int) -> int:
    return 4 + int(3 * log(max(dimension, 2)))  # Eq. 48


class StrategyParameters:
    """Weights and learning rates. That of the rank-μ update has the 1/4 of the `cma` package."""

    def __init__(self, n: int, population: int, diagonal: bool):
        raw = log((population + 1) / 2) - np.log(np.arange(1, population + 1))  # Eq. 49
        good, bad = raw[raw > 0], raw[raw < 0]
        self.mu_eff = mu_eff = float(good.sum() ** 2 / (good @ good))
        self.c_sigma = (mu_eff + 2) / (n + mu_eff + 3)  # Eq. 55, with the package's 3 for 5
        self.d_sigma = 1 + 2 * max(0, sqrt((mu_eff - 1) / (n + 1)) - 1) + self.c_sigma
        self.c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)  # Eq. 56
        faster = (n + 2) / 3 if diagonal else 1  # Ros and Hansen, 2008
        self.c_1 = faster * 2 / ((n + 1.3) ** 2 + mu_eff)  # Eq. 57
        c_mu = faster * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff)
        self.c_mu = min(1 - self.c_1, c_mu)  # Eq. 58
        alpha = min(
            1 + self.c_1 / self.c_mu,  # Eq. 50
            1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mu_eff + 2),  # Eq. 51
            (1 - self.c_1 - self.c_mu) / (n * self.c_mu),  # Eq. 52
        )
        self.positive = np.maximum(raw, 0) / good.sum()  # Eq. 53
        self.negative = n * alpha * np.minimum(raw, 0) / -bad.sum()  # with the n of Eq. 46
        self.total = 1 - float(alpha)
        self.chi = sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))  # E‖N(0, I)‖


class CmaState:
    """N(m, σ²C), where C = AAᵀ. A vector for `covariance` is the diagonal of a C that stays so.

    A is Cholesky's factor, a tenth as costly as the eigenvectors, and so the path of σ sums the
    draws z in place of C^(−1/2)·y (Krause, Arbonès and Igel, 2016).
    """

    def __init__(self, mean: Vector, sigma: float, covariance: Points, population: int):
        self.n, self.population, self.is_diagonal = len(mean), population, covariance.ndim == 1
        self.rates = rates = StrategyParameters(self.n, population, self.is_diagonal)
        self.mean, self.sigma, self.c = mean.copy(), sigma, covariance.copy()
        # The steps y, and p_c below them, so that one product gives both updates of C.
        self._steps = np.zeros((population + 1, self.n))
        self._weights = np.full(population + 1, rates.c_1)
        self._y, self.p_c, self.p_sigma = self._steps[:-1], self._steps[-1], np.zeros(self.n)
        self.generation = 0
        self.is_degenerate = False
        lag = 1 / (self.n * (rates.c_1 + rates.c_mu))  # in which C changes by a part in n
        self._lag = 1 if self.is_diagonal else max(1, int(lag))
        self._factor: Points = np.ones(self.n) if self.is_diagonal else np.eye(self.n)
        self._factorise()

    def sample(self, rng: Generator, injected: Vector | None = None) -> Points:
        """`injected` takes the place of a draw, cut to a likely length (Hansen, 2011)."""
        self._z = z = rng.standard_normal((self.population, self.n))  # Eq. 38
        if injected is not None:
            longest = sqrt(self.n) + 2 * self.n / (self.n + 2)
            z[0] = injected * longest / max(longest, float(np.linalg.norm(injected)))
        (np.multiply if self.is_diagonal else np.dot)(z, self._factor.T, out=self._y)  # Eq. 39
        x: Points = self.sigma * self._y
        x += self.mean  # Eq. 40
        return x

    def update(self, values: Values) -> None:
        r, n, z, y = self.rates, self.n, self._z, self._y
        ranks = values.argsort(kind="stable").argsort()
        w = r.positive[ranks]
        y_w = w.dot(y)  # Eq. 41
        self.mean += self.sigma * y_w  # Eq. 42

        self.generation += 1
        self.p_sigma *= 1 - r.c_sigma
        self.p_sigma += sqrt(r.c_sigma * (2 - r.c_sigma) * r.mu_eff) * w.dot(z)  # Eq. 43
        length = sqrt(self.p_sigma.dot(self.p_sigma))
        self.sigma *= exp(min(1, r.c_sigma / r.d_sigma * (length / r.chi - 1)))  # Eq. 44

        correction = sqrt(1 - (1 - r.c_sigma) ** (2 * self.generation))
        h_sigma = length / correction < (1.4 + 2 / (n + 1)) * r.chi
        self.p_c *= 1 - r.c_c
        self.p_c += h_sigma * sqrt(r.c_c * (2 - r.c_c) * r.mu_eff) * y_w  # Eq. 45
        w += r.negative[ranks] / np.vecdot(z, z)  # Eq. 46
        np.multiply(r.c_mu, w, out=self._weights[:-1])
        lost = (1 - h_sigma) * r.c_c * (2 - r.c_c)
        self.c *= 1 + r.c_1 * lost - r.c_1 - r.c_mu * r.total  # Eq. 47
        steps, weights = self._steps, self._weights
        self.c += weights.dot(steps * steps) if self.is_diagonal else (steps.T * weights).dot(steps)
        if self.generation % self._lag == 0:
            self._factorise()

    def whiten(self, samples: Points) -> Points:
        """Undo `sample`, for a full C."""
        return (samples - self.mean) / self.sigma @ np.linalg.inv(self._factor).T

    def deviations(self) -> Vector:
        return self.sigma * np.sqrt(self.c if self.is_diagonal else self.c.diagonal())

    def rescale(self, factors: Vector) -> None:
        """Multiply each coordinate's deviation, and keep the correlations."""
        self.c *= factors**2 if self.is_diagonal else np.outer(factors, factors)
        self._factor *= factors if self.is_diagonal else factors[:, None]

    def is_at_precision_limit(self, min_step: float) -> bool:
        """Say whether floating point can resolve the distribution no further."""
        deviations = self.deviations()
        own = self.sigma * (self._factor if self.is_diagonal else self._factor.diagonal())
        return bool(
            self.is_degenerate
            or (deviations <= min_step + 10 * EPSILON * np.abs(self.mean)).all()
            or (deviations > _MAX_CONDITION * own).any()
            or not 1e-100 < self.sigma < 1e100
        )

    def _factorise(self) -> None:
        if self.is_diagonal:
            self._factor = np.sqrt(self.c)
            return
        try:
            self._factor = np.asarray(np.linalg.cholesky(self.c), float)
        except np.linalg.LinAlgError:
            self.is_degenerate = True
            self.c = self._factor @ self._factor.T


class ValueHistory:
    """The values of a run, for the stopping criteria, whose windows are those of Hansen, 2009."""

    def __init__(self, cma: CmaState):
        self._n, self._population = cma.n, cma.population
        self._window = 10 + int(30 * self._n / self._population)
        self._bests: deque[float] = deque(maxlen=20_000)
        self._medians: deque[float] = deque(maxlen=20_000)
        self.best = inf

    def add(self, values: Values) -> None:
        ordered = values.copy()
        ordered.sort()
        self._bests.append(least := ordered.item(0))
        self._medians.append(ordered.item(len(ordered) // 2))
        self.best = min(self.best, least)

    def is_flat(self, tolerance: float, window: int | None = None) -> bool:
        """Say whether the recent generations' best values, and the last's median, are alike."""
        bests, window = self._bests, window or self._window
        if len(bests) < window or self._medians[-1] > bests[-1] + tolerance:
            return False
        recent = [bests[-back] for back in range(1, window + 1)]
        return max(recent) <= min(recent) + tolerance

    def has_converged(self) -> bool:
        """Say whether the values no longer differ, or have stagnated."""
        return self.is_flat(_VALUE_TOLERANCE * min(abs(self.best), 1e300)) or self._is_stagnant()

    def _is_stagnant(self) -> bool:
        count = len(self._bests)
        span = max(count // 5, 120 + int(30 * self._n / self._population))
        if count < span or count % (10 * (1 + count // 500)):
            return False
        part = int(0.3 * span)
        recent = (list(each)[-span:] for each in (self._bests, self._medians))
        return all(median(each[-part:]) >= median(each[:part]) for each in recent)


class BoundTransform:
    """Map all of space into a box: unchanged inside, a parabola near a bound, mirrored beyond."""

    def __init__(self, lower: Vector, upper: Vector):
        self._lower, self._upper = lower, upper
        self._floor, self._ceiling = lower + _MARGIN, upper - _MARGIN
        self._low_edge, self._high_edge = lower - _MARGIN, upper + _MARGIN

    def __call__(self, samples: Points) -> Points:
        """Transform in place, as the `cma` package does."""
        places = ((samples < self._floor) | (samples > self._ceiling)).ravel().nonzero()[0]
        if len(places):
            columns, x = places % samples.shape[1], samples.take(places)
            low, high = self._low_edge[columns], self._high_edge[columns]
            is_low = x - low < high - x
            depth = np.abs(np.where(is_low, x - low, high - x))  # from the nearer edge
            width = high - low
            if (depth > width / 2).any():
                depth %= 2 * width
                depth = np.minimum(depth, 2 * width - depth)
                is_low ^= depth > width / 2
                depth = np.minimum(depth, width - depth)
            depth = np.where(depth < 2 * _MARGIN, depth**2 / (4 * _MARGIN), depth - _MARGIN)
            samples.put(
                places, np.where(is_low, self._lower[columns] + depth, self._upper[columns] - depth)
            )
        return samples

    def inverse(self, point: Vector) -> Vector:
        def depth(gap: Vector) -> Vector:
            return np.sqrt(4 * _MARGIN * gap.clip(0, _MARGIN))

        low = np.where(point < self._floor, self._low_edge + depth(point - self._lower), point)
        return np.where(point > self._ceiling, self._high_edge - depth(self._upper - point), low)


@dataclass(frozen=True)
class Ipop(Algorithm):
    """The parameters that our two CMA-ES with restarts share."""

    population: int | None = parameter(
        None, "λ in the first run; null for 4 + 3·ln d", low=4, tune=(6, 200), log=True
    )
    step: float = parameter(
        0.2, "σ0, as a share of the box's width", low=1e-12, high=1 / 3, tune=(0.02, 0.3), log=True
    )
    diagonal_above: int = parameter(
        100, "the dimension above which only variances adapt, in linear time", low=0, high=5000
    )

    def largest_batch(self, dimension: int) -> int:
        return self.population or default_population(dimension)


def max_population(first: int, dimension: int) -> int:
    return min(first << _MAX_DOUBLINGS, MAX_COORDINATES // dimension)

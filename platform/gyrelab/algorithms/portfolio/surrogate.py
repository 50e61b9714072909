"""A quadratic through a run's recent points, whose least point joins its next generation."""

from collections import deque

import numpy as np

from gyrelab.algorithms.operators.cma_es import CmaState
from gyrelab.base.arrays import Points, Values, Vector

_FULL_UP_TO = 15  # variables: a full model costs d⁶


class Surrogate:
    """After lq-CMA-ES (Hansen, 2019), though every sample is still evaluated."""

    def __init__(self, n: int):
        self._n = n
        self._pairs = np.triu_indices(n, 1) if n <= _FULL_UP_TO else np.empty((2, 0), int)
        self._terms = 1 + 2 * n + len(self._pairs[0])
        self._recent: deque[tuple[Vector, float]] = deque(maxlen=3 * self._terms)

    def add(self, samples: Points, scores: Values) -> None:
        self._recent.extend(zip(samples, scores.tolist(), strict=True))

    def minimiser(self, cma: CmaState) -> Vector | None:
        """Give the least point as a draw z. Flat and hollow directions count as curved."""
        n = self._n
        if len(self._recent) < 1.3 * (1 + 2 * n):
            return None
        samples, scores = map(np.array, zip(*self._recent, strict=True))
        z = cma.whiten(samples)
        first, second = self._pairs if len(z) > 1.3 * self._terms else np.empty((2, 0), int)
        weights = np.linspace(20, 1, len(z))[scores.argsort().argsort()]
        terms = np.column_stack([z, z * z / 2, z[:, first] * z[:, second], np.ones(len(z))])
        terms *= weights[:, None]
        targets = weights * (scores - scores.min()) / np.ptp(scores)
        try:
            fit = np.linalg.solve(terms.T @ terms, targets @ terms)
            hessian = np.diag(fit[n : 2 * n])
            hessian[first, second] = hessian[second, first] = fit[2 * n : -1]
            curvatures, axes = np.linalg.eigh(hessian)
        except np.linalg.LinAlgError:
            return None
        least = -axes @ (fit[:n] @ axes / np.maximum(curvatures, np.abs(curvatures).mean() / 3))
        return least if np.isfinite(least).all() else None

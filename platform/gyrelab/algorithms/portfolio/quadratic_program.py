"""SQP's subproblem: a quadratic model under bounds and linearised constraints."""

from typing import NamedTuple

import numpy as np

from gyrelab.base.arrays import Points, Vector

_SLACK = 1e-3  # of elastic mode: small, so that least violation comes before the model's value
_MIN_RESIDUAL = 1e-6  # NNLS leaves a residual of 0, but for rounding, if the rows are inconsistent
_MIN_RHS = -1e8  # relative: so slack a row is inactive anyway, and would spoil the conditioning
_ITERATIONS = 20  # of NNLS, a row: SciPy's 3 can run out on degenerate constraints


class Step(NamedTuple):
    direction: Vector
    multipliers: Vector  # of the constraints


class QuadraticProgram:
    """gᵀp + ½pᵀBp. With B = LLᵀ and u = Lᵀp + L⁻¹g, minimising it is minimising ‖u‖."""

    def __init__(self, hessian: Points, gradient: Vector):
        from scipy.linalg.lapack import dpotrf, dtrtri  # SciPy's wrappers cost ten times as much

        factor, failed = dpotrf(hessian, lower=True, clean=True)
        self._inverse, singular = dtrtri(factor, lower=True)
        self._newton = -(self._inverse @ gradient) @ self._inverse
        self.is_positive_definite = not (failed or singular) and np.isfinite(self._newton).all()

    def solve(self, low: Vector, high: Vector, jacobian: Points, margins: Vector) -> Step | None:
        """Keep low ≤ p ≤ high and margins + jacobian·p ≥ 0, adding bounds as they are violated."""
        n, p = len(low), self._newton
        rhs = np.concatenate([low - p, p - high, -margins - jacobian @ p])
        multipliers, working = np.zeros(len(rhs)), np.zeros(len(rhs), bool)
        violated = rhs > 0
        while violated.any():
            working |= violated
            working[2 * n :] = True
            columns = self._inverse.T
            rows = [columns[working[:n]], -columns[working[n : 2 * n]], jacobian @ columns]
            solved = _least_distance(np.concatenate(rows), rhs[working], len(margins))
            if solved is None:
                return None
            u, multipliers[working] = solved
            p = self._newton + u @ self._inverse
            violated[:n], violated[n : 2 * n] = p < low, p > high
            violated &= ~working
        on_low, on_high = multipliers[:n] > 0, multipliers[n : 2 * n] > 0
        p = np.where(on_low, low, np.where(on_high, high, p.clip(low, high)))
        return Step(p, multipliers[2 * n :])


def row_norms(rows: Points) -> Vector:
    return np.sqrt(np.vecdot(rows, rows))


def _least_distance(rows: Points, rhs: Vector, soft: int) -> tuple[Vector, Vector] | None:
    """Find the least u with rows·u ≥ rhs (Lawson and Hanson, 1974, chapter 23).

    If there is none, the last `soft` rows are met only as nearly as they can be.
    """
    from scipy.optimize import nnls

    lengths = row_norms(rows)
    rhs = np.where(lengths > 0, rhs / lengths, -1.0)
    lengths[lengths == 0] = 1
    rows, size, n = rows / lengths[:, None], float(rhs.max()), rows.shape[1]
    if size <= 0:
        return np.zeros(n), np.zeros(len(rhs))
    rhs = np.maximum(rhs / size, _MIN_RHS)
    if not (np.isfinite(rhs).all() and np.isfinite(rows).all()):
        return None
    for slacks in (0, soft) if soft else (0,):
        slack = _SLACK * np.eye(len(rows))[len(rows) - slacks :]
        system = np.concatenate([rows.T, slack, rhs[None]])
        target = np.zeros(len(system))
        target[-1] = 1
        try:
            weights, residual = nnls(system, target, maxiter=_ITERATIONS * len(rows))
        except RuntimeError:
            continue
        if residual > _MIN_RESIDUAL:
            weights *= size / residual**2
            return weights @ rows, weights / lengths
    return None

"""The functions of fixed dimension, F14 to F23 of Yao, Liu and Lin (1999)."""

from math import pi

import numpy as np

from gyrelab.base.arrays import Points, Values
from gyrelab.problems.formulas.kernels import dot, ranks, total

_FOXHOLE_GRID = np.array([-32.0, -16.0, 0.0, 16.0, 32.0])

# fmt: off
_KOWALIK_RATES = np.array(
    [0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246]
)
_KOWALIK_B = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])

_HARTMANN_DEPTHS = np.array([1, 1.2, 3, 3.2])
_HARTMANN_3_SCALES = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
_HARTMANN_3_CENTRES = np.array([
    [0.3689, 0.117, 0.2673],
    [0.4699, 0.4387, 0.747],
    [0.1091, 0.8732, 0.5547],
    [0.03815, 0.5743, 0.8828],
])
_HARTMANN_6_SCALES = np.array([
    [10, 3, 17, 3.5, 1.7, 8],
    [0.05, 10, 17, 0.1, 8, 14],
    [3, 3.5, 1.7, 10, 17, 8],
    [17, 8, 0.05, 10, 0.1, 14],
])
_HARTMANN_6_CENTRES = np.array([
    [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
    [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
    [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.665],  # much circulating code has 0.1415
    [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
])

_SHEKEL_CENTRES = np.array([
    [4, 4, 4, 4], [1, 1, 1, 1], [8, 8, 8, 8], [6, 6, 6, 6], [3, 7, 3, 7],
    [2, 9, 2, 9], [5, 5, 3, 3], [8, 1, 8, 1], [6, 2, 6, 2], [7, 3.6, 7, 3.6],
])
_SHEKEL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])
# fmt: on


def foxholes(x: Points) -> Values:
    """1/(1/500 + Σ_j 1/(j + Σ_i (x_i − a_ij)⁶)), the holes a on a grid of five by five"""
    squares = np.square(x[:, :, None] - _FOXHOLE_GRID)
    sixths = squares * squares * squares
    walls = (sixths[:, 0, None, :] + sixths[:, 1, :, None]).reshape(len(x), 25)
    return 1.0 / (0.002 + total(1.0 / (walls + ranks(25))))


def kowalik(x: Points) -> Values:
    """Σ_i (a_i − x_1(b_i² + b_i·x_2)/(b_i² + b_i·x_3 + x_4))²"""
    x1, x2, x3, x4 = x.T[:, :, None]
    b = _KOWALIK_B
    with np.errstate(divide="ignore", invalid="ignore"):
        residuals = _KOWALIK_RATES - x1 * b * (b + x2) / (b * (b + x3) + x4)
        return np.fmin(dot(residuals, residuals), np.inf)  # 0/0 at a pole is +inf too


def six_hump_camel(x: Points) -> Values:
    """4a² − 2.1a⁴ + a⁶/3 + ab − 4b² + 4b⁴"""
    a, b = x.T
    a2, b2 = a * a, b * b
    return a2 * (4.0 + a2 * (a2 / 3.0 - 2.1)) + a * b + 4.0 * b2 * (b2 - 1.0)


def branin(x: Points) -> Values:
    """(b − 5.1a²/4π² + 5a/π − 6)² + 10(1 − 1/8π) cos a + 10"""
    a, b = x.T
    valley = b + a * (5 / pi - 5.1 / (4 * pi * pi) * a) - 6.0
    return valley * valley + (10 - 10 / (8 * pi)) * np.cos(a) + 10.0


def goldstein_price(x: Points) -> Values:
    """[1 + (s + 1)²(3s² − 14s + 19)]·[30 + t²(3t² − 16t + 18)], s = a + b, t = 2a − 3b"""
    a, b = x.T
    s, t = a + b, 2.0 * a - 3.0 * b
    first = 1.0 + np.square(s + 1.0) * (19.0 + s * (3.0 * s - 14.0))
    # The second factor, expanded about its minimum: as printed, it rounds to less than 3 there.
    return first * (3.0 + np.square(t - 3.0) * (3.0 + t * (3.0 * t + 2.0)))


def hartmann_3(x: Points) -> Values:
    """−Σ_i c_i exp(−Σ_j a_ij (x_j − p_ij)²)"""
    return _hartmann(x, _HARTMANN_3_SCALES, _HARTMANN_3_CENTRES)


def hartmann_6(x: Points) -> Values:
    """−Σ_i c_i exp(−Σ_j a_ij (x_j − p_ij)²)"""
    return _hartmann(x, _HARTMANN_6_SCALES, _HARTMANN_6_CENTRES)


def shekel(x: Points, holes: int) -> Values:
    """−Σ_i 1/(‖x − a_i‖² + c_i)"""
    offsets = x[:, None, :] - _SHEKEL_CENTRES[:holes]
    return total(-1.0 / (dot(offsets, offsets) + _SHEKEL_WIDTHS[:holes]))


def _hartmann(x: Points, scales: Points, centres: Points) -> Values:
    distances = dot(np.square(x[:, None, :] - centres), scales)
    return -dot(np.exp(-distances), _HARTMANN_DEPTHS)

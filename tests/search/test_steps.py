import numpy as np
import pytest

from gyrelab.base.errors import InputError
from gyrelab.search.steps import StepGrid


@pytest.mark.parametrize(
    ("lower", "upper", "step", "allowed"),
    [
        (-1, 2, 1, [-1, 0, 1, 2]),
        (0.5, 3.5, 1, [1, 2, 3]),
        (1e-10, 3 - 1e-10, 1, [1, 2]),
        (2, 2, 1, [2]),
        (0.1, 0.3, 0.1, [0.1, 0.2, 0.3]),
        (0.0625, 0.2, 0.0625, [0.0625, 0.125, 0.1875]),
    ],
)
def test_each_allowed_value_gets_an_equal_share(lower, upper, step, allowed):
    grid = StepGrid(np.array([lower, 0.0]), np.array([upper, 1.0]), np.array([step, 0.0]))
    points = np.linspace(grid.lower, grid.upper, 1200)
    rounded = grid.round(points)
    values, counts = np.unique(rounded[:, 0], return_counts=True)
    assert values.tolist() == allowed
    assert np.ptp(counts) <= 1
    assert np.array_equal(rounded[:, 1], points[:, 1])
    assert not np.signbit(rounded[rounded == 0]).any()


def test_bounds_with_no_multiple_between_them_are_refused():
    with pytest.raises(InputError, match=r"variable 0 has no multiple of 1 between .* 0.2 and 0.8"):
        StepGrid(np.array([0.2]), np.array([0.8]), np.ones(1))

"""The cosine of a large array of angles, which NumPy's own computes slowly."""

import numpy as np

from gyrelab.base.arrays import Points
from gyrelab.base.processor import VECTOR_TANGENT


def cos_2pi(t: Points) -> Points:
    """Give cos 2πt for each t."""
    if not VECTOR_TANGENT:
        return np.cos(2 * np.pi * t)
    return 2 / (1 + np.tan(np.pi * t) ** 2) - 1

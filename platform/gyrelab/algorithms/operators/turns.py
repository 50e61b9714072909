"""The cosine of a large array of angles, which NumPy's own computes slowly."""

import numpy as np

from gyrelab.base.arrays import Points
from gyrelab.base.processor import ONE, PI, TWO, VECTOR_TANGENT


def cos_turns(turns: Points) -> Points:
    """Replace each t by cos 2πt, in place."""
    if not VECTOR_TANGENT:
        turns *= 2 * np.pi
        return np.cos(turns, turns)
    turns *= PI
    np.tan(turns, turns)
    turns *= turns
    turns += ONE
    np.divide(TWO, turns, turns)
    turns -= ONE  # 2/(1 + tan² πt) − 1
    return turns

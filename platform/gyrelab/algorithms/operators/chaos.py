"""Ten chaotic maps, as endless sequences in [0, 1] that cannot freeze or diverge.

In floating point an orbit can fall on a fixed point or a cycle, or be rounded out of its range.
`check_start` refuses a start from which that happens early, and `chaotic_sequence` begins a new
orbit whenever it happens later.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import count, islice
from math import acos, cos, pi, sin
from typing import Literal, NamedTuple, TypeAlias

MapName: TypeAlias = Literal[
    "chebyshev",
    "circle",
    "gauss",
    "iterative",
    "logistic",
    "piecewise",
    "sine",
    "singer",
    "sinusoidal",
    "tent",
]

SAFE_START = 0.7123456789  # all ten behave from here
_CHECKED_STEPS = 1000
_GOLDEN = 0.6180339887498949


class ChaoticMap(NamedTuple):
    step: Callable[[float, int], float]  # of x and the step's number k = 1, 2, …
    low: float = 0.0  # its range is [low, 1]
    start: float = 0.7


def _piecewise(x: float, _: int) -> float:
    if x < 0.5:
        return x / 0.4 if x < 0.4 else (x - 0.4) / 0.1
    return (0.6 - x) / 0.1 if x < 0.6 else (1 - x) / 0.4


def _singer(x: float, _: int) -> float:
    return 1.07 * (7.86 * x - 23.31 * x**2 + 28.75 * x**3 - 13.302875 * x**4)


MAPS: dict[MapName, ChaoticMap] = {
    "chebyshev": ChaoticMap(lambda x, k: cos(k * acos(x)), low=-1.0),
    "circle": ChaoticMap(lambda x, _: (x + 0.2 - 0.5 / (2 * pi) * sin(2 * pi * x)) % 1),
    "gauss": ChaoticMap(lambda x, _: 1 / x % 1 if x else 0.0, start=SAFE_START),
    # From 0.7 this is sin π, which only rounding keeps from 0: keep the order of operations.
    "iterative": ChaoticMap(lambda x, _: sin(0.7 * pi / x), low=-1.0),
    "logistic": ChaoticMap(lambda x, _: 4 * x * (1 - x)),
    "piecewise": ChaoticMap(_piecewise),
    "sine": ChaoticMap(lambda x, _: sin(pi * x)),
    "singer": ChaoticMap(_singer),
    "sinusoidal": ChaoticMap(lambda x, _: 2.3 * x**2 * sin(pi * x)),
    "tent": ChaoticMap(lambda x, _: x / 0.7 if x < 0.7 else 10 / 3 * (1 - x), start=SAFE_START),
}


def orbit(name: MapName, start: float) -> Iterator[float]:
    """Give the values after `start`, scaled to [0, 1], until they repeat or leave the range."""
    step, low, _ = MAPS[name]
    x, tortoise = start, start
    for k in count(1):
        previous = x
        try:
            x = step(x, k)
        except (ZeroDivisionError, ValueError):  # the iterative map at or next to 0
            return
        # Chebyshev's first step is the identity, so a repeat counts from the second.
        if not low <= x <= 1 or (k > 1 and x in (previous, tortoise)):
            return
        if k & (k - 1) == 0:  # Brent's cycle detection: the tortoise jumps at each power of two
            tortoise = x
        yield (x - low) / (1 - low)


def chaotic_sequence(name: MapName, start: float | None = None) -> Iterator[float]:
    """Follow a map for ever. Like the map itself, the sequence does not depend on a seed."""
    yield from orbit(name, MAPS[name].start if start is None else start)
    for restart in count(1):
        # The sinusoidal map dies below about 0.44 and above about 0.93.
        yield from orbit(name, 0.5 + 0.4 * (restart * _GOLDEN % 1))


@lru_cache(maxsize=256)
def check_start(name: MapName, start: float) -> None:
    """Raise ValueError if the map soon stops being chaotic from this start."""
    steps = sum(1 for _ in islice(orbit(name, start), _CHECKED_STEPS))
    if steps < _CHECKED_STEPS:
        raise ValueError(
            f"from {start} the {name} map repeats itself or leaves its range at step {steps + 1}; "
            f"leave chaos_start out, or try {SAFE_START}"
        )

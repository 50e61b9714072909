"""A problem that is ready to be searched, and the description from which one is built."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from gyrelab.base.arrays import Points, Values, Vector
from gyrelab.base.errors import InputError
from gyrelab.problems.evaluation import Batch, Evaluate, Evaluation


class Coding(Protocol):
    """The box that an algorithm searches, where that is not the problem's own."""

    lower: Vector
    upper: Vector

    def decode(self, points: Points) -> Points:
        """Give the problem's points for the algorithm's."""

    def encode(self, points: Points) -> Points: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Space:
    """All that the driver needs to know of a problem, short of evaluating it."""

    lower: Vector = field(repr=False)
    upper: Vector = field(repr=False)
    # A coordinate with a step above 0 takes only the multiples of that step; 1 makes an integer.
    steps: Vector | None = field(default=None, repr=False)
    coding: Coding | None = field(default=None, repr=False)
    maximize: bool = False
    optimum: float | None = None

    @property
    def dimension(self) -> int:
        return len(self.lower)


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem(Space):
    """A function on a box. Call it with points, a row each, to get their values.

    `function` and `violation` are the driver's unchecked route. Each takes a float array (n, d),
    which it must not change, and returns a new float array (n,). `violation` is the total by
    which a point misses its constraints: exactly 0 where it is feasible. A search calls `evaluate`
    in their place, if there is one.
    """

    name: str
    function: Callable[[Points], Values] = field(repr=False)
    violation: Callable[[Points], Values] | None = field(default=None, repr=False)
    margins: Callable[[Points], Points] | None = field(default=None, repr=False)  # a row a point
    evaluate: Evaluate | None = field(default=None, repr=False)
    minimizer: Vector | None = field(default=None, repr=False)

    def __call__(self, points: ArrayLike) -> Any:
        """Evaluate (n, d) points to n values, or one point of shape (d,) to a float."""
        array = np.asarray(points, dtype=float)
        if array.ndim not in (1, 2) or array.shape[-1] != self.dimension:
            raise InputError(
                f"{self.name} takes points of shape (n, {self.dimension}), not {array.shape}"
            )
        with np.errstate(over="ignore", under="ignore"):
            values = self.function(np.ascontiguousarray(np.atleast_2d(array)))
        return values if array.ndim == 2 else float(values[0])

    def in_full(self, points: Points) -> Batch:
        """Evaluate any kind of problem as a user's own is evaluated."""
        if self.evaluate is not None:
            return self.evaluate(points)
        if self.violation is None:
            return Batch(self.function(points), None)
        values, points = self.function(points), points.copy()
        violation = self.violation(points)

        def row(index: int) -> Evaluation:
            margins = self.margins(points[index : index + 1])[0].tolist() if self.margins else []
            named = {f"constraint {number}": each for number, each in enumerate(margins, 1)}
            return Evaluation(values.item(index), violation.item(index), named)

        return Batch(values.copy(), violation, row)

    @property
    def centred(self) -> bool | None:
        """Say whether the optimum lies at the origin or the box's middle; None if unknown.

        Within 5% of the width in every coordinate counts, as for Rosenbrock's on ±30.
        """
        if self.minimizer is None:
            return None
        reach = 0.05 * (self.upper - self.lower)
        offsets = self.minimizer, self.minimizer - (self.lower + self.upper) / 2
        return any(np.all(np.abs(offset) <= reach) for offset in offsets)


class ProblemSource(Protocol):
    """The description of a problem at one dimension. It pickles, and workers build from it."""

    @property
    def name(self) -> str:
        """The name in tables, such as `classic23/f5`. It also keys the random streams."""

    @property
    def dimension(self) -> int: ...

    def entry(self) -> dict[str, Any]:
        """Give the item of a study's `problems` that means this problem, as plain JSON values."""

    def identity(self) -> dict[str, Any]:
        """Give all that decides the problem's values, its code included, as plain JSON values."""

    def build(self, seed: int) -> Problem:
        """Make the instance that every algorithm meets at this seed."""

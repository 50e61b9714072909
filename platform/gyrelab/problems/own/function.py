"""Call a user's function so that nothing it does to its argument or result harms a search."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gyrelab.base.arrays import Points, Values
from gyrelab.base.errors import GyrelabError, InputError, brief

Arguments = Sequence[Any] | Mapping[str, Any]


class ObjectiveError(GyrelabError, ValueError):
    """A user's function returned something other than what it must."""


class UserFunction:
    """A function of one point, or of a batch, with its extra arguments. It gets copies."""

    def __init__(self, function: Any, name: str, batched: bool, args: Arguments = ()):
        positional, keywords = ((), dict(args)) if isinstance(args, Mapping) else (args, {})
        _check_signature(function, name, positional, keywords)
        self._call: Callable[[Any], Any] = function
        if positional or keywords:
            self._call = lambda x: function(x, *positional, **keywords)
        self._name, self._batched = name, batched
        self._axes_known = False

    def values(self, points: Points) -> Values:
        """Give one number for each point."""
        if not self._batched:
            call, number = self._call, self._number
            return np.array([number(call(point)) for point in points.copy()])
        count, dimension = points.shape
        if count == dimension > 1 and not self._axes_known:
            # In a square batch, a sum along the wrong axis would have the right shape.
            return np.concatenate([self.values(points[:1]), self.values(points[1:])])
        result = as_numbers(self._call(points.copy()), self._name)
        if result.shape not in ((count,), (count, 1)) and not result.size == count == 1:
            raise self._batch_error(points, f"({count},)", result)
        self._axes_known |= count != dimension
        return result.reshape(count)

    def rows(self, points: Points) -> NDArray[np.float64]:
        """Give a row of numbers for each point."""
        if not self._batched:
            rows = [as_numbers(self._call(point), self._name).ravel() for point in points.copy()]
            if len(sizes := {len(row) for row in rows}) > 1:
                raise ObjectiveError(
                    f"{self._name} must return as many numbers for one point as for another, "
                    f"not {min(sizes)} and {max(sizes)}"
                )
            return np.array(rows)
        count = len(points)
        result = as_numbers(self._call(points.copy()), self._name)
        if result.ndim > 2 or len(np.atleast_1d(result)) != count:
            raise self._batch_error(points, f"({count},) or ({count}, m)", result)
        if not self._axes_known and count > 1:
            if count in (points.shape[1], *result.shape[1:]):
                self.rows(points[:1])  # here too, the shape cannot show which axis is which
            self._axes_known = True
        return result.reshape(count, -1)

    def _number(self, result: Any) -> float:
        if isinstance(result, float):
            return result
        numbers = as_numbers(result, self._name)
        if numbers.size != 1:
            raise ObjectiveError(
                f"{self._name} must return one number for a point, not an array of shape "
                f"{numbers.shape}. If it takes many points at once, set batched to true"
            )
        return numbers.item()

    def _batch_error(self, points: Points, expected: str, result: Any) -> ObjectiveError:
        return ObjectiveError(
            f"{self._name} is batched: for points of shape {points.shape}, a row a point, it must "
            f"return shape {expected}, not {result.shape}"
        )


def as_numbers(result: Any, name: str) -> NDArray[np.float64]:
    """Copy a result as floats. Left to itself, NumPy would take None, text and masked values."""
    try:
        array = np.asarray(result)
        kind = array.dtype.kind
        if kind in "fiub" or (kind == "O" and all(map(_is_real, array.flat))):
            numbers = array.astype(float)
            if hasattr(result, "filled"):
                numbers[np.ma.getmaskarray(result)] = np.nan
            return numbers
    except (TypeError, ValueError, OverflowError):
        pass
    raise ObjectiveError(f"{name} must return real numbers, not {brief(result)}")


def _is_real(item: object) -> bool:
    return hasattr(item, "__float__") and not isinstance(item, str | complex)


def _check_signature(
    function: Any, name: str, positional: Sequence[Any], keywords: Mapping[str, Any]
) -> None:
    if not callable(function):
        raise InputError(f"{name} must be a function, not {brief(function)}")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled functions may have none
        return
    try:
        signature.bind(None, *positional, **keywords)
    except TypeError as error:
        given = "a point and its args" if positional or keywords else "a point"
        raise InputError(
            f"{name} cannot be called with {given}: {error}. "
            "It gets all variables as one array, and then whatever `args` gives"
        ) from None

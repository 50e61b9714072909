"""All that evaluating points gives, where that is more than a number each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf, nan
from typing import Any

import numpy as np

from gyrelab.base.arrays import Points, Values
from gyrelab.base.errors import GyrelabError

GIVE_UP_AFTER = 10  # failed evaluations, before any has worked


@dataclass(slots=True)
class Evaluation:
    """What became of one point."""

    value: float = nan  # NaN if it failed, or if a constraint kept the objective from being called
    violation: float | None = None  # None without constraints
    margins: dict[str, float] = field(default_factory=dict)  # by constraint; below 0 is a miss
    outputs: dict[str, Any] = field(default_factory=dict)
    # Of a constraint with two limits, such as an equality: the margin to each.
    sides: dict[str, list[float]] = field(default_factory=dict)
    returned: int = 0  # how many of the constraints came with the value
    guarded: bool = False  # it missed a constraint with `keep_feasible`
    failure: str = ""
    is_mistake: bool = False  # the failure looks like a slip in the user's code
    story: str = ""  # the last lines that a failed program printed
    remains: bytes = b""  # the folder of a failed evaluation, as a zip file
    notices: list[str] = field(default_factory=list)
    # The rest is filled in by the search.
    number: int = 0  # its place in the search, from 0
    point: str = ""  # a digest
    x: list[float] = field(default_factory=list)  # where the points are kept too
    seconds: float = 0.0
    is_kept: bool = False  # it is among the failures that get a folder in the output
    machine: str = ""
    inputs: list[dict[str, str]] = field(default_factory=list)  # as in a trial's record
    random: list[Any] = field(default_factory=list)  # the global random states, if they have moved
    shared: list[str] = field(default_factory=list)  # files that no two evaluations may use at once


@dataclass(slots=True)
class Batch:
    values: Values
    violation: Values | None
    # Makes a row on demand, since most are of no interest. None if there are only the values.
    row: Callable[[int], Evaluation] | None = None
    is_plain: bool = True  # no row has more than a value and the margins of separate constraints
    notices: Sequence[str] = ()

    @classmethod
    def of(cls, evaluations: Sequence[Evaluation]) -> "Batch":
        violation = None
        if any(each.violation is not None for each in evaluations):
            violation = np.array(
                [inf if each.failure else each.violation or 0.0 for each in evaluations]
            )
        values = np.array([each.value for each in evaluations], dtype=float)
        notices = [notice for each in evaluations for notice in each.notices]
        return cls(values, violation, evaluations.__getitem__, False, notices)

    def at(self, index: int) -> Evaluation:
        return Evaluation(self.values.item(index)) if self.row is None else self.row(index)


Evaluate = Callable[[Points], Batch]


class Stopped(BaseException):
    """The objective raised StopIteration, or the user pressed Ctrl-C, within a batch.

    `batch` holds what is known, for the points at `rows`.
    """

    def __init__(self, by_user: bool, rows: Sequence[int] = (), batch: Batch | None = None):
        super().__init__(by_user)
        self.by_user, self.rows, self.batch = by_user, rows, batch


class EvaluationFailed(GyrelabError):
    """One point has no value, and others may."""

    def __init__(self, message: str, output: str = "", last_lines: str = ""):
        super().__init__(message)
        self.output, self.last_lines = output, last_lines

"""The trials of one part, as a rule reads them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gyrelab.base.arrays import Values

if TYPE_CHECKING:
    import pandas as pd

_CELL_NAME = ["algorithm", "function", "dimension", "budget"]
CellName = tuple[str, str, int, str]


class NotTestableError(Exception):
    """The trials that a rule needs were not run, or some failed."""


@dataclass(frozen=True)
class Case:
    """A problem of a part. What the part does not vary may be left out."""

    function: str
    dimension: int | None = None
    evaluations: int | None = None

    def __str__(self) -> str:
        dimension = f" at d = {self.dimension}" if self.dimension else ""
        budget = f" with {self.evaluations:,} evaluations" if self.evaluations else ""
        return self.function.rpartition("/")[2] + dimension + budget


@dataclass(frozen=True, eq=False)
class Sample:
    """The trials of a cell. One that found nothing feasible has an infinite value and error."""

    trials: "pd.DataFrame"

    @property
    def values(self) -> Values:
        return self._column("best")

    @property
    def errors(self) -> Values:
        return self._column("error")

    @property
    def seconds(self) -> Values:
        return self._column("seconds")

    def values_after(self, evaluations: float) -> Values:
        traces = zip(self.trials["trace_evaluations"], self.trials["trace_values"], strict=True)
        spent = max(evaluations, 1)
        return np.array([v[np.searchsorted(at, spent, "right") - 1] for at, v in traces])

    def evaluations_to(self, value: float) -> Values:
        """Count what each trial spent to reach a value; infinite if it never did."""
        traces = zip(self.trials["trace_evaluations"], self.trials["trace_values"], strict=True)
        return np.array([at[v <= value][0] if v[-1] <= value else np.inf for at, v in traces])

    def _column(self, name: str) -> Values:
        column = self.trials[name].to_numpy(dtype=float)
        return np.where(np.isnan(column), np.inf, column)


class Evidence:
    """Call it for a sample. It notes how the samples fall short of the protocol, until `reset`."""

    def __init__(self, trials: "pd.DataFrame", protocol: Mapping[CellName, Collection[int]]):
        """`protocol` gives the seeds of each cell of the full protocol."""
        self._protocol = protocol
        self._by_name = dict(iter(trials.groupby(["algorithm", "function"])))
        self.reset()

    def reset(self) -> None:
        self.shortened = False  # a sample had another budget
        self.seeds: tuple[int, int] | None = None  # the fewest that ran, and of how many

    def __call__(self, algorithm: str, case: Case) -> Sample:
        trials = self._by_name.get((algorithm, case.function))
        if trials is not None and case.dimension:
            trials = trials[trials["dimension"] == case.dimension]
        if trials is not None and case.evaluations:
            trials = trials[trials["budget"] == f"{case.evaluations} evaluations"]
        if trials is None or trials.empty:
            raise NotTestableError(f"This run has no trials of {algorithm} on {case}.")
        if failed := int((trials["status"] != "ok").sum()):
            raise NotTestableError(
                f"{failed} of {len(trials)} trials of {algorithm} on {case} failed."
            )
        (key,) = set(trials[_CELL_NAME].itertuples(index=False, name=None))
        if key not in self._protocol:
            self.shortened = True
        elif set(trials["seed"]) != set(self._protocol[key]):
            seeds = len(trials), len(self._protocol[key])
            self.seeds = min(seeds, self.seeds or seeds)
        return Sample(trials)

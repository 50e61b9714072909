"""Pair the cells of two studies, and say what differs between them other than their results."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gyrelab.base.wording import counted, listed
from gyrelab.results.changes import changes
from gyrelab.results.manifest import StoredCell
from gyrelab.results.release_1 import upgraded
from gyrelab.results.study_results import CELL_COLUMNS, StudyResults
from gyrelab.tracking.contents import seed_ranges

_COMPARED = "seed", "status", "best", "feasible", "evaluations", "solved_after"
_ENVIRONMENT_NAMES = {
    "git_commit": "the git commit",
    "git_dirty": "whether there were uncommitted edits",
    "gyrelab": "gyrelab",
    "python": "Python",
    "system": "the system",
    "cpu": "the processor",
}
_NUMERICAL = "numpy", "scipy"


@dataclass(frozen=True, eq=False)
class DiffCell:
    name: tuple[str, str, int | None]  # algorithm, problem and dimension
    trials: pd.DataFrame
    stored: StoredCell | None  # None in another tool's table

    def __str__(self) -> str:
        algorithm, problem, dimension = self.name
        return f"{algorithm} on {problem}" + f", d = {dimension}" * (dimension is not None)

    @property
    def maximizes(self) -> bool:
        return "maximize" in self.trials and bool(self.trials["maximize"].any())

    @property
    def failed(self) -> int:
        return int((self.trials["status"] != "ok").sum())

    def has_same_results(self, other: "DiffCell") -> bool:
        """Say whether they share seeds, and every such trial has the same results and trace."""
        ours, theirs = (
            one.trials[one.trials["seed"].isin(two.trials["seed"])].sort_values("seed")
            for one, two in ((self, other), (other, self))
        )
        # One's seeds must be a subset of the other's: a partial overlap says little of the rest.
        if len(ours) != len(theirs) or len(ours) < min(len(self.trials), len(other.trials)):
            return False
        for name in (name for name in _COMPARED if name in ours and name in theirs):
            if not ours[name].reset_index(drop=True).equals(theirs[name].reset_index(drop=True)):
                return False
        return all(
            np.array_equal(one, two, equal_nan=True)
            for name in ("trace_evaluations", "trace_values")
            if name in ours and name in theirs
            for one, two in zip(ours[name], theirs[name], strict=True)
        )


@dataclass(frozen=True)
class Matched:
    pairs: list[tuple[DiffCell, DiffCell]]
    only_old: list[DiffCell]
    only_new: list[DiffCell]


def match_cells(old: StudyResults, new: StudyResults) -> Matched:
    """Labels name only what differs within a study, so a cell's may change when others join it."""
    olds, news = _cells(old), _cells(new)
    pairs = []
    key_functions: list[Callable[[DiffCell], Hashable]] = [
        lambda cell: cell.name,
        lambda cell: cell.stored and cell.stored.key,
        lambda cell: cell.stored and (cell.stored.method, *cell.name[1:]),
        lambda cell: cell.stored and (cell.name[0], cell.stored.function, cell.name[2]),
    ]
    for key_of in key_functions:
        before, after = _unique(olds, key_of), _unique(news, key_of)
        found = [(before[key], cell) for key, cell in after.items() if key in before]
        taken = {id(cell) for pair in found for cell in pair}
        olds, news = ([cell for cell in cells if id(cell) not in taken] for cells in (olds, news))
        pairs += found
    return Matched(pairs, olds, news)


def _cells(results: StudyResults) -> list[DiffCell]:
    described = results.manifest.cells if results.manifest else ()
    stored = {(cell.algorithm, cell.problem, cell.dimension): cell for cell in described}
    cells = []
    for _, trials in results.trials.groupby(CELL_COLUMNS, sort=False, dropna=False):
        algorithm, problem, dimension = (trials[column].iloc[0] for column in CELL_COLUMNS)
        name = algorithm, problem, None if pd.isna(dimension) else int(dimension)
        cells.append(DiffCell(name, trials, stored.get(name)))  # type: ignore[arg-type]
    return cells


def _unique(
    cells: list[DiffCell], key_of: Callable[[DiffCell], Hashable]
) -> dict[Hashable, DiffCell]:
    counts = Counter(map(key_of, cells))
    return {key: cell for cell in cells if (key := key_of(cell)) is not None and counts[key] == 1}


def causes(old: StudyResults, new: StudyResults, matched: Matched) -> list[str]:
    phrases: Counter[str] = Counter()
    for then, now in matched.pairs:
        if then.stored and now.stored:
            today = replace(now.stored, identity=upgraded(now.stored.identity, {}))
            phrases.update(changes(then.stored, today, {}))
        before, after = (
            seed_ranges(set(c.trials["seed"].dropna().astype(int))) for c in (then, now)
        )
        if before != after:
            phrases[f"the seeds changed from {before} to {after}"] += 1
    sentences = [f"{phrase} ({counted(count, 'cell')})" for phrase, count in phrases.items()]
    if old.manifest and new.manifest:
        sentences += _differing({"time_limit": "time_limit"}, old.config, new.config)
        sentences += _differing(_ENVIRONMENT_NAMES, old.environment, new.environment)
        kernels = ({"blas": listed(sorted(set(each.trials["blas"]) - {""}))} for each in (old, new))
        sentences += _differing({"blas": "the BLAS kernel"}, *kernels)
        sentences += _packages(*(each.environment.get("packages", {}) for each in (old, new)))
    return sentences


def is_same_problem(then: StoredCell, now: StoredCell) -> bool:
    before, after = (upgraded(cell.identity, {})["problem"] for cell in (then, now))
    return bool(before == after)


def _differing(
    names: Mapping[str, str], old: Mapping[str, Any], new: Mapping[str, Any]
) -> Iterator[str]:
    for key, name in names.items():
        if old.get(key) != new.get(key):
            before, after = ("none" if each.get(key) is None else each[key] for each in (old, new))
            yield f"{name} changed from {before} to {after}"


def _packages(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[str]:
    yield from _differing({name: name for name in _NUMERICAL}, old, new)
    others = [
        f"{name} {old.get(name, 'none')} to {new.get(name, 'none')}"
        for name in sorted(
            {*old, *new} - {*_NUMERICAL, "gyrelab"}, key=lambda n: (n not in old or n not in new, n)
        )
        if old.get(name) != new.get(name)
    ]
    if others:
        yield f"other packages changed: {listed(others, 8)}"

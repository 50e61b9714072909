"""Say what differs between two studies, other than their results."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gyrelab.base.wording import counted, listed
from gyrelab.results.changes import changes
from gyrelab.results.manifest import StoredCell
from gyrelab.results.release_1 import upgraded
from gyrelab.results.study_results import StudyResults
from gyrelab.tracking.contents import seed_ranges
from gyrelab.workflows.diff.matching import Matched

_FACTS = {
    "git_commit": "the git commit",
    "git_dirty": "whether there were uncommitted edits",
    "gyrelab": "gyrelab",
    "python": "Python",
    "system": "the system",
    "cpu": "the processor",
}
_NUMERICAL = "numpy", "scipy"


def causes(old: StudyResults, new: StudyResults, matched: Matched) -> list[str]:
    phrases: Counter[str] = Counter()
    for then, now in matched.pairs:
        if then.stored and now.stored:
            phrases.update(_cell_changes(then.stored, now.stored))
        before, after = (
            seed_ranges(set(c.trials["seed"].dropna().astype(int))) for c in (then, now)
        )
        if before != after:
            phrases[f"the seeds changed from {before} to {after}"] += 1
    sentences = [f"{phrase} ({counted(count, 'cell')})" for phrase, count in phrases.items()]
    if old.manifest and new.manifest:
        sentences += _differing({"time_limit": "time_limit"}, old.config, new.config)
        sentences += _differing(_FACTS, old.environment, new.environment)
        kernels = ({"blas": listed(sorted(set(each.trials["blas"]) - {""}))} for each in (old, new))
        sentences += _differing({"blas": "the BLAS kernel"}, *kernels)
        sentences += _packages(*(each.environment.get("packages", {}) for each in (old, new)))
    return sentences


def _cell_changes(then: StoredCell, now: StoredCell) -> list[str]:
    return changes(then, replace(now, identity=upgraded(now.identity, {})), {})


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

"""Make one table of several files' results."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from gyrelab.base.errors import InputError, brief
from gyrelab.base.limits import MAX_TRIALS
from gyrelab.base.wording import listed
from gyrelab.formats.reader.columns import KEYS
from gyrelab.results.study_results import StudyResults

_CASE = ["problem", "dimension"]
# Of no use, or misleading, unless every file has them.
_ALL_OR_NONE = {"trace_evaluations", "trace_values", "evaluations", "seconds", "budget", "method"}


def join_tables(parts: Sequence[StudyResults], files: Sequence[Path]) -> StudyResults:
    frames = {str(file): part.trials for file, part in zip(files, parts, strict=True)}
    trials = pd.concat(frames, names=["file", "row"]).reset_index("file").reset_index(drop=True)
    if len(trials) > MAX_TRIALS:
        raise InputError(f"the files hold more than {MAX_TRIALS:,} results")
    finished = trials[trials["feasible"].astype(bool)]
    finished = finished.assign(is_error=finished["error"].notna(), sized=finished["dimension"] > 0)
    _agree(trials, list(KEYS), "file", "both have a result of one run on {}. Leave one out")
    _agree(trials, _CASE, "maximize", "disagree on whether {} is maximised")
    _agree(finished, ["problem"], "sized", "do not both give the dimension of {}. Add it")
    _agree(
        finished,
        _CASE,
        "is_error",
        "give errors in one and values in the other, on {}. If both hold the same, say which with "
        "errors=true or errors=false",
    )
    partial = [name for name in _ALL_OR_NONE if not all(name in frame for frame in frames.values())]
    missing = [part.missing for part in parts if len(part.missing)] or [parts[0].missing]
    return StudyResults(
        parts[0].name,
        trials.drop(columns=["file", *partial], errors="ignore"),
        pd.concat(missing, ignore_index=True),
        notices=_notices(parts, files),
    )


def _agree(trials: pd.DataFrame, keys: list[str], column: str, complaint: str) -> None:
    variants = trials.drop_duplicates([*keys, column])
    for _, rows in variants[variants.duplicated(keys, keep=False)].groupby(keys, dropna=False):
        first, second = rows["file"].iloc[:2]
        raise InputError(f"{first} and {second} {complaint.format(brief(rows['problem'].iloc[0]))}")


def _notices(parts: Sequence[StudyResults], files: Sequence[Path]) -> tuple[str, ...]:
    """What holds for all files is said once."""
    shared = set.intersection(*(set(part.notices) for part in parts))
    sources: dict[str, list[Path]] = {}
    for part, file in zip(parts, files, strict=True):
        for notice in part.notices:
            sources.setdefault(notice, []).append(file)
    return tuple(
        notice if notice in shared else f"{listed(own, 2)}: {notice}"
        for notice, own in sources.items()
    )

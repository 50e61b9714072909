"""Tell by its values whether a row or column is an algorithm or the statistic of that name.

RUN, FES, SD and rank-DE are all optimisers.
"""

import warnings
from collections.abc import Mapping, Sequence
from enum import Enum, auto

import numpy as np

from gyrelab.formats.reader import words

Numbers = Sequence[float]

_ROUNDING = 0.02
_LONGEST_ACRONYM = 5


class LabelKind(Enum):
    ALGORITHM = auto()
    METADATA = auto()
    AMBIGUOUS = auto()


def classify_label(label: str, values: Numbers, results: Sequence[Numbers]) -> LabelKind:
    """Classify a label that is a reserved word. `results` are those of the known algorithms."""
    word, own = words.word_of(label), np.array(values)
    others = np.array(results).reshape(len(results), len(own))[:, ~np.isnan(own)]
    own = own[~np.isnan(own)]
    is_acronym = label.isupper() and label.isalpha() and 1 < len(label) <= _LONGEST_ACRONYM
    if not len(own) or not len(others):
        return LabelKind.METADATA
    is_count = _are_whole(own) and (own >= 0).all()
    if word in words.ROLES["seed"]:
        return LabelKind.METADATA if is_count else LabelKind.ALGORITHM
    if word in words.ROLES["evaluations"]:
        if own.min() < 1:
            return LabelKind.ALGORITHM
        stands_out = is_count and (np.ptp(own) == 0 or not _are_whole(others))
        return LabelKind.AMBIGUOUS if is_acronym and not stands_out else LabelKind.METADATA
    if not is_acronym or _is_aggregate(words.statistic_of(label), own, others):
        return LabelKind.METADATA
    if not words.is_summary(label):
        is_bound = not (own > others).any() or not (own < others).any()
        names_bound = word in ("optimum", "lb", "ub")
        return (
            LabelKind.METADATA
            if _are_whole(own) or (is_bound and names_bound)
            else LabelKind.AMBIGUOUS
        )
    if words.statistic_of(label) == "other" and own.min() < 0:
        return LabelKind.ALGORITHM
    return (
        LabelKind.METADATA if word == "rank" and _are_ranks(own, len(own)) else LabelKind.AMBIGUOUS
    )


def could_be_statistics(group: Mapping[str, Numbers], most_ranks: int) -> bool:
    """Say whether labels such as `DE`, `DE-best` and `rank-DE` can describe the same runs."""
    by_kind: dict[str, np.ndarray] = {}
    for label, values in group.items():
        own, kind = np.array(values), words.split_statistic(label)[1] or "mean"
        if kind == "other" and (own < 0).any():
            return False
        if "rank" in label.casefold() and kind == "other" and not _are_ranks(own, most_ranks):
            return False
        by_kind[kind] = own
    middle = by_kind.get("mean", by_kind.get("median"))
    for kind in by_kind.keys() & {"best", "worst", "min", "max"}:
        if middle is not None and len(middle) == len(end := by_kind[kind]):
            differs = ~np.isclose(end, middle, _ROUNDING, 0)
            above, below = (differs & (end > middle)).mean(), (differs & (end < middle)).mean()
            if min(above, below) > 0.2:  # a misprint or two does not make it an algorithm
                return False
    return True


def _is_aggregate(statistic: str | None, own: np.ndarray, others: np.ndarray) -> bool:
    with warnings.catch_warnings(action="ignore"):
        if statistic == "other":
            found = [np.nanvar(others, axis=0, ddof=lost) for lost in (0, 1)]
            found += list(np.sqrt(found))
        else:
            across = np.nanmean, np.nanmedian, np.nanmin, np.nanmax, np.nansum
            found = [each(others, axis=0) for each in across]
    return len(others) > 1 and any(np.allclose(own, each, _ROUNDING, 0) for each in found)


def _are_whole(values: np.ndarray) -> bool:
    return bool((np.isnan(values) | (values == values.round())).all())


def _are_ranks(values: np.ndarray, most: int) -> bool:
    return not ((values < 1) | (values > most)).any()

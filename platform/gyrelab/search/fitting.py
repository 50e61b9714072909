"""Fit `auto` to the workers, and to the stored search that it goes on from.

Its points depend on both, so both become parameters, with which the search can be repeated.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple


class Former(NamedTuple):
    parameters: Mapping[str, Any]
    evaluations: int | None  # its budget


def fit_parameters(
    given: Mapping[str, Any],
    evaluations: int | None,
    formers: Iterable[Former],
    count_workers: Callable[[], int],
) -> dict[str, Any]:
    """Follow the first of the former searches that agrees with what the user has given."""
    own = list(given["earlier_budgets"] or ())
    for parameters, budget in formers:
        batch, earlier = parameters["batch"] or 1, list(parameters["earlier_budgets"] or ())
        earlier += [budget] if budget not in (None, evaluations) else []
        if given["batch"] in (None, batch) and earlier[: len(own)] == own:
            return {**given, "batch": batch, "earlier_budgets": earlier or None}
    return {**given, "batch": given["batch"] or count_workers()}


def notices_of(given: Mapping[str, Any], fitted: Mapping[str, Any]) -> list[str]:
    """Say so if the workers, and not the user, have changed the points."""
    if given["batch"] or (batch := fitted["batch"]) == 1:
        return []
    return [
        f"auto chose its points for {batch} workers; its parameter batch={batch} gives the same "
        "points with any number."
    ]

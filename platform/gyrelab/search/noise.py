"""End a search on a noisy objective, whose best draw is mostly luck.

Half of a reserve picks among the leading points, by successive halving. The other half evaluates
the winner afresh, so that its value owes nothing to having been picked.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import ceil, inf, isfinite, log2, nan
from typing import Any

import numpy as np

from gyrelab.base.arrays import Points, Values, Vector
from gyrelab.base.errors import InputError
from gyrelab.problems.evaluation import Evaluate, Evaluation
from gyrelab.problems.problem import Space
from gyrelab.search.budget import Budget
from gyrelab.search.driver import Outcome, error_of

_SHARE, _MOST_RESERVED, _LEAST_BUDGET = 0.2, 400, 10
_RESERVED_BESIDE_ITERATIONS = 100
_MOST_LEADERS = 15
_RETREATS = (16, 64, 4, 32, 8, 128)  # each goes one such part of the way inland
UNCONFIRMED = "The search ended before its fresh evaluations, so the value is one lucky draw."


def reserve_of(budget: Budget) -> int:
    if budget.evaluations is None:
        return _RESERVED_BESIDE_ITERATIONS
    if budget.evaluations < _LEAST_BUDGET:
        raise InputError(f"noisy needs a budget of at least {_LEAST_BUDGET} evaluations")
    return min(int(_SHARE * budget.evaluations), _MOST_RESERVED)


class Shortlist:
    """The feasible points with the best draws."""

    def __init__(self, reserve: int, space: Space):
        self._reserve, self._space = reserve, space
        self._sign = -1.0 if space.maximize else 1.0
        self._draws: dict[tuple[float, ...], float] = {}
        self._inland: list[Vector] = []  # the first feasible points, which no limit has drawn yet

    def clear(self) -> None:
        self._draws, self._inland = {}, []

    def add(self, points: Points, values: Values, violation: Values | None) -> None:
        scores, draws = self._sign * values, self._draws
        usable = np.isfinite(scores) & (True if violation is None else violation == 0)
        if violation is not None:
            self._inland += list(points[usable][: _MOST_LEADERS - len(self._inland)])
        if len(draws) == _MOST_LEADERS:
            usable &= scores < max(draws.values())
        for row in np.flatnonzero(usable):
            point = tuple(points[row].tolist())
            draws[point] = min(scores.item(row), draws.get(point, inf))
        self._draws = dict(sorted(draws.items(), key=lambda item: item[1])[:_MOST_LEADERS])

    def confirm(
        self, found: Outcome, between: Callable[[Points], Vector], evaluate: Evaluate
    ) -> Outcome:
        if not self._draws:
            return found
        leaders = np.array(list(self._draws))
        # Their luck differs and their places do not, so their centre is often better than any.
        centres = [between(leaders)]
        if (
            self._inland
        ):  # under a noisy constraint, the leaders are those that got away with a miss
            ends = np.array([centres[0], between(np.array(self._inland))])
            centres += [between(np.repeat(ends, [parts - 1, 1], axis=0)) for parts in _RETREATS]
        candidates = list(dict.fromkeys([*(tuple(c.tolist()) for c in centres), *self._draws]))
        x, spent = self._pick(candidates, evaluate)
        fresh = _draw(evaluate, [x], self._reserve - spent)[0]
        values = np.array([each.value for each in fresh if isfinite(each.value)])
        violation = _violation(fresh)
        value = float(values.mean()) if len(values) and not violation else nan
        optimum = self._space.optimum
        return replace(
            found,
            x=np.array(x),
            best=value,
            feasible=not violation,
            violation=violation,
            error=error_of(self._sign * value, optimum and self._sign * optimum)
            if isfinite(value)
            else nan,
            evaluations=found.evaluations + self._reserve,
            margins=_means([each.margins for each in fresh]),
            outputs=_means([each.outputs for each in fresh]),
            spread=float(values.std(ddof=1)) if len(values) > 1 else nan,
            repeats=len(values),
            notices=(*found.notices, *_doubts(values, len(fresh))),
        )

    def _pick(self, candidates: list[Any], evaluate: Evaluate) -> tuple[Any, int]:
        allowed, count = self._reserve // 2, len(candidates)
        while count > 1 and count * ceil(log2(count)) > allowed:
            count -= 1
        if count == 1:  # with no draws to spare, an untried centre is a gamble
            return next(iter(self._draws)), 0
        seen: dict[Any, list[Evaluation]] = {point: [] for point in candidates[:count]}
        each_round, spent = allowed // ceil(log2(count)), 0
        while len(seen) > 1:
            repeats = each_round // len(seen)
            for point, rows in zip(seen, _draw(evaluate, list(seen), repeats), strict=True):
                seen[point] += rows
            spent += repeats * len(seen)
            ranked = sorted(seen, key=lambda point: self._score(seen[point]))
            seen = {point: seen[point] for point in ranked[: ceil(len(seen) / 2)]}
        return next(iter(seen)), spent

    def _score(self, rows: Sequence[Evaluation]) -> tuple[float, float]:
        values = [self._sign * row.value for row in rows if isfinite(row.value)]
        return _violation(rows, cautious=True), float(np.mean(values)) if values else inf


def _draw(evaluate: Evaluate, points: list[Any], repeats: int) -> list[list[Evaluation]]:
    batch = evaluate(np.repeat(np.array(points), repeats, axis=0))
    rows = [batch.at(index) for index in range(len(batch.values))]
    return [rows[start : start + repeats] for start in range(0, len(rows), repeats)]


def _violation(rows: Sequence[Evaluation], cautious: bool = False) -> float:
    """Constraints may be noisy too, so each must hold on average: if `cautious`, clearly."""
    margins = _means([row.margins for row in rows])
    for name in margins if cautious else ():
        draws = [row.margins[name] for row in rows if isfinite(row.margins.get(name, nan))]
        if len(set(draws)) > 1:
            margins[name] -= 2 * float(np.std(draws, ddof=1)) / len(draws) ** 0.5
    if margins:
        return sum(max(-each, 0.0) if each == each else inf for each in margins.values())
    return float(np.mean([row.violation or 0.0 for row in rows if not row.failure] or [inf]))


def _doubts(values: Values, drawn: int) -> Iterator[str]:
    if len(values) < drawn:
        yield (
            f"Of {drawn} fresh evaluations of the chosen design, {drawn - len(values)} gave no "
            "finite value, and are left out of its mean."
        )
    counts = np.unique(values, return_counts=True)[1]
    are_counts = any(len(repr(value)) < 12 for value in values.tolist())  # which repeat by chance
    if len(counts) > 1 and (counts > 1).mean() > 0.25 and not are_counts:
        yield (
            "Fresh evaluations repeat each other to the last digit, so their mean may be less sure "
            "than it looks. With workers, each has its own copy of a seeded generator."
        )


def _means(rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    means = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        items = [row[name] for row in rows if name in row]
        varies = all(type(item) in (int, float) for item in items) and len(set(items)) > 1
        means[name] = float(np.mean(items)) if varies else items[0]
    return means

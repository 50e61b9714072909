"""Which search runs when, and for how long. docs/auto.md gives the reasons."""

from collections.abc import Callable
from math import inf

from gyrelab.algorithms.base import Algorithm
from gyrelab.algorithms.portfolio.axes import is_sum_of_parts, scan, survey
from gyrelab.algorithms.portfolio.evolution import host
from gyrelab.algorithms.portfolio.field import MOST_COORDINATES, Field, Stage, visit
from gyrelab.algorithms.portfolio.searches import (
    FAR_STEP,
    FINE_STEP,
    WARM_STEP,
    Descents,
    Populations,
)

# What each cheap kind of search may spend after a large population, as a share of that one's cost.
# The kind that last found a better point may spend as much as it did.
_SHARES = {"restarts": 0.05, "small populations": 0.1, "jumps": 0.05}
_DIFFERENTIAL_SHARE = 0.06  # of a long budget
_JUMPS_SHARE = 0.1  # at the end of a budget that is neither long nor short


class Plan:
    def __init__(self, field: Field, differential: Callable[[int], Algorithm]):
        self._field, self._n, self._differential = field, field.n, differential
        self._descents, self._populations = Descents(field), Populations(field)
        self._leader = "restarts"

    def run(self) -> Stage[None]:
        field = self._field
        yield from self._try_short_cuts((yield from self._open()))
        while True:  # since a budget can be raised
            if field.is_long and self._spare > 0 and not field.is_noisy:
                evaluations = min(self._spare, int(_DIFFERENTIAL_SHARE * field.total))
                population = max(4, min(10 * self._n, MOST_COORDINATES // self._n))
                yield from host(field, self._differential(population), evaluations)
            while self._spare > 0:
                yield from self._explore()
            end = field.total
            yield from self._repeat(self._descents.from_a_jump, field.left - self._for_refining)
            yield from self._descents.settle(field.best, FINE_STEP)
            while field.spent < end:
                yield from self._populations.fine(end - field.spent)

    @property
    def _for_refining(self) -> int:
        field = self._field
        return max(min(30 * self._n, field.total // 20), 10 * self._n * field.is_rugged)

    @property
    def _spare(self) -> int:
        """Count the evaluations that may go into exploring."""
        field = self._field
        if field.is_noisy:
            return field.left
        has_jumps = not (field.is_short or field.is_long)
        return field.left - self._for_refining - int(has_jumps * _JUMPS_SHARE * field.total)

    def _open(self) -> Stage[float]:
        """Go down from the user's start, or from near the middle. Give the first score."""
        field, frame = self._field, self._field.frame
        point = frame.start
        if point is None:  # never the very middle, where benchmarks often have their optimum
            low, high = frame.first_region()
            point = frame.snap(low + (high - low) * field.rng.uniform(0.4, 0.6, self._n))
        start = yield from visit(point)
        is_warm = frame.start is not None and start.score < inf
        while field.best.score == inf and field.spent < field.total / 2:
            yield field.sample(field.iteration_size)
            start = field.best
        height, curvature = start.score, None
        if not (is_warm or field.constraints or frame.is_choice.all()):
            surveyed = yield from survey(field, start)
            start, curvature = surveyed.spot, 1.5 * surveyed.curvature
        yield from self._descents.settle(start, WARM_STEP if is_warm else FAR_STEP, curvature)
        if is_warm:
            yield from self._descents.polish(self._spare / 2)
        return height

    def _try_short_cuts(self, height: float) -> Stage[None]:
        """Spend a little on the chance that the problem is a sum of parts, or has one valley."""
        field, n, descents = self._field, self._n, self._descents
        is_plain = not (field.constraints or field.is_noisy) and len(field.frame.reals) > 0
        if is_plain and (n == 1 or (yield from is_sum_of_parts(field))):
            yield from scan(field, field.total / 2 + 100 * n)
        if field.constraints or len(field.frame.wholes):
            yield from self._repeat(descents.from_anywhere, min(field.total / 2, 1000 * n))
        elif not field.is_short:
            yield from self._repeat(descents.from_anywhere, min(field.total / 20, 100 * n))
        least, *others = scores = sorted(descents.scores)
        if others and scores[len(scores) // 2] - least < 1e-4 * (height - least):
            yield from descents.polish(self._spare)

    def _explore(self) -> Stage[None]:
        """Run one large population, and then cheaper searches in proportion to its cost."""
        field, began = self._field, self._field.spent
        yield from self._compete("large populations", self._populations.large(self._spare))
        cost = field.spent - began
        yield from self._descents.polish(self._spare / 2)
        searches = (
            self._descents.from_anywhere,
            lambda: self._populations.small(self._spare),
            self._descents.from_a_jump,
        )
        for (kind, share), search in zip(_SHARES.items(), searches, strict=True):
            began = field.spent
            while self._spare > 0 and not field.is_noisy:
                if field.spent - began >= cost * (1 if kind == self._leader else share):
                    break
                yield from self._compete(kind, search())

    def _compete(self, kind: str, search: Stage[None]) -> Stage[None]:
        former = self._field.best.score
        yield from search
        if self._field.has_gained_on(former):
            self._leader = kind

    def _repeat(self, search: Callable[[], Stage[None]], evaluations: float) -> Stage[None]:
        until = self._field.spent + evaluations
        while self._field.spent < until and not self._field.is_noisy:
            yield from search()

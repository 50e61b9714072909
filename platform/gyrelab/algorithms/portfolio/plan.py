"""Which search runs when, and for how long. docs/auto.md gives the reasons."""

from collections.abc import Callable
from math import inf

from gyrelab.algorithms.base import Algorithm
from gyrelab.algorithms.portfolio.coordinate_search import (
    brent_step_search,
    fit_axis_parabolas,
    is_separable,
)
from gyrelab.algorithms.portfolio.populations import run_algorithm
from gyrelab.algorithms.portfolio.restarts import (
    FAR_STEP,
    FINE_STEP,
    WARM_STEP,
    CmaRestarts,
    LocalSearches,
)
from gyrelab.algorithms.portfolio.state import MAX_COORDINATES, SearchState, Stage, evaluate_point

# What each cheap kind of search may spend after a large population, as a share of that one's cost.
# The kind that last found a better point may spend as much as it did.
_SHARES = {"restarts": 0.05, "small populations": 0.1, "perturbations": 0.05}
_DIFFERENTIAL_SHARE = 0.06  # of a long budget
_PERTURBATION_SHARE = 0.1  # at the end of a budget that is neither long nor short


class Plan:
    def __init__(self, state: SearchState, differential: Callable[[int], Algorithm]):
        self._state, self._n, self._differential = state, state.n, differential
        self._local, self._cma = LocalSearches(state), CmaRestarts(state)
        self._last_improver = "restarts"

    def run(self) -> Stage[None]:
        state = self._state
        yield from self._exploit_structure((yield from self._first_local_search()))
        while True:  # since a budget can be raised
            if state.has_large_budget and self._exploration_budget > 0 and not state.is_noisy:
                evaluations = min(self._exploration_budget, int(_DIFFERENTIAL_SHARE * state.total))
                population = max(4, min(10 * self._n, MAX_COORDINATES // self._n))
                yield from run_algorithm(state, self._differential(population), evaluations)
            while self._exploration_budget > 0:
                yield from self._explore()
            end = state.total
            yield from self._repeat(
                self._local.from_perturbed_best, state.remaining - self._refinement_budget
            )
            yield from self._local.run(state.best, FINE_STEP)
            while state.spent < end:
                yield from self._cma.fine(end - state.spent)

    @property
    def _refinement_budget(self) -> int:
        state = self._state
        return max(min(30 * self._n, state.total // 20), 10 * self._n * state.is_rugged)

    @property
    def _exploration_budget(self) -> int:
        """Count the evaluations that may go into exploring."""
        state = self._state
        if state.is_noisy:
            return state.remaining
        has_perturbations = not (state.has_small_budget or state.has_large_budget)
        return (
            state.remaining
            - self._refinement_budget
            - int(has_perturbations * _PERTURBATION_SHARE * state.total)
        )

    def _first_local_search(self) -> Stage[float]:
        """Go down from the user's start, or from near the middle. Give the first score."""
        state, scaling = self._state, self._state.scaling
        point = scaling.start
        if point is None:  # never the very middle, where benchmarks often have their optimum
            low, high = scaling.first_region()
            point = scaling.round_discrete(
                low + (high - low) * state.rng.uniform(0.4, 0.6, self._n)
            )
        start = yield from evaluate_point(point)
        is_warm = scaling.start is not None and start.score < inf
        while state.best.score == inf and state.spent < state.total / 2:
            yield state.sample(state.iteration_size)
            start = state.best
        first_score, curvature = start.score, None
        if not (is_warm or state.constraints or scaling.is_choice.all()):
            fit = yield from fit_axis_parabolas(state, start)
            start, curvature = fit.best, 1.5 * fit.curvature
        yield from self._local.run(start, WARM_STEP if is_warm else FAR_STEP, curvature)
        if is_warm:
            yield from self._local.polish(self._exploration_budget / 2)
        return first_score

    def _exploit_structure(self, first_score: float) -> Stage[None]:
        """Spend a little on the chance that the problem is a sum of parts, or has one valley."""
        state, n, local = self._state, self._n, self._local
        is_plain = not (state.constraints or state.is_noisy) and len(state.scaling.continuous) > 0
        if is_plain and (n == 1 or (yield from is_separable(state))):
            yield from brent_step_search(state, state.total / 2 + 100 * n)
        if state.constraints or len(state.scaling.discrete):
            yield from self._repeat(local.from_random_point, min(state.total / 2, 1000 * n))
        elif not state.has_small_budget:
            yield from self._repeat(local.from_random_point, min(state.total / 20, 100 * n))
        least, *others = scores = sorted(local.scores)
        if others and scores[len(scores) // 2] - least < 1e-4 * (first_score - least):
            yield from local.polish(self._exploration_budget)

    def _explore(self) -> Stage[None]:
        """Run one large population, and then cheaper searches in proportion to its cost."""
        state, began = self._state, self._state.spent
        yield from self._run_and_credit(
            "large populations", self._cma.large(self._exploration_budget)
        )
        cost = state.spent - began
        yield from self._local.polish(self._exploration_budget / 2)
        searches = (
            self._local.from_random_point,
            lambda: self._cma.small(self._exploration_budget),
            self._local.from_perturbed_best,
        )
        for (kind, share), search in zip(_SHARES.items(), searches, strict=True):
            began = state.spent
            while self._exploration_budget > 0 and not state.is_noisy:
                if state.spent - began >= cost * (1 if kind == self._last_improver else share):
                    break
                yield from self._run_and_credit(kind, search())

    def _run_and_credit(self, kind: str, search: Stage[None]) -> Stage[None]:
        former = self._state.best.score
        yield from search
        if self._state.has_improved_on(former):
            self._last_improver = kind

    def _repeat(self, search: Callable[[], Stage[None]], evaluations: float) -> Stage[None]:
        until = self._state.spent + evaluations
        while self._state.spent < until and not self._state.is_noisy:
            yield from search()

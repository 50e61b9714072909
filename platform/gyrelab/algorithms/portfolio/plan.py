"""Which search runs when, and for how long. docs/auto.md gives the reasons."""

from collections.abc import Callable
from math import inf

from gyrelab.algorithms.base import Algorithm
from gyrelab.algorithms.operators.cma_es import MAX_COORDINATES
from gyrelab.algorithms.portfolio import coordinate_search
from gyrelab.algorithms.portfolio.local_search import FAR_STEP, FINE_STEP, WARM_STEP, LocalSearches
from gyrelab.algorithms.portfolio.populations import CmaRestarts, run_algorithm, run_cma_es
from gyrelab.algorithms.portfolio.state import SearchState, Stage, evaluate_point

_START = 0.4, 0.6  # near the middle but never on it, where benchmarks often have their optimum
_CURVATURE_FACTOR = 1.5  # on the fitted one: the line search extends a short step cheaply
# What each cheap kind of search may spend after a large population, as a share of that one's cost:
# enough to be noticed if it works. The kind that last improved may spend the whole of that cost.
_SHARES = {"restarts": 0.05, "small populations": 0.1, "perturbations": 0.05}
_DE_SHARE = 0.06  # of a large budget: what is lost where crossover does not suit the function
_DE_POPULATION = 10  # times d: half L-SRTDE's default, for its small budget; it needs 4 or more
_PERTURBATION_SHARE = 0.1  # of a medium budget, kept for iterated local search at the end
# Caps on a stage, as (a divisor of the budget, a multiple of d). The smaller holds.
_MULTISTART = 20, 100  # enough to tell a unimodal function, at little cost to CMA-ES
_LONG_MULTISTART = 2, 1000  # with constraints or integers, local searches are the better bet
_REFINEMENT = 20, 30  # some 30 gradients for the last digits
_RUGGED_REFINEMENT = 10  # times d, at least: no local search may have converged yet
_BRENT_STEP_EXTRA = 100  # times d, beyond half the budget: so a small one all goes to Brent-STEP
_TENTATIVE = 0.5  # the most that a stage which may gain nothing takes, of what it draws on
_UNIMODAL = 1e-4  # of the decrease so far: if half the local minima agree to this, they are one


class Plan:
    def __init__(self, state: SearchState, differential: Callable[[int], Algorithm]):
        self._state, self._n, self._differential = state, state.n, differential
        self._local, self._cma = LocalSearches(state), CmaRestarts(state)
        self._last_improver = "restarts"

    def run(self) -> Stage[None]:
        state, local = self._state, self._local
        yield from self._exploit_structure((yield from self._first_local_search()))
        while True:  # since a budget can be raised
            if state.has_large_budget and self._exploration > 0 and not state.is_noisy:
                evaluations = min(self._exploration, int(_DE_SHARE * state.total))
                population = max(4, min(_DE_POPULATION * self._n, MAX_COORDINATES // self._n))
                yield from run_algorithm(state, self._differential(population), evaluations)
            while self._exploration > 0:
                yield from self._explore()
            end = state.total
            yield from self._repeat(local.from_perturbed_best, state.remaining - self._refinement)
            yield from local.run(state.best, FINE_STEP)
            while state.spent < end:
                yield from run_cma_es(state, state.best.point, FINE_STEP, end - state.spent)

    @property
    def _refinement(self) -> int:
        """Count the evaluations that are kept for the last local search."""
        state, n, (divisor, multiple) = self._state, self._n, _REFINEMENT
        least = _RUGGED_REFINEMENT * n * state.is_rugged
        return max(min(multiple * n, state.total // divisor), least)

    @property
    def _exploration(self) -> int:
        """Count the evaluations that may still go into global search."""
        state = self._state
        is_medium = not (state.has_small_budget or state.has_large_budget)
        kept = self._refinement + int(is_medium * _PERTURBATION_SHARE * state.total)
        return state.remaining - (0 if state.is_noisy else kept)

    def _first_local_search(self) -> Stage[float]:
        """Warm start from the user's point, or start near the middle. Give the first score."""
        state, scaling = self._state, self._state.scaling
        if (point := scaling.start) is None:
            low, high = scaling.first_region()
            point = scaling.round_discrete(low + (high - low) * state.rng.uniform(*_START, self._n))
        start = yield from evaluate_point(point)
        is_warm = scaling.start is not None and start.score < inf
        while state.best.score == inf and state.spent < _TENTATIVE * state.total:
            yield state.sample(state.iteration_size)
            start = state.best
        first_score, curvature = start.score, None
        if not (is_warm or state.constraints or scaling.is_choice.all()):
            fitted = yield from coordinate_search.fit_parabolas(state, start)
            start, curvature = state.best, _CURVATURE_FACTOR * fitted
        yield from self._local.run(start, WARM_STEP if is_warm else FAR_STEP, curvature=curvature)
        if is_warm:
            yield from self._local.polish(_TENTATIVE * self._exploration)
        return first_score

    def _exploit_structure(self, first_score: float) -> Stage[None]:
        """Spend a little on the chance that the problem is separable, or unimodal."""
        state, n, local = self._state, self._n, self._local
        is_plain = not (state.constraints or state.is_noisy) and len(state.scaling.continuous) > 0
        if is_plain and (n == 1 or (yield from coordinate_search.is_separable(state))):
            budget = _TENTATIVE * state.total + _BRENT_STEP_EXTRA * n
            yield from coordinate_search.brent_step(state, budget)
        is_long = state.constraints or len(state.scaling.discrete)
        if is_long or not state.has_small_budget:
            divisor, most = _LONG_MULTISTART if is_long else _MULTISTART
            yield from self._repeat(local.from_random_point, min(state.total / divisor, most * n))
        least, *others = scores = sorted(local.scores)
        if others and scores[len(scores) // 2] - least < _UNIMODAL * (first_score - least):
            yield from local.polish(self._exploration)

    def _explore(self) -> Stage[None]:
        """Run one large population, and then cheaper searches in proportion to its cost."""
        state, local, cma, began = self._state, self._local, self._cma, self._state.spent
        yield from self._run_and_credit("large populations", cma.large(self._exploration))
        cost = state.spent - began
        yield from local.polish(_TENTATIVE * self._exploration)
        searches = local.from_random_point, self._small_population, local.from_perturbed_best
        for (kind, share), search in zip(_SHARES.items(), searches, strict=True):
            began = state.spent
            while self._exploration > 0 and not state.is_noisy:
                if state.spent - began >= cost * (1 if kind == self._last_improver else share):
                    break
                yield from self._run_and_credit(kind, search())

    def _small_population(self) -> Stage[None]:
        return self._cma.small(self._exploration)

    def _run_and_credit(self, kind: str, search: Stage[None]) -> Stage[None]:
        former = self._state.best.score
        yield from search
        if self._state.has_improved_on(former):
            self._last_improver = kind

    def _repeat(self, search: Callable[[], Stage[None]], evaluations: float) -> Stage[None]:
        until = self._state.spent + evaluations
        while self._state.spent < until and not self._state.is_noisy:
            yield from search()

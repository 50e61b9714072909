"""The kinds of search among which a plan divides its budget."""

from math import inf, sqrt

from gyrelab.algorithms.operators.cma_es import default_population
from gyrelab.algorithms.portfolio.integer_search import (
    integer_coordinate_search,
    integer_newton_step,
    reoptimise_neighbours,
)
from gyrelab.algorithms.portfolio.populations import covariance_from_hessian, run_cma_es
from gyrelab.algorithms.portfolio.sqp import LocalResult, run_sqp
from gyrelab.algorithms.portfolio.state import (
    MAX_COORDINATES,
    EvaluatedPoint,
    SearchState,
    Stage,
    evaluate_point,
)
from gyrelab.base.arrays import Points, Vector

# First steps, as shares of the region.
FINE_STEP, WARM_STEP, NEAR_STEP, FAR_STEP = 1e-3, 0.02, 0.1, 0.2
_GENERATIONS = 60  # times √d: what a large population needs to settle
_MAX_SCORES = 1000  # that are remembered


class LocalSearches:
    def __init__(self, state: SearchState):
        self._state = state
        self.scores: list[float] = []  # where the first ones landed
        self._best_result = LocalResult(state.best, False)
        self._polished = inf

    def run(
        self,
        start: EvaluatedPoint,
        step: float,
        curvature: Vector | None = None,
        incumbent: float = inf,
    ) -> Stage[None]:
        """Find a local minimum, in the real variables and the stepped ones in turn."""
        state = self._state
        iterations = 60 + 4 * state.n
        result = yield from run_sqp(
            state, start, iterations, step, curvature=curvature, incumbent=incumbent
        )
        if len(state.scaling.discrete) and not state.is_noisy:
            while (current := (yield from self._integer_step(result.best))) is not result.best:
                result = yield from run_sqp(
                    state, current, iterations, FAR_STEP, incumbent=incumbent
                )
            if result.best.score <= state.best.score:
                current = yield from reoptimise_neighbours(
                    state, result.best, state.remaining / 3, FAR_STEP
                )
                result = result if current is result.best else LocalResult(current, True)
        if not self.scores or result.best.score < self._best_result.best.score:
            self._best_result = result
        if len(self.scores) < _MAX_SCORES:
            self.scores.append(result.best.score)

    def from_random_point(self) -> Stage[None]:
        yield from self._run_from(self._state.sample(1, 0.05))

    def from_perturbed_best(self) -> Stage[None]:
        """Start at the best point, with a few of its variables drawn anew."""
        state, point = self._state, self._state.sample(1, 0.05)
        kept = state.rng.permutation(state.n)[state.rng.geometric(0.7) :]
        point[0, kept] = state.best.point[kept]
        yield from self._run_from(point)

    def polish(self, evaluations: float) -> Stage[None]:
        """Where the best descent got stuck, as at a kink, let CMA-ES go on from what it learned."""
        state, result = self._state, self._best_result
        score = result.best.score
        is_due = not (result.has_converged or state.is_noisy) and score < self._polished
        if not is_due or state.has_improved_on(score):
            return
        self._polished = score
        covariance, step = None, NEAR_STEP if state.scaling.start is None else WARM_STEP
        if result.hessian is not None:
            step = min(step, max(20 * result.recent_distance, 1e-9))
            covariance = (
                None if len(state.scaling.discrete) else covariance_from_hessian(result.hessian)
            )
        population = default_population(state.n)
        yield from run_cma_es(
            state, state.best.point, step, population, evaluations, covariance=covariance
        )

    def _integer_step(self, current: EvaluatedPoint) -> Stage[EvaluatedPoint]:
        moved = yield from integer_coordinate_search(self._state, current)
        return (yield from integer_newton_step(self._state, current)) if moved is current else moved

    def _run_from(self, point: Points) -> Stage[None]:
        start = yield from evaluate_point(self._state.scaling.round_discrete(point)[0])
        yield from self.run(start, FAR_STEP, incumbent=self._state.best.score)


class CmaRestarts:
    """Runs of CMA-ES. With noise the best point is luck, so each starts at the last one's mean."""

    def __init__(self, state: SearchState):
        self._state, self._base = state, default_population(state.n)
        self._size = (10 if state.has_large_budget else 4) * self._base
        self._mean: Vector | None = None

    def large(self, evaluations: int) -> Stage[None]:
        """Triple the population each time, and give the last run the largest that can settle."""
        state = self._state
        affordable = int(evaluations / (_GENERATIONS * sqrt(state.n)))
        size = affordable if affordable < 2 * self._size else self._size
        population = max(self._base, min(size, MAX_COORDINATES // state.n))
        self._size = min(3 * self._size, 512 * self._base)
        mean, incumbent = state.best.point, state.best.score
        if state.is_noisy:
            mean, incumbent = mean if self._mean is None else self._mean, inf
        elif affordable >= 1.5 * self._base and state.rng.random() < 0.5:
            mean = state.sample(1, 0.2)[0]
        self._mean = yield from run_cma_es(
            state, mean, NEAR_STEP, population, evaluations, incumbent=incumbent
        )

    def small(self, evaluations: int) -> Stage[None]:
        """Search around the best point, on a scale that is drawn anew each time."""
        state, best = self._state, self._state.best
        step = NEAR_STEP * 10 ** (-1.5 * state.rng.random())
        yield from run_cma_es(
            state, best.point, step, 2 * self._base, evaluations, incumbent=best.score
        )

    def fine(self, evaluations: int) -> Stage[None]:
        yield from run_cma_es(
            self._state, self._state.best.point, FINE_STEP, self._base, evaluations
        )

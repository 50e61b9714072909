"""The kinds of search among which a plan divides its budget."""

from math import inf, sqrt

from gyrelab.algorithms.operators.covariance import default_population
from gyrelab.algorithms.portfolio.descent import Landing, descend
from gyrelab.algorithms.portfolio.evolution import adapt, shape_from
from gyrelab.algorithms.portfolio.field import MOST_COORDINATES, Field, Spot, Stage, visit
from gyrelab.algorithms.portfolio.lattice import hop, walk
from gyrelab.algorithms.portfolio.leap import leap
from gyrelab.base.arrays import Points, Vector

# First steps, as shares of the region.
FINE_STEP, WARM_STEP, NEAR_STEP, FAR_STEP = 1e-3, 0.02, 0.1, 0.2
_GENERATIONS = 60  # times √d: what a large population needs to settle
_MOST_LANDINGS = 1000  # that are remembered


class Descents:
    def __init__(self, field: Field):
        self._field = field
        self.scores: list[float] = []  # where the first ones landed
        self._lowest = Landing(field.best, False)
        self._polished = inf

    def settle(
        self, start: Spot, step: float, curvature: Vector | None = None, rival: float = inf
    ) -> Stage[None]:
        """Find a local minimum, in the real variables and the stepped ones in turn."""
        field = self._field
        most = 60 + 4 * field.n
        landing = yield from descend(field, start, most, step, curvature=curvature, rival=rival)
        if len(field.frame.wholes) and not field.is_noisy:
            while (spot := (yield from self._step_from(landing.spot))) is not landing.spot:
                landing = yield from descend(field, spot, most, FAR_STEP, rival=rival)
            if landing.spot.score <= field.best.score:
                spot = yield from hop(field, landing.spot, field.left / 3, FAR_STEP)
                landing = landing if spot is landing.spot else Landing(spot, True)
        if not self.scores or landing.spot.score < self._lowest.spot.score:
            self._lowest = landing
        if len(self.scores) < _MOST_LANDINGS:
            self.scores.append(landing.spot.score)

    def from_anywhere(self) -> Stage[None]:
        yield from self._from(self._field.sample(1, 0.05))

    def from_a_jump(self) -> Stage[None]:
        """Start at the best point, with a few of its variables drawn anew."""
        field, point = self._field, self._field.sample(1, 0.05)
        kept = field.rng.permutation(field.n)[field.rng.geometric(0.7) :]
        point[0, kept] = field.best.point[kept]
        yield from self._from(point)

    def polish(self, evaluations: float) -> Stage[None]:
        """Where the best descent got stuck, as at a kink, let CMA-ES go on from what it learned."""
        field, landing = self._field, self._lowest
        score = landing.spot.score
        is_due = not (landing.has_converged or field.is_noisy) and score < self._polished
        if not is_due or field.has_gained_on(score):
            return
        self._polished = score
        shape, step = None, NEAR_STEP if field.frame.start is None else WARM_STEP
        if landing.hessian is not None:
            step = min(step, max(20 * landing.stride, 1e-9))
            shape = None if len(field.frame.wholes) else shape_from(landing.hessian)
        population = default_population(field.n)
        yield from adapt(field, field.best.point, step, population, evaluations, shape=shape)

    def _step_from(self, spot: Spot) -> Stage[Spot]:
        walked = yield from walk(self._field, spot)
        return (yield from leap(self._field, spot)) if walked is spot else walked

    def _from(self, point: Points) -> Stage[None]:
        start = yield from visit(self._field.frame.snap(point)[0])
        yield from self.settle(start, FAR_STEP, rival=self._field.best.score)


class Populations:
    """Runs of CMA-ES. With noise the best point is luck, so each starts at the last one's mean."""

    def __init__(self, field: Field):
        self._field, self._base = field, default_population(field.n)
        self._size = (10 if field.is_long else 4) * self._base
        self._mean: Vector | None = None

    def large(self, evaluations: int) -> Stage[None]:
        """Triple the population each time, and give the last run the largest that can settle."""
        field = self._field
        affordable = int(evaluations / (_GENERATIONS * sqrt(field.n)))
        size = affordable if affordable < 2 * self._size else self._size
        population = max(self._base, min(size, MOST_COORDINATES // field.n))
        self._size = min(3 * self._size, 512 * self._base)
        mean, rival = field.best.point, field.best.score
        if field.is_noisy:
            mean, rival = mean if self._mean is None else self._mean, inf
        elif affordable >= 1.5 * self._base and field.rng.random() < 0.5:
            mean = field.sample(1, 0.2)[0]
        self._mean = yield from adapt(field, mean, NEAR_STEP, population, evaluations, rival=rival)

    def small(self, evaluations: int) -> Stage[None]:
        """Search around the best point, on a scale that is drawn anew each time."""
        field, best = self._field, self._field.best
        step = NEAR_STEP * 10 ** (-1.5 * field.rng.random())
        yield from adapt(field, best.point, step, 2 * self._base, evaluations, rival=best.score)

    def fine(self, evaluations: int) -> Stage[None]:
        yield from adapt(self._field, self._field.best.point, FINE_STEP, self._base, evaluations)

"""Pay for each evaluation once: give what is stored or known, and hand on what is new."""

import time
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from hashlib import blake2b

from gyrelab.base.arrays import Points, Vector
from gyrelab.base.errors import GyrelabError, InputError
from gyrelab.base.wording import counted
from gyrelab.problems.evaluation import GIVE_UP_AFTER, Batch, Evaluate, Evaluation, Stopped
from gyrelab.search.machine import describe_arithmetic
from gyrelab.usercode.randomness import reclaim_globals

Groups = Generator[list[Evaluation], None, None]
# Takes points with their numbers, and gives numbered evaluations in any order, as they finish.
Evaluator = Callable[[Sequence[int], Points], Groups]
Keep = Callable[[list[Evaluation]], None]

MOST_KEPT_FAILURES = 200  # folders, in one search
_MISTAKES_TO_GIVE_UP = 3


class Diverged(GyrelabError):
    """A replayed search asked for another point than the stored one."""

    def __init__(self, event: str, cause: str):
        super().__init__(f"{event}. {cause}")
        self.event, self.cause = event, cause


class NothingWorks(InputError):
    """All of the first evaluations failed."""


class Ledger:
    """An `Evaluate` for one search, from its first point on.

    `stored` are this search's own evaluations. `spare` are another's on the same problem, each of
    which serves if this search comes to the same point at the same place.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        keep: Keep = lambda _: None,
        stored: Iterable[Evaluation] = (),
        *,
        spare: Iterable[Evaluation] = (),
        cache: bool = False,
        give_up_after: int | None = None,
        recall: Callable[[Evaluation], None] = lambda _: None,
    ):
        self._evaluator, self._keep, self._recall = evaluator, keep, recall
        self._stored = {each.number: each for each in stored}
        self._spare = {(each.number, each.point): each for each in spare}
        self._cache: dict[str, Evaluation] | None = {} if cache else None
        self._give_up_after = give_up_after
        self._machine = next((e.machine for e in self._stored.values() if e.machine), "")
        self._first_failures: list[Evaluation] = []
        self._is_described = False
        self.count = self.failed = self.repeated = 0
        self.has_worked = False

    @property
    def is_replaying(self) -> bool:
        return bool(self._stored)

    def __call__(self, points: Points) -> Batch:
        reclaim_globals()  # so that a search draws the same whether or not the objective is called
        first, digests = self.count, [digest_point(point) for point in points]
        self.count += len(points)
        found: dict[int, Evaluation] = {}
        wanted = self._look_up(first, digests, found)
        try:
            if wanted:
                with closing(
                    self._evaluator([first + r for r in wanted], points[wanted])
                ) as groups:
                    waiting = {first + row for row in wanted}
                    for group in groups:
                        for each in group:
                            row = each.number - first
                            each.point, each.x = digests[row], points[row].tolist()
                            found[row] = self._enter(each)
                            waiting.remove(each.number)
                        self._hand_on(group)
                        self._check_start(waiting)
        except (Stopped, KeyboardInterrupt) as stop:
            rows, by_user = sorted(found), getattr(stop, "by_user", True)
            raise Stopped(
                by_user, rows, Batch.of([found[r] for r in rows]) if rows else None
            ) from None
        if self._cache is not None:
            self.repeated += len(points) - len(found)
            return Batch.of([found.get(r) or self._cache[each] for r, each in enumerate(digests)])
        return Batch.of([found[row] for row in range(len(points))])

    def check_end(self) -> None:
        if self._first_failures and not self.has_worked:
            raise self._nothing_works(self._first_failures)

    def _look_up(self, first: int, digests: list[str], found: dict[int, Evaluation]) -> list[int]:
        """Fill `found` with what has been paid for, and give the rows that have not."""
        for number, digest in enumerate(digests, first) if self._stored else ():
            if number in self._stored and self._stored[number].point != digest:
                raise self._divergence(number)
        wanted, asked = [], set()
        for row, digest in enumerate(digests):
            if stored := self._stored.pop(first + row, None):
                self._recall(stored)
                found[row] = self._enter(stored)
            elif self._cache is not None and (digest in self._cache or digest in asked):
                continue
            elif spare := self._spare.get((first + row, digest)):
                self._recall(spare)
                found[row] = self._enter(replace(spare, machine=""))
                self._hand_on([found[row]])
            else:
                wanted.append(row)
                asked.add(digest)
        return wanted

    def _enter(self, evaluation: Evaluation) -> Evaluation:
        if self._cache is not None:
            self._cache[evaluation.point] = evaluation
        if evaluation.failure:
            self.failed += 1
            evaluation.is_kept = self.failed <= MOST_KEPT_FAILURES
            if not self.has_worked and len(self._first_failures) < MOST_KEPT_FAILURES:
                self._first_failures.append(evaluation)
        elif not evaluation.guarded:
            self.has_worked = True
        return evaluation

    def _hand_on(self, group: list[Evaluation]) -> None:
        if group and not self._is_described:
            group[0].machine, self._is_described = describe_arithmetic(), True
        self._keep(group)

    def _check_start(self, waiting: set[int]) -> None:
        """Go by the points' order, since a crash comes back sooner than a result."""
        if self.has_worked or self._give_up_after is None:
            return
        limit = min(waiting, default=self.count)
        failures = [each for each in self._first_failures if each.number < limit]
        all_mistakes = len(failures) >= _MISTAKES_TO_GIVE_UP and all(f.is_mistake for f in failures)
        if (all_mistakes and self._give_up_after <= GIVE_UP_AFTER) or (
            self.failed >= self._give_up_after
            and len(failures) >= min(self._give_up_after, MOST_KEPT_FAILURES)
        ):
            raise self._nothing_works(failures)

    def _nothing_works(self, failures: list[Evaluation]) -> NothingWorks:
        first = min(failures, key=lambda each: each.number)
        count = counted(self.failed, "evaluation")
        message = f"all of the first {count} failed. The first: {first.failure}"
        if first.story:
            message += f"\n{first.story}"
        return NothingWorks(message)

    def _divergence(self, number: int) -> Diverged:
        cause = (
            "The algorithm draws on something other than its `rng` and the values, or has changed"
        )
        if self._machine not in ("", here := describe_arithmetic()):
            cause = f"It was stored under [{self._machine}], and this is [{here}]"
        return Diverged(f"evaluation {number + 1:,} is of another point than the stored one", cause)


def digest_point(point: Vector) -> str:
    return blake2b((point + 0.0).tobytes(), digest_size=12).hexdigest()


def in_turn(evaluate: Evaluate, batched: bool) -> Evaluator:
    """Evaluate in this process, so that each point is handed on before the next begins."""

    def evaluator(numbers: Sequence[int], points: Points) -> Groups:
        step = len(points) if batched else 1
        for start in range(0, len(points), step):
            yield timed(evaluate, numbers[start : start + step], points[start : start + step])

    return evaluator


def timed(evaluate: Evaluate, numbers: Sequence[int], points: Points) -> list[Evaluation]:
    started = time.perf_counter()
    batch = evaluate(points)
    seconds = (time.perf_counter() - started) / len(points)
    group = [batch.at(row) for row in range(len(points))]
    for number, evaluation in zip(numbers, group, strict=True):
        evaluation.number, evaluation.seconds = number, seconds
    group[0].notices = list(batch.notices)
    return group

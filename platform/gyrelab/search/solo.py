"""The one search of `gyrelab solve`, whose evaluations do not depend on each other."""

from collections.abc import Sequence
from contextlib import ExitStack, chdir
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from gyrelab.algorithms import Algorithm
from gyrelab.base.arrays import Points
from gyrelab.base.errors import GyrelabError, InputError
from gyrelab.base.streams import stream
from gyrelab.problems.evaluation import Evaluation, Stopped
from gyrelab.problems.own.function import ObjectiveError
from gyrelab.problems.own.model import Model
from gyrelab.problems.problem import ProblemSource, Space
from gyrelab.search.budget import Budget
from gyrelab.search.course import Course, conclude
from gyrelab.search.driver import quiet_arithmetic
from gyrelab.search.ledger import Groups, Ledger
from gyrelab.search.spreading import Job, evaluate_apart
from gyrelab.usercode.mistakes import explain, is_mistake
from gyrelab.usercode.randomness import globals_restored, seed_globals


@dataclass(frozen=True)
class Solo:
    start: list[float] | None = None
    noisy: bool = False
    cache: bool = False

    def identity(self) -> dict[str, Any]:
        return asdict(self)


class Station:
    """Evaluates a user's problem point by point, with the same bits in any process and order."""

    def __init__(self, source: ProblemSource, seed: int):
        self._source, self._seed = source, seed
        self._codes = getattr(source, "codes", ())
        self._model: Any = None

    def __call__(self, numbers: Sequence[int], points: Points) -> Groups:
        for job in zip(numbers, points, strict=True):
            if isinstance(result := self.evaluate(job), Stopped):
                raise result
            yield [result]

    def evaluate(self, job: Job) -> Evaluation | Stopped:
        try:
            return self._evaluate(job)
        except InputError as error:
            raise InputError(str(error)) from None
        except (Exception, SystemExit) as error:  # with `may_fail: false`
            kind = (
                InputError
                if isinstance(error, ObjectiveError) or is_mistake(error)
                else GyrelabError
            )
            raise kind(f"evaluation {job[0] + 1:,} failed: {explain(error)}") from None

    def _evaluate(self, job: Job) -> Evaluation | Stopped:
        source = self._source
        with ExitStack() as watchers:
            watchers.enter_context(chdir("."))  # comes back, wherever an objective goes
            watchers.enter_context(globals_restored())
            for code in self._codes:
                if code.is_imported:
                    watchers.enter_context(code.watching())
            if self._model is None:
                self._model = source.build(self._seed).evaluate
                assert isinstance(self._model, Model)
                self._model.resume()
            noise = stream(f"noise {job[0]}", source.name, source.dimension, self._seed)
            seed_globals(int(noise.integers(2**63)))
            with quiet_arithmetic():
                result = evaluate_apart(self._model, job)
        if isinstance(result, Evaluation):
            inputs: list[Any] = [
                code.files_read() if code.is_imported else {} for code in self._codes
            ]
            result.inputs = inputs if any(inputs) else []
        return result


def follow_solo(
    solo: Solo, algorithm: Algorithm, space: Space, budget: Budget, rng: Generator, ledger: Ledger
) -> dict[str, Any]:
    start = None if solo.start is None else np.array(solo.start)
    with quiet_arithmetic():
        course = Course(algorithm, space, budget, rng, start, noisy=solo.noisy)
        return conclude(course, ledger, ledger)

"""What runs trials, and the executor that runs them in this process."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable
from contextlib import chdir
from typing import NamedTuple, Self

from gyrelab.base.errors import InputError
from gyrelab.search.time_limit import can_limit_time
from gyrelab.search.trial import Recipe, TrialRecord, run_trial

Batches = Generator[list[TrialRecord], None, None]


class Trial(NamedTuple):
    recipe: Recipe
    seed: int


class Executor(ABC):
    """A context manager. It starts at its first trial, and can serve many studies."""

    @abstractmethod
    def run(self, trials: Iterable[Trial], time_limit: float | None = None) -> Batches:
        """Yield the trials' records, in batches as they finish. Waiting gives empty batches."""

    def close(self) -> None:  # noqa: B027 (only Ray has something to end)
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class SerialExecutor(Executor):
    def run(self, trials: Iterable[Trial], time_limit: float | None = None) -> Batches:
        from threadpoolctl import threadpool_limits

        if time_limit is not None and not can_limit_time():
            raise InputError("time_limit needs executor=local here: no signal can end a trial")
        with threadpool_limits(1):  # as on a worker, since BLAS rounds by its thread count
            for recipe, seed in trials:
                with chdir("."):  # comes back, wherever an objective goes
                    record = run_trial(recipe, seed, time_limit)
                yield [record]

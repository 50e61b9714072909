"""A trial is a pure function of a recipe and a seed."""

import time
import traceback
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gyrelab.algorithms.spec import AlgorithmSpec
from gyrelab.base.arrays import Values, Vector
from gyrelab.base.digests import digest_of
from gyrelab.base.redaction import redact
from gyrelab.base.streams import stream
from gyrelab.problems.problem import ProblemSource
from gyrelab.search.budget import Budget
from gyrelab.search.driver import DRIVER_REVISION, drive
from gyrelab.search.machine import blas_kernel, describe_machine
from gyrelab.search.time_limit import TimeLimitReached, time_limit
from gyrelab.usercode.code import Code

_LONGEST_MESSAGE = 2_000
_LONGEST_TRACEBACK = 20_000


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that decides a trial, except its seed."""

    algorithm: AlgorithmSpec
    problem: ProblemSource
    budget: Budget

    @cached_property
    def key(self) -> str:
        return digest_of(self.identity())

    def identity(self) -> dict[str, Any]:
        return {
            "algorithm": self.algorithm.identity(),
            "problem": self.problem.identity(),
            "budget": self.budget.limits(),
            "driver": {"revision": DRIVER_REVISION},
        }

    @property
    def codes(self) -> tuple[Code, ...]:
        """The user's own code that a trial runs."""
        own = () if self.algorithm.code is None else (self.algorithm.code,)
        return (*own, *getattr(self.problem, "codes", ()))


@dataclass(frozen=True, slots=True, eq=False)
class TrialRecord:
    """What became of a trial. docs/results.md explains the fields; the defaults are a failure's."""

    cell: str
    seed: int
    status: str = "failed"
    best: float = nan
    error: float = nan
    x: Vector = field(default_factory=lambda: np.empty(0))
    feasible: bool = False
    violation: float = nan
    evaluations: int = 0
    iterations: int = 0
    invalid_evaluations: int = 0
    seconds: float = 0.0
    trace_evaluations: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    trace_values: Values = field(default_factory=lambda: np.empty(0))
    message: str = ""
    traceback: str = ""
    optimum: float | None = None
    maximize: bool = False
    constrained: bool = False
    centred: bool | None = None
    machine: str = ""
    blas: str = ""
    # For each of the recipe's codes, the digests of the data files that it read.
    inputs: tuple[dict[str, str], ...] = ()

    @property
    def ok(self) -> bool:
        return self.status == "ok"


def run_trial(
    recipe: Recipe, seed: int, seconds: float | None = None, *, may_exit: bool = False
) -> TrialRecord:
    """Run one trial, for at most `seconds`. Whatever goes wrong in it becomes its record."""
    known: dict[str, Any] = {
        "cell": recipe.key,
        "seed": seed,
        "machine": describe_machine(),
        "blas": blas_kernel(),
    }
    started = time.perf_counter()
    try:
        with ExitStack() as watchers, time_limit(seconds, may_exit=may_exit):
            for code in recipe.codes:
                watchers.enter_context(code.watching())
            problem = recipe.problem.build(seed)
            known |= {
                "optimum": None if problem.optimum is None else float(problem.optimum),
                "maximize": problem.maximize,
                "constrained": problem.violation is not None,
                "centred": problem.centred,
            }
            algorithm = recipe.algorithm.build()
            rng = stream("search", recipe.problem.name, recipe.problem.dimension, seed)
            started = time.perf_counter()
            outcome = drive(algorithm, problem, recipe.budget, rng)
            elapsed = time.perf_counter() - started
        inputs = tuple(code.files_read() for code in recipe.codes)
    except (Exception, SystemExit, TimeLimitReached) as error:
        return TrialRecord(
            **known,
            seconds=time.perf_counter() - started,
            message=storable(f"{type(error).__name__}: {error}")[:_LONGEST_MESSAGE],
            traceback=storable(traceback.format_exc())[-_LONGEST_TRACEBACK:],
        )
    return TrialRecord(**known, **vars(outcome), status="ok", seconds=elapsed, inputs=inputs)


def storable(text: str) -> str:
    """Take out secrets, and the characters that Parquet and PostgreSQL refuse."""
    return redact(text).encode(errors="backslashreplace").decode().replace("\0", "\\0")

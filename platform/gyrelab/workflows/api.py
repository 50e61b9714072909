"""Studies from Python."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gyrelab.base.wording import counted
from gyrelab.console.terminal import Terminal
from gyrelab.study.compose import Config, compose
from gyrelab.study.grid import expand
from gyrelab.workflows.run import conclude, run_study
from gyrelab.workflows.sources import open_results

if TYPE_CHECKING:
    from gyrelab.results.solution import Solution
    from gyrelab.results.study_results import StudyResults


def run(
    study: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    /,
    *,
    quiet: bool = False,
    **settings: Any,
) -> "StudyResults":
    """Run a study, as `gyrelab run` does, and give its results.

    `study` is a study file or a mapping, and `settings` are its keys: `algorithms`, `problems`,
    `dimensions`, `seeds`, `budget`, `output`, `executor` and so on. An algorithm may also be a
    class or an instance, and an objective any callable. Bad input raises ValueError. Trials that
    fail raise nothing: they are rows with the status `failed`, and there is a warning.
    """
    checked = expand(_compose(study, settings), may_add_seeds=True)
    terminal = Terminal(quiet=quiet)
    finished = run_study(checked, terminal)
    conclude(checked, finished, terminal)
    for notice in finished.notices:
        warnings.warn(notice, RuntimeWarning, stacklevel=2)
    if finished.failed:
        message = f"{counted(finished.failed, 'trial')} failed: see the column 'message' of .trials"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    if quiet and finished.tracked and finished.tracked.error:
        warnings.warn(
            f"MLflow lacks results: {finished.tracked.error}", RuntimeWarning, stacklevel=2
        )
    return finished.results


def solve(
    study: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    /,
    *,
    quiet: bool = False,
    **settings: Any,
) -> "Solution":
    """Search one problem, as `gyrelab solve` does, and give the `design`, its `value` and more.

    The arguments are those of `run`, and `seed`, `x0`, `noisy` and `cache`. After Ctrl-C it gives
    the best so far, with `finished` false.
    """
    from gyrelab.workflows.solve.plan import DEFAULTS, plan_solve
    from gyrelab.workflows.solve.run import solve_study

    solved = solve_study(plan_solve(_compose(study, settings, DEFAULTS)), Terminal(quiet=quiet))
    lacking = [f"MLflow lacks results: {solved.tracking_error}"] * bool(solved.tracking_error)
    for message in (*solved.solution.notices, *lacking) if quiet else ():
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return solved.solution


def load(output: str | os.PathLike[str]) -> "StudyResults":
    """Read a study's results, from its output folder or by its MLflow run's id.

    This imports and runs nothing that the results name.
    """
    return open_results(os.fspath(output))


def _compose(
    study: Any, settings: Mapping[str, Any], defaults: Mapping[str, Any] | None = None
) -> Config:
    if isinstance(study, Mapping):
        settings, study = {**study, **settings}, None
    return compose(None if study is None else Path(study), settings=settings, defaults=defaults)

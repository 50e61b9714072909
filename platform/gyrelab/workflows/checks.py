"""See each of the costly problems work once, before a study's trials start on it.

A check is the beginning of a real trial, so what it evaluates is not lost.
"""

from collections.abc import Collection, Container, Iterator, Sequence
from contextlib import closing

from gyrelab.base.digests import digest_of
from gyrelab.base.errors import InputError
from gyrelab.base.wording import listed
from gyrelab.console.terminal import Terminal
from gyrelab.execution.executor import Batches, Executor, Trial
from gyrelab.results.checkpoints import Checkpoints
from gyrelab.results.failures import FailedFolders
from gyrelab.search.trial import CHECKED, REFUSED, Recipe, TrialRecord
from gyrelab.study.grid import Study
from gyrelab.workflows.fail_fast import FailFast


class CheckedTrials:
    """Runs trials, by what the checks of their problems have found."""

    def __init__(
        self,
        executor: Executor,
        checkpoints: Checkpoints,
        failures: FailedFolders,
        study: Study,
        terminal: Terminal,
    ):
        self._executor, self._checkpoints, self._failures = executor, checkpoints, failures
        self._time_limit, self._terminal = study.time_limit, terminal
        self._stop_after = study.stop_after_failures
        self._problems: dict[Recipe, str] = {}
        self._shares_files: dict[str, bool] = {}  # by the problems that have been checked
        self._ended: dict[tuple[str, int], TrialRecord] = {}  # checks that were the whole trial

    def check(self, trials: Sequence[Trial]) -> None:
        """Raise InputError if a problem of these trials cannot work."""
        chosen: dict[str, Trial] = {}
        own = (
            trial
            for trial in trials
            if trial.recipe.problem.traits.stored and not trial.recipe.solve
        )
        # A user's algorithm may fail before it asks for a point.
        for trial in sorted(own, key=lambda trial: trial.recipe.algorithm.code is not None):
            if (problem := self._problem(trial.recipe)) not in self._shares_files:
                chosen.setdefault(problem, trial._replace(check=True))
        for trial, record in self._run_checks(list(chosen.values())):
            name = trial.recipe.problem.name
            if record.status == REFUSED:
                kept = (
                    f"\nThe last one's folder: {self._failures.last}" if self._failures.last else ""
                )
                raise InputError(f"{name} does not work: {record.message}{kept}")
            self._shares_files[self._problem(trial.recipe)] = bool(record.shared)
            if record.shared:
                files = listed(dict.fromkeys(record.shared), 3)
                self._terminal.note(
                    f"{name} passes its data through {files}, so its trials run one at a time. "
                    "`scratch: true` lets them run side by side."
                )
            if record.status != CHECKED:
                self._ended[record.cell, record.seed] = record

    def run(self, trials: Sequence[Trial], worked: Collection[Recipe]) -> Batches:
        """`worked` has the recipes that have succeeded before, and so are never stopped."""
        self.check(trials)
        fail_fast = FailFast(trials, worked, self._stop_after, self._problem, self._terminal.note)
        due, left = trials, []
        while due:
            with closing(self._run(due, fail_fast.stopped)) as batches:
                for batch in batches:
                    for record in batch:
                        fail_fast.take(record)
                    yield batch
            left = fail_fast.left_of(trials)
            due = [trial for trial in left if trial.recipe.key not in fail_fast.stopped]
        yield [fail_fast.record_of(trial) for trial in left]

    def _run(self, trials: Sequence[Trial], dropped: Container[str]) -> Batches:
        ended, together, alone = [], [], []
        for trial in trials:
            if self._ended and (record := self._ended.pop((trial.recipe.key, trial.seed), None)):
                ended.append(record)
            elif trial.recipe.problem.traits.stored and self._shares_files.get(
                self._problem(trial.recipe)
            ):
                alone.append([trial])
            else:
                together.append(trial)
        yield ended
        for group in (together, *alone):
            with closing(
                self._executor.run(group, self._time_limit, self._checkpoints, dropped)
            ) as batches:
                yield from batches

    def _run_checks(self, checks: Sequence[Trial]) -> Iterator[tuple[Trial, TrialRecord]]:
        """Run them side by side. One that may have met another in a file runs again, alone."""
        if not checks:
            return
        with closing(self._executor.run(checks, self._time_limit, self._checkpoints)) as batches:
            records = {record.cell: record for batch in batches for record in batch}
        exposed = sum(not getattr(trial.recipe.problem, "input_files", None) for trial in checks)
        for trial in checks:
            record = records[trial.recipe.key]
            if exposed > 1 and record.shared:
                self._checkpoints.discard(record.cell, record.seed)
                yield from self._run_checks([trial])
            else:
                yield trial, record

    def _problem(self, recipe: Recipe) -> str:
        if recipe not in self._problems:
            self._problems[recipe] = digest_of(recipe.problem.identity())
        return self._problems[recipe]

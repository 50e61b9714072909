"""Fail fast: check each costly problem before a study starts, and stop cells that keep failing.

A check is the beginning of a real trial, so what it evaluates is not lost.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from gyrelab.base.digests import digest_of
from gyrelab.base.errors import InputError
from gyrelab.base.wording import listed
from gyrelab.console.terminal import Terminal
from gyrelab.execution.executor import Batches, Executor, Trial
from gyrelab.results.checkpoints import Checkpoints
from gyrelab.results.failures import FailedFolders
from gyrelab.search.trial import CHECKED, REFUSED, Recipe, TrialRecord
from gyrelab.study.grid import Study

_CELLS_TO_JUDGE_A_PROBLEM = 3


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


@dataclass(eq=False)
class _Group:
    """Its first trials are those with the first places, since a failure comes back soonest."""

    name: str
    needed: int
    is_problem: bool = False
    cells: list[str] = field(default_factory=list)
    first: set[tuple[str, int]] = field(default_factory=set)
    failures: list[TrialRecord] = field(default_factory=list)
    has_worked: bool = False

    @property
    def fails_alike(self) -> bool:
        if self.has_worked or len(self.failures) < self.needed:
            return False
        (_, user_line), *others = {failure.fault for failure in self.failures}
        return not others and bool(user_line or not self.is_problem)


class FailFast:
    """Stops a cell, or all cells of a problem, whose first trials fail alike."""

    def __init__(
        self,
        trials: Sequence[Trial],
        worked: Collection[Recipe],
        count: int,
        problem_of: Callable[[Recipe], str],
        notify: Callable[[str], None],
    ):
        self._count, self._problem_of, self._notify = count, problem_of, notify
        self.stopped: dict[str, _Group] = {}  # by the cell's key
        self._groups: dict[str, list[_Group]] = {}
        self._problems: dict[str, _Group] = {}
        self._finished: dict[str, list[int]] = defaultdict(list)
        self._due = Counter(trial.recipe.key for trial in trials)
        for recipe in worked if count else ():
            for group in self._groups_of(recipe):
                group.has_worked = True
        for recipe, seed, _ in trials if count else ():
            cell, *problems = self._groups_of(recipe)
            if len(cell.first) < count:
                cell.first.add((recipe.key, seed))
                # Under an algorithm of ours, a line of the user's can only be the problem's.
                for problem in problems if recipe.algorithm.code is None else ():
                    if len(problem.first) < problem.needed:
                        problem.first.add((recipe.key, seed))

    def take(self, record: TrialRecord) -> None:
        self._finished[record.cell].append(record.seed)
        for group in self._groups.get(record.cell, ()):
            if record.ok and not group.has_worked:
                group.has_worked = True  # even late: then the rest are worth running after all
                for cell in group.cells:
                    if self.stopped.get(cell) is group:
                        del self.stopped[cell]
            elif not record.ok and (record.cell, record.seed) in group.first:
                group.failures.append(record)
                if group.fails_alike:
                    self._stop(group, record)

    def left_of(self, trials: Sequence[Trial]) -> list[Trial]:
        if sum(map(len, self._finished.values())) == self._due.total():
            return []
        finished = {cell: set(seeds) for cell, seeds in self._finished.items()}
        return [trial for trial in trials if trial.seed not in finished.get(trial.recipe.key, ())]

    def record_of(self, trial: Trial) -> TrialRecord:
        """Give the record of a stopped cell's trial. Like any failure, it is due again."""
        group = self.stopped[trial.recipe.key]
        message = (
            f"not run, since the first {group.needed} trials of {group.name} failed alike. "
            f"One of them: {group.failures[0].message}"
        )
        return TrialRecord(trial.recipe.key, trial.seed, message=message)

    def _stop(self, group: _Group, last: TrialRecord) -> None:
        cells = [cell for cell in group.cells if cell not in self.stopped]
        self.stopped |= dict.fromkeys(cells, group)
        if any(len(self._finished[cell]) < self._due[cell] for cell in cells):
            self._notify(
                f"Stopping {group.name}: its first {group.needed} trials failed alike "
                f"(stop_after_failures=0 runs them all).\n{last.cause or last.message}"
            )

    def _groups_of(self, recipe: Recipe) -> list[_Group]:
        if recipe.key not in self._groups:
            name = recipe.problem.name
            groups = [_Group(f"{recipe.algorithm.name} on {name}", self._count)]
            if recipe.problem.traits.stored:
                problem = _Group(name, _CELLS_TO_JUDGE_A_PROBLEM * self._count, is_problem=True)
                groups.append(self._problems.setdefault(self._problem_of(recipe), problem))
            for group in groups:
                group.cells.append(recipe.key)
            self._groups[recipe.key] = groups
        return self._groups[recipe.key]

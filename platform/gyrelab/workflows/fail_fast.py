"""Stop a cell, or all cells of a problem, whose first trials fail alike."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from gyrelab.execution.executor import Trial
from gyrelab.search.trial import Recipe, TrialRecord

_CELLS_TO_JUDGE_A_PROBLEM = 3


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
    """`worked` has the recipes of which a trial has succeeded before."""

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

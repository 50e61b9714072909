"""The evaluations of `solve`, in the journal, and which of them a search may use again."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gyrelab.algorithms.base import EarlierSearch
from gyrelab.base.digests import digest_of
from gyrelab.base.wording import counted, listed
from gyrelab.evaluation.log import EvaluationLog, worth_replaying
from gyrelab.problems.evaluation import Evaluation
from gyrelab.problems.own.command import TIMED_OUT
from gyrelab.results.checkpoints import changed_inputs
from gyrelab.results.failures import FailedFolders
from gyrelab.results.journal import described_cells, read_evaluations
from gyrelab.results.store import Store
from gyrelab.search.trial import SOLVE_KEY, Recipe
from gyrelab.usercode.reads import unrecorded


class JournalLog(EvaluationLog):
    """`notices` tell the user what it found. Evaluations that no longer hold are withdrawn."""

    def __init__(self, store: Store, failures: FailedFolders, recipe: Recipe, seed: int):
        self._store, self._failures, self._trial = store, failures, (recipe.key, seed)
        self.notices: list[str] = []
        folder, ours = store.folder, recipe.problem.identity()
        identities = _solve_identities(folder)
        found = read_evaluations(folder, {*identities, recipe.key}, seed)
        own = found.pop(recipe.key, [])
        if changed := changed_inputs(own, recipe):
            count = counted(len(own), "evaluation")
            self.notices.append(f"Due again, since {listed(changed)} changed: {count}")
        self.stored = [] if changed else worth_replaying(own)
        if own and not self.stored:
            store.withdraw_evaluations(*self._trial)
        found = found if recipe.problem.traits.stored else {}  # else it is quicker to evaluate
        self.reusable = [
            evaluation
            for key, others in found.items()
            if _have_same_values(theirs := identities[key]["problem"], ours)
            and not changed_inputs(others, recipe)
            for evaluation in worth_replaying(others)
            if TIMED_OUT not in evaluation.failure or theirs.get("timeout") == ours.get("timeout")
        ]
        if self.stored:
            self.notices.append(f"Going on from {counted(len(own), 'evaluation')} in {folder}.")
        elif self.reusable:
            self.notices.append(
                f"The evaluations in {folder} serve for as long as this search follows theirs."
            )
        elif found:
            self.notices.append(
                f"The evaluations in {folder} are of another problem or version: starting anew."
            )

    def append(self, evaluations: Sequence[Evaluation]) -> None:
        with unrecorded():  # the store is none of the data of a user's algorithm
            self._failures.keep(*self._trial, evaluations)
            self._store.add_evaluations(*self._trial, evaluations)


def earlier_searches(folder: Path, recipe: Recipe, seed: int) -> list[EarlierSearch]:
    """Give the folder's searches that differ in budget or parameters alone, the longest first."""
    ours, unset = recipe.identity(), {"parameters": None}
    alike = {
        key: identity
        for key, identity in _solve_identities(folder).items()
        if identity[SOLVE_KEY] == ours[SOLVE_KEY]
        and identity["algorithm"] | unset == ours["algorithm"] | unset
        and _have_same_values(identity["problem"], ours["problem"])
    }
    found = read_evaluations(folder, set(alike), seed)
    longest = (alike[key] for key in sorted(found, key=lambda key: -len(found[key])))
    return [
        EarlierSearch(each["algorithm"]["parameters"], each["budget"].get("evaluations"))
        for each in longest
    ]


def _solve_identities(folder: Path) -> dict[str, dict[str, Any]]:
    cells = described_cells(folder).values()
    return {cell.key: cell.identity for cell in cells if SOLVE_KEY in cell.identity}


def _have_same_values(problem: dict[str, Any], other: dict[str, Any]) -> bool:
    """Compare two identities, but for the timeout, which changes no value."""
    return digest_of(problem | {"timeout": None}) == digest_of(other | {"timeout": None})

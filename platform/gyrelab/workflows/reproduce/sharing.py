"""Let several studies pay once for the trials that they have in common."""

from collections.abc import Container, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from gyrelab.execution.executor import Batches, Executor, Trial
from gyrelab.results.checkpoints import Checkpoints
from gyrelab.results.reuse import History
from gyrelab.search.trial import TrialRecord


class SharingExecutor(Executor):
    """Copies a trial that one of `folders` holds, and has `executor` run the others."""

    def __init__(self, executor: Executor, folders: Sequence[Path]):
        self._executor, self._folders = executor, folders

    def run(
        self,
        trials: Iterable[Trial],
        time_limit: float | None = None,
        checkpoints: Checkpoints | None = None,
        dropped: Container[str] = (),
    ) -> Batches:
        due = {(trial.recipe.key, trial.seed): trial for trial in trials}
        stored = stored_trials(self._folders, {key for key, _ in due})
        yield [record for name, record in stored.items() if name in due]
        others = [trial for name, trial in due.items() if name not in stored]
        with closing(self._executor.run(others, time_limit, checkpoints, dropped)) as batches:
            yield from batches

    def close(self) -> None:
        self._executor.close()


def stored_trials(folders: Sequence[Path], cells: set[str]) -> dict[tuple[str, int], TrialRecord]:
    """Find, by cell and seed, the trials that succeeded and depend on no data file."""
    found: dict[tuple[str, int], TrialRecord] = {}
    for folder in folders if cells else ():
        history = History(folder)
        own_keys = {history.key_for(key): key for key in cells}
        for stored_key, records in history.read(own_keys).items():
            key = own_keys[stored_key]
            usable = (record for record in records.values() if record.ok and not record.inputs)
            found |= {(key, record.seed): replace(record, cell=key) for record in usable}
    return found

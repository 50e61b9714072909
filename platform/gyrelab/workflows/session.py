"""One run on an output folder: compute what is missing, keep it, and track it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gyrelab.base.errors import GyrelabError
from gyrelab.base.files import write_atomically
from gyrelab.console.progress import Progress
from gyrelab.console.terminal import Terminal
from gyrelab.execution.choice import open_executor
from gyrelab.execution.executor import Executor, Trial
from gyrelab.results.earlier import set_aside
from gyrelab.results.manifest import (
    MANIFEST_FILE,
    Manifest,
    StoredCell,
    read_manifest,
    write_manifest,
)
from gyrelab.results.store import (
    Store,
    check_output_folder,
    locked_folder,
    note_place,
    study_id_of,
)
from gyrelab.search.trial import TrialRecord
from gyrelab.study.counting import relative_cost
from gyrelab.study.grid import Cell, Study
from gyrelab.study.yaml_files import dump_yaml
from gyrelab.tracking.tracker import Tracked, Tracker
from gyrelab.workflows.environment import describe_environment
from gyrelab.workflows.history import History, Records, explain

if TYPE_CHECKING:
    from gyrelab.results.study_results import StudyResults
    from gyrelab.workflows.outputs import Outputs

_NO_BEARING_ON_RESULTS = {"output", "code_path", "executor", "tracking"}


@dataclass(frozen=True)
class Finished:
    results: "StudyResults"
    outputs: "Outputs"
    tracked: Tracked | None  # None if tracking is off

    @property
    def failed(self) -> int:
        return int((self.results.trials["status"] == "failed").sum())


class Session:
    """Call `declare` and `compute`, as often as the study grows, and then `finish`."""

    def __init__(
        self, study: Study, terminal: Terminal, executor: Executor | None, kind: str, grows: bool
    ):
        self.study, self._terminal, self._kind, self._grows = study, terminal, kind, grows
        self._borrowed_executor = executor
        self._own_executor = open_executor(study.executor, terminal.note)
        self._tracker: Tracker | None = None
        self._manifest: Manifest | None = None
        self._checked: set[tuple[str, tuple[int, ...]]] = set()  # cells' keys and seeds
        self._resources = ExitStack()

    def open(self) -> None:
        study, folder = self.study, self.study.output
        check_output_folder(folder)
        self._resources.enter_context(locked_folder(folder))
        self._study_id = study.tracking.study_id or study_id_of(folder)
        if study.tracking.enabled and study.tracking.study_id:
            self._restore()
        self._environment = describe_environment(Path.cwd())
        heading = {
            "study_id": self._study_id,
            "config": study.config,
            "environment": self._environment,
        }
        self._history = History(folder, study.cells)
        keys = {self._history.key_for(cell.key) for cell in study.cells}
        self.store = Store(folder, heading, None if self._grows else keys)
        self._resources.callback(self.store.close)
        self.store.describe(self._history.restated())
        for message in self.store.damage:
            self._terminal.note(message)

    def close(self) -> None:
        with self._resources:
            self._own_executor.close()

    def admit(self, cells: Sequence[Cell]) -> None:
        """Prepare cells for `compute`. Their failed and outdated trials are due again.

        Cells that are never declared are kept in the journal, and left out of the tables.
        """
        unchecked = self._unchecked(cells)
        self.store.withdraw(self._history.unusable(unchecked, self.store.records).seeds)
        self.store.expect(map(self._history.stored, unchecked))

    def declare(self, cells: Sequence[Cell], details: Mapping[str, Any] | None = None) -> None:
        """Admit these cells, and make them the folder's study."""
        study, folder = self.study, self.study.output
        stored = [self._history.stored(cell) for cell in cells]
        unusable = self._history.unusable(self._unchecked(cells), self.store.records)
        if self._manifest is None:
            causes = unusable.causes + self._history.replaced(cells, self.store.records)
            for line in explain(causes, is_search=self._grows):
                self._terminal.say(line)
        if self._manifest is None and (folder / MANIFEST_FILE).exists():
            last = read_manifest(folder)
            if self._kind == "run" and last.config == study.config and not unusable.any_outdated:
                # The config.yaml of an audit or a reproduction keeps that command's findings.
                self._kind, details = last.kind, last.details
            changed = unusable.any_outdated or self._leaves_trials_out(last, stored)
            if changed and (earlier := set_aside(folder, last)):
                self._terminal.note(f"The study has changed. Its last tables are now in {earlier}.")
        self.store.withdraw(unusable.seeds)
        self.store.expect(stored)
        self._manifest = Manifest(
            study_id=self._study_id,
            name=study.name,
            cells=stored,
            config=study.config,
            environment=self._environment,
            notices=study.notices,
            kind=self._kind,
            details=dict(details or {}),
        )
        write_manifest(folder, self._manifest)
        note_place(folder)
        write_atomically(folder / "config.yaml", dump_yaml(study.config).encode())
        if study.tracking.enabled and self._tracker is None:
            tracker = Tracker(folder, study.name, study.tracking, self._terminal.note)
            self._tracker = self._resources.enter_context(tracker)

    def records(self, cells: Sequence[Cell]) -> Records:
        """Give the stored trials of these cells, by each one's own key and the seed."""
        stored = self.store.records
        return {cell.key: stored.get(self._history.key_for(cell.key), {}) for cell in cells}

    def due(self, cells: Sequence[Cell]) -> list[Trial]:
        records = self.records(cells)
        return [
            Trial(cell.recipe, seed)
            for cell in cells
            for seed in cell.seeds
            if seed not in records[cell.key]
        ]

    def compute(self, cells: Sequence[Cell], *, show_progress: bool = True) -> None:
        """Run those trials of declared cells that the store lacks."""
        trials = self.due(cells)
        costs = {cell.key: relative_cost(cell.recipe) for cell in cells}
        work = sum(costs[trial.recipe.key] for trial in trials)
        executor = self._borrowed_executor or self._own_executor
        with (
            Progress(
                self._terminal if show_progress else Terminal(quiet=True), len(trials), work
            ) as bar,
            closing(executor.run(trials, self.study.time_limit)) as batches,
        ):
            for batch in batches:
                self.store.add([self._as_stored(record) for record in batch])
                bar.advance(
                    len(batch), sum(not r.ok for r in batch), sum(costs[r.cell] for r in batch)
                )

    def finish(self) -> Finished:
        """Write the tables and the report, and wait for MLflow."""
        if self._manifest is None:
            raise RuntimeError("no cells were declared")
        if self._tracker:
            self._tracker.flush()
        self._own_executor.close()
        from gyrelab.results.tables import assemble_results
        from gyrelab.workflows.outputs import write_outputs

        results = assemble_results(self._manifest, self.store.records, self.study.output)
        outputs = write_outputs(self._manifest, results, self.study.output)
        if self._tracker is None:
            return Finished(results, outputs, None)
        statuses = results.trials["status"]
        counts = {"trials": len(statuses), "failed_trials": int((statuses == "failed").sum())}
        status = "FAILED" if counts["failed_trials"] else "FINISHED"
        tracked = self._tracker.close(status, outputs.files, counts | outputs.extras.metrics)
        return Finished(results, outputs, tracked)

    def _unchecked(self, cells: Sequence[Cell]) -> list[Cell]:
        unchecked = [cell for cell in cells if (cell.key, cell.seeds) not in self._checked]
        self._checked |= {(cell.key, cell.seeds) for cell in unchecked}
        return unchecked

    def _as_stored(self, record: TrialRecord) -> TrialRecord:
        key = self._history.key_for(record.cell)
        return record if key == record.cell else replace(record, cell=key)

    def _leaves_trials_out(self, last: Manifest, cells: Sequence[StoredCell]) -> bool:
        """Say whether the folder's last study had trials that this one has not."""
        if self._grows:
            keys = {*last.config, *self.study.config} - _NO_BEARING_ON_RESULTS
            edited = {cell.key for cell in cells} - {cell.key for cell in last.cells}
            return bool(edited) or any(last.config.get(k) != self.study.config.get(k) for k in keys)
        seeds = {cell.key: cell.seeds for cell in cells}
        return last.kind != self._kind or any(
            cell.seeds != seeds.get(cell.key)
            and not set(cell.seeds) <= set(seeds.get(cell.key, ()))
            for cell in last.cells
        )

    def _restore(self) -> None:
        from gyrelab.tracking.fetch import restore_journal

        study = self.study
        experiment = study.tracking.experiment or study.name
        try:
            restore_journal(study.tracking.address(), experiment, self._study_id, study.output)
        except GyrelabError as error:
            self._terminal.note(f"Going on without the trials that MLflow may hold: {error}")


@contextmanager
def open_session(
    study: Study,
    terminal: Terminal,
    *,
    executor: Executor | None = None,
    kind: str = "run",
    grows: bool = False,
) -> Iterator[Session]:
    """Lock the study's folder. `executor` lends one that several studies share.

    A study that `grows` declares cells as it goes, beyond those in `study.cells`.
    """
    with closing(Session(study, terminal, executor, kind, grows)) as session:
        session.open()
        yield session

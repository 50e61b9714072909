"""Bring a study's runs in MLflow level with its output folder."""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from gyrelab.analysis.cells import summarize
from gyrelab.base.digests import digest_of
from gyrelab.base.errors import GyrelabError
from gyrelab.results.journal import JournalReader
from gyrelab.results.manifest import MANIFEST_FILE, StoredCell, read_manifest
from gyrelab.results.tables import as_parquet, trials_table
from gyrelab.search.trial import TrialRecord
from gyrelab.tracking import contents
from gyrelab.tracking.backup import STORE_ARTIFACTS, JournalBackup, upload_bytes
from gyrelab.tracking.child_runs import ChildRuns, Contents
from gyrelab.tracking.client import KIND_TAG, STUDY_TAG, experiment_id, search_runs

_CELLS_PER_STEP = 50  # summarised together, between two looks at the journal
_BACKUP_SECONDS = 5.0
_TRIAL_METRICS = ("best", "error", "violation", "evaluations", "iterations", "seconds", "feasible")


class StudyRun:
    """Made anew after any error: all that it knows of MLflow, it reads from MLflow."""

    def __init__(
        self,
        client: Any,
        address: str,
        reader: JournalReader,
        *,
        experiment: str,
        per_trial: bool,
        on_progress: Callable[[int], None],
    ):
        self._client, self._reader, self._per_trial = client, reader, per_trial
        self._folder = reader.folder
        self._manifest = read_manifest(self._folder)
        self._manifest_sent: tuple[int, int] | None = None
        study_id = self._manifest.study_id
        self.experiment_id = experiment_id(client, experiment, address)
        identity = {STUDY_TAG: study_id, KIND_TAG: "study"}
        run = next(search_runs(client, self.experiment_id, identity), None)
        if run is None:
            run = client.create_run(self.experiment_id, tags=identity, run_name=self._manifest.name)
        self.run_id: str = run.info.run_id
        self._server_keeps_no_files = address.startswith("http") and str(
            run.info.artifact_uri
        ).startswith(("/", "file:"))
        client.update_run(self.run_id, status="RUNNING")
        self._backup = JournalBackup(client, self.run_id)
        self._backed_up = -_BACKUP_SECONDS
        self._waiting: dict[str, StoredCell] = {}
        self._children = ChildRuns(
            client, self.experiment_id, study_id, lambda: on_progress(len(self._waiting))
        )
        self._changed: set[str] = set()

    def check_artifacts_leave_this_machine(self) -> None:
        """A server that names a plain folder for artifacts has clients write to their own disk."""
        if self._server_keeps_no_files:
            raise GyrelabError(
                "this experiment keeps artifacts in a folder of each client, not on the server. "
                "Start the server with --artifacts-destination, and use a new tracking.experiment"
            )

    def step(self, *, last: bool = False) -> bool:
        """Publish some of the cells that are complete, and say whether more are ready."""
        self._follow_manifest()
        self._changed |= self._reader.refresh()
        if last or time.monotonic() - self._backed_up >= _BACKUP_SECONDS:
            self._backup.upload(self._reader.whole_bytes)
            self._backed_up = time.monotonic()
        ready = [cell for key, cell in self._waiting.items() if key in self._changed]
        ready = [cell for cell in ready if self._records(cell) is not None]
        self._changed = {cell.key for cell in ready}
        self._publish(ready[:_CELLS_PER_STEP])
        return len(ready) > _CELLS_PER_STEP

    def close(
        self,
        status: str,
        files: Sequence[str],
        metrics: Mapping[str, float],
        tags: Mapping[str, str],
    ) -> None:
        """Attach the study's files, once every cell is published, and end its run."""
        from mlflow.entities import Metric, RunTag

        while self.step(last=True):
            pass
        self._children.retire(self._wanted_keys() | self._publish_candidates())
        for file in files:
            self._client.log_artifact(self.run_id, str(self._folder / file))
        now = int(time.time() * 1000)
        logged = self._client.get_run(self.run_id).data
        fresh = [m for m in contents.finite_metrics(metrics) if logged.metrics.get(m[0]) != m[1]]
        self._client.log_batch(
            self.run_id,
            [Metric(name, value, now, 0) for name, value, _ in fresh],
            tags=[RunTag(name, value) for name, value in tags.items()],
        )
        for name in logged.tags.keys() - tags.keys():
            if name.startswith(contents.DESIGN):  # of a variable that the problem no longer has
                self._client.delete_tag(self.run_id, name)
        self._client.set_terminated(self.run_id, status)

    def abandon(self) -> None:
        """Leave the run as interrupted, with all trials so far safe in it."""
        with suppress(Exception):
            self._reader.refresh()
            self._backup.upload(self._reader.whole_bytes)
            self._client.set_terminated(self.run_id, "KILLED")

    def _follow_manifest(self) -> None:
        """Send the manifest at first, and again whenever the study has grown."""
        from mlflow.entities import RunTag

        path = self._folder / MANIFEST_FILE
        status = path.stat()
        if (version := (status.st_ino, status.st_mtime_ns)) == self._manifest_sent:
            return
        known = {(c.key, c.seeds, c.algorithm) for c in self._manifest.cells if self._manifest_sent}
        self._manifest = read_manifest(self._folder)
        tags = [RunTag(name, value) for name, value in contents.study_tags(self._manifest).items()]
        self._client.log_batch(self.run_id, tags=tags)
        upload_bytes(self._client, self.run_id, path.read_bytes(), MANIFEST_FILE, STORE_ARTIFACTS)
        environment = json.dumps(self._manifest.environment, indent=2).encode()
        upload_bytes(self._client, self.run_id, environment, "environment.json")
        self._client.log_artifact(self.run_id, str(self._folder / "config.yaml"))
        self._waiting = {
            cell.key: cell
            for cell in self._manifest.cells
            if cell.key in self._waiting or (cell.key, cell.seeds, cell.algorithm) not in known
        }
        self._changed |= self._waiting.keys()
        self._manifest_sent = version

    def _records(self, cell: StoredCell) -> list[TrialRecord] | None:
        stored = self._reader.records.get(cell.key, {})
        complete = len(stored) >= len(cell.seeds) and all(seed in stored for seed in cell.seeds)
        return [stored[seed] for seed in cell.seeds] if complete else None

    def _publish(self, cells: Sequence[StoredCell]) -> None:
        records = {cell.key: self._records(cell) or [] for cell in cells}
        new = [cell for cell in cells if not self._children.has(cell.key, records[cell.key])]
        trials = trials_table(new, self._reader.records)
        rows = (
            dict(zip((c.key for c in new), summarize(trials).to_dict("records"), strict=True))
            if new
            else {}
        )

        def cell_contents(cell: StoredCell) -> Contents:
            return Contents(
                contents.cell_params(cell)
                | {"seeds": str(len(cell.seeds))}
                | contents.design_params(cell, records[cell.key]),
                contents.finite_metrics(rows[cell.key]) + contents.curve_metrics(records[cell.key]),
                as_parquet(trials[trials["cell"] == cell.key]),
            )

        for cell in cells:
            name = contents.run_name(cell)
            tags = {"gyrelab.algorithm": cell.algorithm, "gyrelab.problem": cell.problem}
            run_id = self._children.publish(
                cell.key,
                records[cell.key],
                name=name,
                kind="cell",
                parent=self.run_id,
                tags=tags,
                contents=partial(cell_contents, cell),
            )
            for record in records[cell.key] if self._per_trial else ():
                self._children.publish(
                    f"{cell.key}/{record.seed}",
                    [record],
                    name=f"{name} | seed={record.seed}",
                    kind="trial",
                    parent=run_id,
                    tags=tags | ({"gyrelab.message": record.message} if record.message else {}),
                    contents=partial(_trial_contents, cell, record),
                )
            del self._waiting[cell.key]

    def _publish_candidates(self) -> set[str]:
        """Give each candidate of a search a run, now that the scores are final, and their keys."""
        details, keys = self._manifest.details, set()
        for candidate in details["candidates"] if self._manifest.kind == "tune" else ():
            number = candidate["candidate"]
            state = "winner" if number == details["winner"] else candidate["state"]
            keys.add(key := digest_of(candidate))
            self._children.publish(
                key,
                [],
                name=f"candidate {number}{'' if number else ' (defaults)'}",
                kind="candidate",
                parent=self.run_id,
                tags={"gyrelab.state": state},
                contents=partial(_candidate_contents, details["algorithm"], candidate),
            )
        return keys

    def _wanted_keys(self) -> set[str]:
        cells = self._manifest.cells
        trials = {f"{cell.key}/{seed}" for cell in cells if self._per_trial for seed in cell.seeds}
        return {cell.key for cell in cells} | trials


def _candidate_contents(algorithm: str, candidate: Mapping[str, Any]) -> Contents:
    return Contents(
        contents.with_parameters({"algorithm": algorithm}, candidate["parameters"]),
        contents.finite_metrics(candidate),
    )


def _trial_contents(cell: StoredCell, record: TrialRecord) -> Contents:
    results = {name: getattr(record, name) for name in _TRIAL_METRICS}
    return Contents(
        contents.cell_params(cell)
        | {"seed": str(record.seed)}
        | contents.design_params(cell, [record]),
        contents.finite_metrics(results) + contents.curve_metrics([record]),
    )

"""Synchronise a study's runs in MLflow with its output folder."""

import json
import re
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from math import isnan, nan
from typing import Any

from gyrelab.analysis.cells import summarize
from gyrelab.base.digests import digest_of
from gyrelab.results.journal import JournalReader
from gyrelab.results.manifest import MANIFEST_FILE, StoredCell, read_manifest
from gyrelab.results.tables import as_parquet, trials_table
from gyrelab.search.trial import TrialRecord
from gyrelab.tracking import contents
from gyrelab.tracking.answers import (
    DESCRIPTION_TAG,
    Answer,
    description,
    study_params,
    unlogged_params,
)
from gyrelab.tracking.artifacts import (
    STORE_ARTIFACTS,
    JournalBackup,
    has_local_artifacts,
    upload_bytes,
)
from gyrelab.tracking.child_runs import ChildRuns, Contents
from gyrelab.tracking.client import experiment_id
from gyrelab.tracking.runs import STORE_TAG, create_study_run, discard, study_runs
from gyrelab.tracking.views import VIEW_TAG, view_key, view_of

# The most that are published between two reads of the journal. A larger cell goes alone.
_CELLS_PER_STEP, _TRIALS_PER_STEP = 50, 5_000
_BACKUP_SECONDS = 5.0
_METRICS_PER_BATCH = 1_000
_OWN_METRIC = re.compile(r"mean_rank/|\w+_ratio/|margin\.|output\.|value$|new_\w+_(p|a12)$")
_TRIAL_METRICS = ("best", "error", "violation", "evaluations", "iterations", "seconds", "feasible")


class StudyRun:
    """Rebuilt after any error, so it reads all its state from MLflow."""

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
        self._on_progress = on_progress
        self._study_id = self._manifest.study_id
        self.experiment_id = experiment_id(client, experiment, address)
        if found := study_runs(client, self.experiment_id, self._study_id):
            run = found[0]
        else:
            run = create_study_run(client, self.experiment_id, self._study_id, self._manifest.name)
        self.run_id: str = run.info.run_id
        self.has_local_artifacts = has_local_artifacts(address, run.info.artifact_uri)
        client.update_run(self.run_id, status="RUNNING")
        self._backup = JournalBackup(client, run)
        self._backed_up = -_BACKUP_SECONDS
        self._waiting: dict[str, StoredCell] = {}
        self._ready: dict[str, StoredCell] = {}  # those of the waiting that have all their trials

    def step(self, *, last: bool = False) -> bool:
        """Publish some of the cells that are complete, and say whether more are ready."""
        for key in (*self._sync_manifest(), *self._reader.refresh()):
            if key in self._waiting and self._is_complete(self._waiting[key]):
                self._ready[key] = self._waiting[key]
            else:
                self._ready.pop(key, None)
        if last or time.monotonic() - self._backed_up >= _BACKUP_SECONDS:
            self._backup.upload(self._reader.complete_bytes, self._report_progress)
            self._backed_up = time.monotonic()
        if cells := self._next_cells():
            self._publish(cells)
        return bool(self._ready)

    def close(self, status: str, files: Sequence[str], answer: Answer) -> None:
        """Attach the study's files, once every cell is published, and end its run."""
        while self.step(last=True):
            pass
        cells = {cell.key: cell for cell in self._manifest.cells}
        wanted = self._wanted_keys() | self._publish_candidates()
        self._children.retire(wanted, partial(self._records_of_key, cells))
        self._discard_duplicates()
        for file in files:
            self._client.log_artifact(self.run_id, str(self._folder / file))
        self._log_answer(answer)
        view = VIEW_TAG + view_key(self.run_id)
        self._client.set_experiment_tag(self.experiment_id, view, view_of(self._manifest))
        self._client.set_terminated(self.run_id, status)

    def abort(self) -> None:
        """Leave the run as interrupted, with all trials so far safe in it."""
        with suppress(Exception):
            self._reader.refresh()
            self._backup.upload(self._reader.complete_bytes, self._report_progress)
            self._client.set_terminated(self.run_id, "KILLED")

    @cached_property
    def _children(self) -> ChildRuns:
        return ChildRuns(self._client, self.experiment_id, self._study_id, self._report_progress)

    def _log_answer(self, answer: Answer) -> None:
        from mlflow.entities import Metric, Param, RunTag

        logged = self._client.get_run(self.run_id).data
        params, outdated = unlogged_params(study_params(self._manifest), logged.params)
        sentences = [*answer.sentences[:1], *outdated, *answer.sentences[1:]]
        tags = answer.tags | {DESCRIPTION_TAG: description(sentences)}
        self._client.log_batch(self.run_id, params=[Param(*each) for each in params.items()])
        self._client.log_batch(self.run_id, tags=[RunTag(*each) for each in tags.items()])
        metrics = {name: value for name, value, _ in contents.finite_metrics(answer.metrics)}
        # MLflow cannot delete a metric, such as the rank of an algorithm that has left the study.
        ours = filter(_OWN_METRIC.match, logged.metrics)
        metrics |= {
            name: nan for name in ours if name not in metrics and not isnan(logged.metrics[name])
        }
        now = int(time.time() * 1000)
        fresh = [
            Metric(n, value, now, 0)
            for n, value in metrics.items()
            if logged.metrics.get(n) != value
        ]
        for start in range(0, len(fresh), _METRICS_PER_BATCH):
            self._client.log_batch(self.run_id, fresh[start : start + _METRICS_PER_BATCH])
        for name in logged.tags.keys() - tags.keys():
            if name.startswith(contents.DESIGN):  # of a variable that the problem no longer has
                self._client.delete_tag(self.run_id, name)

    def _report_progress(self) -> None:
        self._on_progress(len(self._waiting))

    def _discard_duplicates(self) -> None:
        for run in study_runs(self._client, self.experiment_id, self._study_id):
            is_duplicate = run.info.run_id != self.run_id
            if is_duplicate and self._backup.holds_all_of(JournalBackup(self._client, run)):
                discard(self._client, run.info.run_id)

    def _sync_manifest(self) -> list[str]:
        """Upload the manifest if it has changed, and then give the keys of unpublished cells."""
        from mlflow.entities import RunTag

        path = self._folder / MANIFEST_FILE
        status = path.stat()
        if (version := (status.st_ino, status.st_mtime_ns)) == self._manifest_sent:
            return []
        known = {(c.key, c.seeds, c.algorithm) for c in self._manifest.cells if self._manifest_sent}
        self._manifest = read_manifest(self._folder)
        upload_bytes(self._client, self.run_id, path.read_bytes(), MANIFEST_FILE, STORE_ARTIFACTS)
        tags = contents.study_tags(self._manifest) | {STORE_TAG: "true"}
        self._client.log_batch(self.run_id, tags=[RunTag(*tag) for tag in tags.items()])
        environment = json.dumps(self._manifest.environment, indent=2).encode()
        upload_bytes(self._client, self.run_id, environment, "environment.json")
        self._client.log_artifact(self.run_id, str(self._folder / "config.yaml"))
        self._waiting = {
            cell.key: cell
            for cell in self._manifest.cells
            if cell.key in self._waiting or (cell.key, cell.seeds, cell.algorithm) not in known
        }
        self._ready, self._manifest_sent = {}, version
        return list(self._waiting)

    def _is_complete(self, cell: StoredCell) -> bool:
        """Look at the seeds alone, since a record may have to be read from the disk."""
        stored: Collection[int] = self._reader.records.get(cell.key, ())
        return len(stored) >= len(cell.seeds) and set(stored).issuperset(cell.seeds)

    def _next_cells(self) -> list[StoredCell]:
        cells: list[StoredCell] = []
        trials = 0
        for cell in self._ready.values():
            trials += len(cell.seeds)
            if cells and (len(cells) == _CELLS_PER_STEP or trials > _TRIALS_PER_STEP):
                break
            cells.append(cell)
        return cells

    def _records(self, key: str, seeds: Sequence[int]) -> list[TrialRecord]:
        return list(self._reader.records[key].read(seeds))

    def _records_of_key(self, cells: Mapping[str, StoredCell], key: str) -> list[TrialRecord]:
        """Give the trials that the run of a cell, a trial or a candidate stands for."""
        cell, _, seed = key.partition("/")
        if cell not in cells or cell in self._waiting:
            return []
        return self._records(cell, [int(seed)] if seed else cells[cell].seeds)

    def _publish(self, cells: Sequence[StoredCell]) -> None:
        records = {cell.key: self._records(cell.key, cell.seeds) for cell in cells}
        digests = {key: contents.results_digest(trials) for key, trials in records.items()}
        new = [cell for cell in cells if not self._children.has(cell.key, digests[cell.key])]
        trials = trials_table(new, {c.key: {r.seed: r for r in records[c.key]} for c in new})
        summaries = summarize(trials).to_dict("records") if new else []
        rows = dict(zip((cell.key for cell in new), summaries, strict=True))

        def cell_contents(cell: StoredCell) -> Contents:
            return Contents(
                contents.cell_params(cell)
                | {"seeds": str(len(cell.seeds))}
                | contents.design_params(cell, records[cell.key]),
                contents.cell_metrics(rows[cell.key]) + contents.curve_metrics(records[cell.key]),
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
                digest=digests[cell.key],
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
            del self._waiting[cell.key], self._ready[cell.key]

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

"""Bring a study's store back from MLflow."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gyrelab.base.errors import GyrelabError, InputError
from gyrelab.base.files import write_atomically
from gyrelab.base.redaction import redact, without_credentials
from gyrelab.results.manifest import MANIFEST_FILE
from gyrelab.tracking.backup import STORE_ARTIFACTS, JournalBackup, download_bytes
from gyrelab.tracking.client import (
    CURRENT_TAG,
    KIND_TAG,
    STUDY_TAG,
    experiment_id,
    open_client,
    search_runs,
    sqlite_file,
)


def is_run_id(text: str) -> bool:
    return re.fullmatch(r"[0-9a-f]{32}", text) is not None


def fetch_study(address: str, run_id: str, folder: Path) -> None:
    """Make `folder` an output folder of the study to which a run, of any level, belongs."""
    if (file := sqlite_file(address)) and not file.exists():
        raise InputError(
            f"there is no folder {run_id}, and no MLflow store at {file}: "
            "set MLFLOW_TRACKING_URI to the store that has this run"
        )
    with _explained(address):
        client = open_client(address)
        tags = client.get_run(run_id).data.tags
        if tags.get(CURRENT_TAG) == "false":
            raise InputError(
                f"the MLflow run {run_id} is of settings that its study no longer has. Its own "
                f"trials are among its artifacts; the study's run is {tags['mlflow.parentRunId']}"
            )
        while tags.get(KIND_TAG, "study") != "study":
            run_id = tags["mlflow.parentRunId"]
            tags = client.get_run(run_id).data.tags
        if tags.get(KIND_TAG) != "study":
            raise InputError(f"the MLflow run {run_id} is not a gyrelab study")
        JournalBackup(client, run_id).download(folder)
        manifest = download_bytes(client, run_id, f"{STORE_ARTIFACTS}/{MANIFEST_FILE}")
    write_atomically(folder / MANIFEST_FILE, manifest)


def restore_journal(address: str, experiment: str, study_id: str, folder: Path) -> None:
    """Add to `folder` the trials that MLflow holds of this study, if it holds any."""
    if (file := sqlite_file(address)) and not file.exists():
        return
    with _explained(address):
        client = open_client(address)
        tags = {STUDY_TAG: study_id, KIND_TAG: "study"}
        for run in search_runs(client, experiment_id(client, experiment, address), tags):
            JournalBackup(client, run.info.run_id).download(folder)


@contextmanager
def _explained(address: str) -> Iterator[None]:
    try:
        yield
    except GyrelabError:
        raise
    except Exception as error:
        reason = redact(str(error)).splitlines()[0][:300]
        message = f"cannot read from MLflow at {without_credentials(address)}: {reason}"
        unknown = getattr(error, "error_code", None) == "RESOURCE_DOES_NOT_EXIST"
        raise (InputError if unknown else GyrelabError)(message) from None

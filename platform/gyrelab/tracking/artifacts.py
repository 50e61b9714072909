"""Bytes to and from a run's artifacts."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def repository_of(client: Any, run: Any) -> Any:
    """Give the run's artifact store itself.

    The client's own calls for reading also search for models, which a 2.x server cannot do, and
    report a download that failed for any reason as a file that does not exist.
    """
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository
    from mlflow.utils.uri import add_databricks_profile_info_to_artifact_uri

    location = add_databricks_profile_info_to_artifact_uri(
        run.info.artifact_uri, client.tracking_uri
    )
    return get_artifact_repository(location, tracking_uri=client.tracking_uri)


@contextmanager
def as_file(data: bytes, name: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory(prefix="gyrelab-") as scratch:
        Path(scratch, name).write_bytes(data)
        yield str(Path(scratch, name))


def upload_bytes(
    client: Any, run_id: str, data: bytes, name: str, location: str | None = None
) -> None:
    with as_file(data, name) as file:
        client.log_artifact(run_id, file, location)


def download_bytes(repository: Any, artifact: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix="gyrelab-") as scratch:
        return Path(repository.download_artifacts(artifact, scratch)).read_bytes()

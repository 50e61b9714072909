"""Where a study runs and where it is tracked. Neither changes a result."""

import os
import re
from dataclasses import dataclass, field, fields
from typing import Any

from gyrelab.base.errors import InputError, brief
from gyrelab.base.redaction import note_secrets_of, without_credentials
from gyrelab.base.values import as_choice, as_count, as_mapping, as_number, as_switch

_EXECUTOR_KINDS = ("local", "cluster", "serial")
_TRACKING_SCHEMES = r"https?://|sqlite:///|(postgresql|mysql|mssql)(\+\w+)?://|databricks"


def setting(default: Any, meaning: str) -> Any:
    """Declare a key, with its meaning for docs/reference.md."""
    return field(default=default, metadata={"meaning": meaning})


@dataclass(frozen=True)
class ExecutorSettings:
    kind: str = setting("local", "What `executor=` chose")
    workers: int | None = setting(None, "The most trials at one time. Default: as many as fit")
    address: str | None = setting(None, "A cluster's head. Default: `RAY_ADDRESS`")
    cpus_per_trial: float = setting(
        1, "Also the number of BLAS threads. More than one can change a trial's last bits"
    )
    memory_per_trial: int | None = setting(
        None, "Bytes, or a size such as `2GB`. Ray places trials by it, but does not enforce it"
    )
    retries: int = setting(3, "Further attempts after a trial loses its worker")
    wait: float = setting(
        300, "Seconds to wait for a free CPU at the start, or for a node when none is left"
    )

    @classmethod
    def read(cls, section: object) -> "ExecutorSettings":
        given = _given(section, "executor", cls)
        if "kind" in given:
            given["kind"] = as_choice(given["kind"], "executor.kind", _EXECUTOR_KINDS)
        for key, low, high in (("workers", 1, 100_000), ("retries", 0, 100)):
            if key in given:
                given[key] = as_count(given[key], f"executor.{key}", low, high)
        for key, least in (("cpus_per_trial", 0.01), ("wait", 0)):
            if key in given:
                given[key] = as_number(given[key], f"executor.{key}", least, 10**6)
        if given.get("cpus_per_trial", 1) > 1:
            given["cpus_per_trial"] = as_count(given["cpus_per_trial"], "executor.cpus_per_trial")
        if "memory_per_trial" in given:
            given["memory_per_trial"] = _as_bytes(given["memory_per_trial"])
        if "address" in given:
            given["address"] = str(given["address"])
            note_secrets_of(given["address"])
        settings = cls(**given)
        if settings.address and settings.kind != "cluster":
            raise InputError("executor.address needs executor=cluster")
        return settings

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"address": self.address and without_credentials(self.address)}


@dataclass(frozen=True)
class TrackingSettings:
    enabled: bool = setting(True, "`tracking=none` makes it false")
    uri: str | None = setting(
        None, "A server or a database. Default: `MLFLOW_TRACKING_URI`, or `sqlite:///mlflow.db`"
    )
    experiment: str | None = setting(None, "Default: the study's name")
    runs: str = setting("cell", "`trial` gives each trial a run too, as `tracking=per_trial` does")
    study_id: str | None = setting(
        None,
        "Names the study's run yourself. The study then first fetches the trials that MLflow has, "
        "so it resumes on an empty disk",
    )
    wait: float = setting(10, "Seconds to keep trying a failing MLflow, at the start and the end")
    required: bool = setting(
        False, "Exit with 1 if MLflow cannot be used at the start, or lacks results at the end"
    )

    @classmethod
    def read(cls, section: object) -> "TrackingSettings":
        given = _given(section, "tracking", cls)
        for key in given.keys() & {"enabled", "required"}:
            given[key] = as_switch(given[key], f"tracking.{key}")
        for key in given.keys() & {"uri", "experiment", "study_id"}:
            given[key] = str(given[key])
        if "runs" in given:
            given["runs"] = as_choice(given["runs"], "tracking.runs", ("cell", "trial"))
        if "wait" in given:
            given["wait"] = as_number(given["wait"], "tracking.wait", 0)
        if not re.fullmatch(r"[\w.-]{1,64}", given.get("study_id", "unset"), re.ASCII):
            raise InputError("tracking.study_id takes up to 64 letters, digits, dots and dashes")
        settings = cls(**given)
        if settings.required and not settings.enabled:
            raise InputError("tracking.required needs tracking to be on")
        if settings.enabled:
            settings.address()
        return settings

    def address(self) -> str:
        """Give the tracking address with its credentials. It is never stored or shown."""
        from_environment = os.environ.get("MLFLOW_TRACKING_URI", "")
        address = self.uri or from_environment or "sqlite:///mlflow.db"
        if address == without_credentials(from_environment):  # as a stored config gives it
            address = from_environment
        note_secrets_of(address)
        if not re.match(_TRACKING_SCHEMES, address):
            raise InputError(
                f"the tracking address {brief(without_credentials(address))} must be a server "
                "(http://host:5000) or a database (sqlite:///mlflow.db); MLflow no longer takes "
                "a folder. It comes from tracking.uri or MLFLOW_TRACKING_URI"
            )
        return address

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"uri": self.uri and without_credentials(self.uri)}


def _given(section: object, name: str, settings: type) -> dict[str, Any]:
    values = as_mapping(section or {}, name, [each.name for each in fields(settings)])
    return {key: value for key, value in values.items() if value not in (None, "")}


def _as_bytes(value: object) -> int:
    what = "executor.memory_per_trial (a size such as 500MB or 2GiB)"
    size = re.fullmatch(r"([\d.]+) ?([kmgt])(i?)b?", str(value).strip().lower())
    if size is None:
        return as_count(value, what, 10**6)
    unit = (1024 if size[3] else 1000) ** ("kmgt".index(size[2]) + 1)
    return as_count(round(as_number(size[1], what) * unit), what, 10**6)

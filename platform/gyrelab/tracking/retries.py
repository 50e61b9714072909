"""Explain a failed call to MLflow, and retry it if the error is transient."""

import re
import time
from collections.abc import Callable
from typing import TypeVar

from gyrelab.base.errors import GyrelabError
from gyrelab.base.redaction import redact, without_credentials

T = TypeVar("T")

_FIRST_BACKOFF_SECONDS, _MAX_BACKOFF_SECONDS = 0.25, 10.0
_LONGEST_CAUSE = 300
# MLflow passes on the status of a reply that is not its own JSON in the error's text alone.
_STATUS = re.compile(
    r"error code (\d{3}) != |(\d{3}) (?:Client|Server) Error|too many (\d{3}) error responses"
)
_STATUS_OF_CODE = {"UNAUTHENTICATED": 401, "PERMISSION_DENIED": 403}
_BUCKET_ERRORS = re.compile(r"NoCredentialsError|AccessDenied|InvalidAccessKeyId|NoSuchBucket")
_BUCKET_ADVICE = (
    "Where the server does not proxy artifacts, each client needs the artifact store's library "
    "and credentials"
)


class PermanentError(GyrelabError):
    """MLflow cannot be used until someone changes a setting. The message says which."""


def http_status(error: Exception) -> int | None:
    if found := _STATUS.search(str(error)):
        return int(next(filter(None, found.groups())))
    return _STATUS_OF_CODE.get(getattr(error, "error_code", ""))


def is_not_found(error: Exception) -> bool:
    """Tell MLflow's own "not found" from the 404 of a proxy in front of it."""
    return getattr(error, "error_code", "") == "RESOURCE_DOES_NOT_EXIST" and not http_status(error)


def advice_on(error: Exception, address: str) -> str | None:
    """Give the cause and the fix of a permanent error, and None for a transient one."""
    status = http_status(error)
    if isinstance(error, PermanentError):
        return str(error)
    if status == 403 and "Invalid Host header" in str(error):
        host = without_credentials(address).partition("://")[2].partition("/")[0]
        return (
            f"the server refuses the name by which it is called (403). Add {host} to the "
            "--allowed-hosts of `mlflow server`"
        )
    if status == 401:
        return (
            "the server wants credentials, or other ones (401). Set MLFLOW_TRACKING_USERNAME and "
            "MLFLOW_TRACKING_PASSWORD, or MLFLOW_TRACKING_TOKEN"
        )
    if status == 403:
        return (
            "permission is denied (403). Fetching needs the READ permission on the experiment, "
            "and tracking needs EDIT: ask for it, or choose another tracking.experiment"
        )
    if isinstance(error, ModuleNotFoundError):
        if error.name in ("psycopg", "psycopg2"):
            return "PostgreSQL needs a driver: pip install psycopg2-binary"
        return (
            f"{_first_line(error)}. {_BUCKET_ADVICE}" if address.startswith("http") else str(error)
        )
    if _BUCKET_ERRORS.search(repr(error)):
        return f"{_first_line(error)}. {_BUCKET_ADVICE}"
    return None


def cause_of(error: Exception, address: str) -> str:
    if advice := advice_on(error, address):
        return advice
    if status := http_status(error):
        return f"the server, or a proxy before it, answers with status {status}"
    if "Connection refused" in str(error):  # which comes last in a very long line
        return "the connection is refused"
    return _first_line(error)


def _first_line(error: Exception) -> str:
    return redact(f"{type(error).__name__}: {error}").splitlines()[0][:_LONGEST_CAUSE]


class Retrier:
    """Retries a call, with exponential backoff, until it has failed for `seconds`."""

    def __init__(self, address: str, seconds: float, notify: Callable[[str], None] | None = None):
        self._address, self._seconds, self._notify = address, seconds, notify

    def __call__(self, call: Callable[[], T]) -> T:
        """`call` must be idempotent. A GyrelabError that it raises is not retried."""
        backoff, deadline = _FIRST_BACKOFF_SECONDS, None
        while True:
            try:
                return call()
            except GyrelabError:
                raise
            except Exception as error:
                if advice := advice_on(error, self._address):
                    raise PermanentError(advice) from None
                cause = cause_of(error, self._address)
            deadline = deadline or time.monotonic() + self._seconds
            if (left := deadline - time.monotonic()) <= 0:
                raise GyrelabError(cause)
            if self._notify:
                self._notify(
                    f"MLflow at {without_credentials(self._address)} fails: {cause}. "
                    f"Retrying for up to {self._seconds:g} s."
                )
                self._notify = None
            time.sleep(min(backoff, left))
            backoff = min(2 * backoff, _MAX_BACKOFF_SECONDS)

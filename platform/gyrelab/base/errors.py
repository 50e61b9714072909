"""Errors that reach the user as one message, with no traceback, and warnings."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from gyrelab.base.redaction import redact

_PACKAGE = str(Path(__file__).parents[1])


class GyrelabError(Exception):
    """Work could not go on, for a reason that the message gives."""

    exit_status = 1


class InputError(GyrelabError, ValueError):
    """The input is wrong, and nothing was run."""

    exit_status = 2


class AlgorithmError(GyrelabError):
    """An algorithm broke its contract with the driver."""


def brief(value: object, length: int = 80) -> str:
    """Quote a user's value in a message, however long it is."""
    text = redact(repr(value)[:10_000])  # before the cut, which could hide that it is a secret
    return text if len(text) <= length else text[: length - 3] + "..."


def unknown(kind: str, name: object, known: Iterable[str], where: str = "") -> InputError:
    """Build the error for an unknown name, with the nearest known one."""
    names = list(known)
    message = f"unknown {kind} {brief(name)}{' ' + where if where else ''}."
    folded = {each.lower(): each for each in reversed(names)}
    if nearest := get_close_matches(str(name).lower()[:200], folded, n=1, cutoff=0.5):
        message += f" Did you mean '{folded[nearest[0]]}'?"
    if 0 < len(names) <= 30:
        message += f" Known: {', '.join(names)}."
    return InputError(message)


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)

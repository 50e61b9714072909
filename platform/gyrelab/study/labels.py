"""Labels name what differs within a study, and nothing else."""

import json
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gyrelab.base.errors import InputError, brief
from gyrelab.base.limits import MAX_NAME_LENGTH


def as_label(value: object, what: str) -> str:
    text = unicodedata.normalize("NFC", str(value)).replace("\xa0", " ").strip()
    breaks_lines = any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in text)
    if isinstance(value, dict | list) or not text or breaks_lines:
        raise InputError(f"{what} must be one line of text, not {brief(value)}")
    if len(text) > MAX_NAME_LENGTH:
        raise InputError(f"{what} is longer than {MAX_NAME_LENGTH} characters")
    return text


def differing_keys(group: Sequence[Mapping[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for member in group for key in member)
    return [key for key in keys if any(member.get(key) != group[0].get(key) for member in group)]


def show_settings(settings: Mapping[str, Any], keys: Iterable[str]) -> str:
    return ", ".join(f"{key}={show_value(settings.get(key))}" for key in keys)


def show_value(value: object) -> str:
    """Write a value as an override would."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))

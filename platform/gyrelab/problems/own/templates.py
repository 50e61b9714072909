"""Fill `{name}` in a command's words and in input files. All other braces stay as they are."""

import json
import re
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from gyrelab.base.errors import InputError, brief, unknown
from gyrelab.base.text_files import bom_encoding
from gyrelab.problems.own.variables import Variable, Variables

_FORMAT = r"(?::([<>^]?[-+ ]?#?0?\d{0,3}(?:\.\d{1,2})?[deEfFgGs]?))?"
_ANY_NAME = re.compile(rf"(?<!\$)\{{ *([^\W\d]\w*) *{_FORMAT}\}}")
_ESCAPED = r"\{(\{\w+\})\}"


class Template:
    """Text with placeholders for variables. In a command's word, `{{name}}` gives `{name}`."""

    def __init__(self, text: str, variables: Variables, where: str, *, is_word: bool = False):
        names = "|".join(map(re.escape, variables.names))
        escaped = _ESCAPED if is_word else "((?!))"
        self._text, self._placeholders = text, re.compile(rf"{escaped}|\{{({names}){_FORMAT}\}}")
        formats = {(found[2], found[3]) for found in self._placeholders.finditer(text)}
        self.used = {name for name, _ in formats if name}
        self.undefined = []  # names in braces that are no variable's
        for found in _ANY_NAME.finditer(self._placeholders.sub("", text)):
            lowered = [name.lower() for name in variables.names]
            if found[1] in variables.names:
                raise InputError(f"{where} has {found[0]}: write it with no spaces")
            if is_word or get_close_matches(found[1].lower(), lowered, 1, 0.75):
                raise unknown("variable", found[1], variables.names, f"in {where}")
            self.undefined.append(found[0])
        self.lossy = []  # placeholders whose format loses digits that matter
        for item in variables.items:
            for spec in {spec for name, spec in formats if name == item.name}:
                for value in item.choices or [item.value(item.low)]:
                    try:
                        _formatted(value, spec)
                    except (TypeError, ValueError):
                        raise InputError(
                            f"{{{item.name}:{spec}}} in {where} cannot write {brief(value)}"
                        ) from None
                if spec and _loses_precision(item, spec):
                    self.lossy.append(f"{{{item.name}:{spec}}}")

    def fill(self, design: Mapping[str, Any]) -> str:
        """Fill all placeholders in one pass, so that braces within a value stay text."""
        return self._placeholders.sub(
            lambda at: at[1] or _formatted(design[at[2]], at[3]), self._text
        )


def read_template(path: Path) -> str:
    """Keep every byte, in any code page. Only text with a BOM becomes UTF-8."""
    data = path.read_bytes()
    if encoding := bom_encoding(data):
        return data.decode(encoding, "replace").removeprefix("\ufeff")
    return data.decode(errors="surrogateescape")


def _loses_precision(item: Variable, spec: str) -> bool:
    if item.integer:
        return False
    for share in (0.0123456789, 0.456789123, 0.876543219):
        value = item.low * (1 + share) if item.log else item.low + share * (item.high - item.low)
        scale = value if item.log else item.high - item.low
        if abs(float(format(value, spec)) - value) > 1e-4 * scale:
            return True
    return False


def _formatted(value: Any, spec: str | None) -> str:
    if spec:
        return format(value, spec)
    return value if isinstance(value, str) else json.dumps(value)

"""Turn a text file's bytes into text, however it was saved."""

import codecs
import re

from gyrelab.base.code_pages import plausible_readings
from gyrelab.base.errors import InputError, brief

# UTF-32 comes first: its little-endian byte order mark begins with that of UTF-16.
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def decode(data: bytes, name: str) -> str:
    """Read text with `\\n` line ends. `name` is what messages call the file."""
    return decode_as(data, name, detect_encoding(data, name))


def detect_encoding(data: bytes, name: str, option: str | None = None) -> str:
    """Name the encoding. `option`, if the caller has one, is how users can state it."""
    if encoding := bom_encoding(data):
        return encoding
    if b"\0" in data:
        return _wide_encoding(data, name)
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        return _code_page(data, name, error.start, option)
    return "utf-8"


def bom_encoding(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _BOMS.items() if data.startswith(mark)), None)


def decode_as(data: bytes, name: str, encoding: str) -> str:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = _line_number(data[: error.start].decode(encoding, "replace"))
        raise InputError(f"{name}, line {line}: this is not valid {encoding} text") from None
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {brief(encoding)}; try utf-8 or cp1252") from None
    # Files joined end to end keep their byte order marks, and DOS tools end a file with Ctrl-Z.
    text = _normal_newlines(text).replace("\n\ufeff", "\n").lstrip("\ufeff").removesuffix("\x1a")
    if _CONTROL_CHARACTER.search(text):
        raise _not_text(name)
    return text


def _wide_encoding(data: bytes, name: str) -> str:
    """Tell UTF-16 from UTF-32 by which of them yields the digits and separators of ASCII."""
    start = data[:4096]
    counts = {
        encoding: len(re.findall("[\t\n\r -~]", start.decode(encoding, "replace")))
        for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
        if "\0" not in start.decode(encoding, "replace")
    }
    encoding = max(counts, key=counts.__getitem__, default=None)
    if encoding is None or counts[encoding] < len(start) / 16:
        raise _not_text(name)
    return encoding


def _code_page(data: bytes, name: str, first_bad_byte: int, option: str | None) -> str:
    if _CONTROL_CHARACTER.search(data.decode("latin-1").removesuffix("\x1a")):
        raise _not_text(name)
    readings = plausible_readings(data)
    if len(readings) == 1:
        return next(iter(readings))
    if not readings:
        line = _line_number(data[:first_bad_byte].decode("utf-8"))
        advice = f", or name its encoding, as in {option}=cp1252" if option else ""
        raise InputError(
            f"{name}, line {line}: byte 0x{data[first_bad_byte]:02X} is not UTF-8, and the "
            f"file's encoding cannot be told. Save it as UTF-8{advice}"
        )
    versions = zip(*(_normal_newlines(text).split("\n") for text in readings.values()), strict=True)
    line, lines = next((n, each) for n, each in enumerate(versions, 1) if len(set(each)) > 1)
    choices = " or ".join(
        f"{brief(_foreign_words(text), 40)} ({f'{option}=' if option else ''}{encoding})"
        for encoding, text in zip(readings, lines, strict=True)
    )
    advice = "Give one of these, or save" if option else "Save"
    raise InputError(
        f"{name}, line {line}: the encoding is ambiguous; the text could be {choices}. "
        f"{advice} the file as UTF-8"
    )


def _foreign_words(line: str) -> str:
    return " ".join(word for word in re.split(r"[\s,;]+", line) if not word.isascii())


def _normal_newlines(text: str) -> str:
    # Python's csv module, misused on Windows, ends a line with \r\r\n.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _line_number(text_before: str) -> int:
    return _normal_newlines(text_before).count("\n") + 1


def _not_text(name: str) -> InputError:
    return InputError(f"{name} is not a text file: it holds binary data")

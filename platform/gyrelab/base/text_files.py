"""Turn a text file's bytes into text, however it was saved."""

import codecs
import itertools
import re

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
_SYMBOLS = "\u00a0±µ°²³×·§©®€£–—‘’“”„«»…•†‡№−≈、。，：；（）\u3000"
_WESTERN = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ"
_LATIN_LETTERS = {
    "cp1252": _WESTERN + "ðýþšž",
    "cp1250": "áâäăąçćčďđéëęěíîľłńňóôöőřśşšßţťúüůűýźżž",
    "cp1254": "âçğıİîöşûü",
    "mac_roman": _WESTERN,
    "cp850": _WESTERN,
}
_OTHER_ALPHABETS = {"cp1251": "[а-яёіїєґўјљњћђџ]+", "cp1253": "[ά-ία-ρσ-ώ]*[ά-ία-ώ]"}
# The two-byte codes of each standard's common characters.
_COMMON_CODES = {
    "gbk": rb"[\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x82\x83\x88-\x98].|\x81\x5b",
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "cp950": rb"[\xa4-\xc6].",
}
_WINDOWS_PAGES = ("cp1252", "cp1250", "cp1254", *_OTHER_ALPHABETS, *_COMMON_CODES)
_OLDER_PAGES = ("mac_roman", "cp850")
_ONE_LETTER_WORDS = set("àåèéø")
_SYMBOL_INSIDE_WORD = re.compile(r"[a-zA-Z][²³°§©®€£«»„†‡•][a-z]|(?<!\S)[²³][a-z]")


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
    readings = _plausible_readings(data)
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


def _plausible_readings(data: bytes) -> dict[str, str]:
    """Map code page to text, once for each different text that is plausible.

    A study file or a table of numbers has too few words for statistical detectors, which then
    guess. These rules only reject implausible decodings, so an ambiguous file is reported.
    """
    for pages in (_WINDOWS_PAGES, _OLDER_PAGES):
        readings: dict[str, str] = {}
        for page in pages:
            try:
                text = data.decode(page)
            except UnicodeDecodeError:
                continue
            if text not in readings.values() and _is_plausible(text, page):
                readings[page] = text
        if readings:
            return readings
    return {}


def _is_plausible(text: str, page: str) -> bool:
    if _SYMBOL_INSIDE_WORD.search(text):
        return False
    text = re.sub(f"[{_SYMBOLS}]", " ", text)
    if page in _COMMON_CODES:
        return _is_east_asian(text, page)
    words = {word for word in re.findall("[a-zA-Z\x80-\uffff]+", text) if not word.isascii()}
    if page in _OTHER_ALPHABETS:
        return all(
            re.fullmatch(_OTHER_ALPHABETS[page], word.lower()) and _has_usual_case(word)
            for word in words
        )
    return all(_is_latin_word(word, _LATIN_LETTERS[page]) for word in words)


def _is_latin_word(word: str, letters: str) -> bool:
    accented = [letter for letter in word if not letter.isascii()]
    if len(accented) == len(word) and word.lower() not in _ONE_LETTER_WORDS:
        return False
    return set(accented) <= set(letters + letters.upper()) and _has_usual_case(word)


def _has_usual_case(word: str) -> bool:
    """An accented capital does not follow a small letter."""
    return not any(
        before.islower() and letter.isupper() and not letter.isascii()
        for before, letter in itertools.pairwise(word)
    )


def _is_east_asian(text: str, page: str) -> bool:
    runs = set(re.findall("[^\x00-\x7f]+", text))
    # A lone character may be an accented letter that has swallowed the letter after it.
    if runs and max(map(len, runs)) < 2:
        return False
    codes = [character.encode(page, "replace") for character in set("".join(runs))]
    common = sum(bool(re.fullmatch(_COMMON_CODES[page], code)) for code in codes)
    return common >= 0.9 * len(codes)

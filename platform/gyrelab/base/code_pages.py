"""Find the legacy code pages under which some bytes read as words.

A study file or a table of numbers has too few words for statistical detectors, which then
guess. These rules only reject implausible decodings, so an ambiguous file is reported.
"""

import itertools
import re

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


def plausible_readings(data: bytes) -> dict[str, str]:
    """Map code page to text, once for each different text that is plausible."""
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

"""Say where the user's code raised, and whether that looks like a programming error."""

import linecache
import re
import traceback
from pathlib import Path

from gyrelab.base.errors import GyrelabError
from gyrelab.usercode.files import is_installed, portable
from gyrelab.usercode.modules import PREFIX

_PROGRAMMING_ERRORS = (
    NameError,
    AttributeError,
    LookupError,
    TypeError,
    ImportError,
    SyntaxError,
    FileNotFoundError,
)
_SHAPE_MESSAGE = re.compile(r"broadcast|to unpack|shape|dimension|is ambiguous|with a sequence")


def is_programming_error(error: BaseException) -> bool:
    """A typo or a wrong shape fails at every point. A solver that diverges fails at some."""
    is_shape_error = isinstance(error, ValueError) and bool(_SHAPE_MESSAGE.search(str(error)))
    return is_shape_error or isinstance(error, _PROGRAMMING_ERRORS)


def explain(error: BaseException, root: Path | None = None, reason: str | None = None) -> str:
    """Give the user's innermost line in the traceback, and the error."""
    frames = traceback.walk_tb(error.__traceback__)
    places: list[tuple[str, int | None]] = [(f.f_code.co_filename, line) for f, line in frames]
    if isinstance(error, SyntaxError):
        places.append((error.filename or "<", error.lineno))
    if reason is None:
        text = error.msg if isinstance(error, SyntaxError) else error
        reason = str(text) if isinstance(error, GyrelabError) else f"{type(error).__name__}: {text}"
    reason = re.sub(rf"{PREFIX}\d+\.", "", reason)
    for filename, line in reversed(places):
        if not filename.startswith("<") and not is_installed(filename):
            place = portable(Path(filename), root) if root else Path(filename).name
            linecache.checkcache(filename)
            quoted = linecache.getline(filename, line or 0).strip()[:200]
            return f"{place}, line {line}: {reason}" + f"\n    {quoted}" * bool(quoted and not root)
    return reason

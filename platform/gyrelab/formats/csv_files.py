"""Write tables as CSV that is safe to open in a spreadsheet."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

from gyrelab.base.files import write_atomically

# A spreadsheet set to split at semicolons or tabs starts a new cell after each of them, and
# after a line break. An apostrophe already there gets another, so that escaping can be undone.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA = r"(?='*[ \"]*[=+\-@＝＋－＠])"
_UNESCAPED = re.compile(_CELL_START + _FORMULA)
_ESCAPED = re.compile(_CELL_START + "'" + _FORMULA)


def write_csv(frame: pd.DataFrame, path: Path | str) -> None:
    """Write UTF-8 without the index. Floats keep every digit, and arrays become JSON lists."""
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            cells = [_as_cell(value) for value in frame.iloc[:, position]]
            safe.isetitem(position, pd.Series(cells, index=frame.index, dtype=object))
    safe.columns = pd.Index([_as_cell(name) for name in frame.columns])
    text = safe.to_csv(index=False, lineterminator="\n")
    write_atomically(path, text.encode("utf-8", "backslashreplace"))


def unescape_formula(text: str) -> str:
    """Give back the text that `write_csv` was given."""
    return _ESCAPED.sub(r"\1", text)


def _as_cell(value: object) -> object:
    if isinstance(value, np.ndarray | list | tuple):
        return json.dumps(np.asarray(value).tolist())
    if isinstance(value, str):
        return _UNESCAPED.sub(r"\1'", value.replace("\r\n", "\n").replace("\r", "\n"))
    return value

"""Read a table of results, and say how it was read."""

import io
from pathlib import Path

import pandas as pd

from gyrelab.base.errors import InputError, brief
from gyrelab.base.files import read_at_most
from gyrelab.base.limits import MAX_CELLS, MAX_TABLE_BYTES
from gyrelab.formats.reader.columns import KEYS, Columns, assign_columns
from gyrelab.formats.reader.entries import list_entries
from gyrelab.formats.reader.options import TableOptions
from gyrelab.formats.reader.repeats import assign_seeds
from gyrelab.formats.reader.source import Row, Source, some
from gyrelab.formats.reader.table import Table, find_table
from gyrelab.formats.reader.text_grid import read_text_rows
from gyrelab.formats.reader.trials import build_trials
from gyrelab.formats.reader.workbook_grid import as_cell, read_workbook_rows
from gyrelab.results.study_results import StudyResults

_OWN_PARQUET = {*KEYS, "status", "best", "error", "feasible", "maximize", "trace_values", "cell"}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or has a password. Save it as plain .xlsx or .csv",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Copy its table into a spreadsheet, and save that as .xlsx or .csv",
}


def read_table(path: Path, options: TableOptions) -> StudyResults:
    """Read CSV, xlsx or Parquet, told apart by content. The notices say how it was read."""
    source = Source(str(path), options)
    data = _read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        rows = read_workbook_rows(data, source)
    elif options.sheet:
        raise InputError(f"{path} is not an xlsx workbook, so it has no sheets")
    elif data.startswith(b"PAR1") and b"\0" in data:
        frame = _read_parquet(data, path)
        if set(frame.columns) >= _OWN_PARQUET and options == TableOptions() and len(frame):
            notice = f"Read {path.name} as gyrelab's own trials table: {_counts(frame)}."
            return StudyResults(path.stem, frame, notices=(notice,))
        source.form.append("Parquet")
        rows = _frame_rows(frame)
    else:
        rows = read_text_rows(data, source)
    table = find_table(rows, source)
    columns = assign_columns(table, source)
    seeded = assign_seeds(list_entries(table, columns, source), table, columns, source)
    trials, missing = build_trials(seeded, table, columns, source)
    cases = trials.groupby(["problem", "dimension"], dropna=False).ngroups
    if cases * trials["algorithm"].nunique() > MAX_CELLS:
        raise InputError(f"{path} has more than {MAX_CELLS:,} pairs of algorithm and problem")
    notices = [
        f"Read {path.name} ({', '.join(source.form)}): {_counts(trials)}.",
        _describe_layout(table, columns, source),
        *dict.fromkeys(source.notices),
    ]
    return StudyResults(path.stem, trials, missing, notices=tuple(notices))


def _read_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a table. For a study, use `gyrelab report`")
    data = read_at_most(path, MAX_TABLE_BYTES)
    for signature, what in _UNREADABLE.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {what}")
    return data


def _read_parquet(data: bytes, path: Path) -> pd.DataFrame:
    import pyarrow as pa

    try:
        return pd.read_parquet(io.BytesIO(data))
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path} is a damaged Parquet file ({brief(str(error))})") from error


def _frame_rows(frame: pd.DataFrame) -> list[Row]:
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names])
    frame = frame.drop(columns=["x", "trace_evaluations", "trace_values"], errors="ignore")
    records = [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy()]
    return [Row(n, [as_cell(value) for value in record]) for n, record in enumerate(records)]


def _counts(trials: pd.DataFrame) -> str:
    def counted(key: str) -> str:
        names = trials[key].unique()
        return f"{len(names)} {key}{'s' * (len(names) != 1)} ({some(map(str, names), 14)})"

    values = f"{len(trials):,} result{'s' * (len(trials) != 1)}"
    return f"{values} of {counted('algorithm')} on {counted('problem')}"


def _describe_layout(table: Table, columns: Columns, source: Source) -> str:
    uses = [
        f"{role} from column {' and '.join(map(table.name, found))}"
        for role, found in columns.roles.items()
    ]
    if columns.across:
        uses.append(f"a column for each {columns.across}")
    else:
        uses.append(f"value from column {table.name(next(iter(columns.values)))}")
    text = f"The header is {source.place(table.line)}: {', '.join(uses)}."
    if columns.unused:
        text += f" Columns not used: {some(map(table.name, sorted(columns.unused)), 20)}."
    return text

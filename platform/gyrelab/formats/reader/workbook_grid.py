"""Take the rows of one sheet of an xlsx workbook."""

import io
import warnings
import zipfile
from typing import Any

from gyrelab.base.errors import InputError, brief, unknown
from gyrelab.base.limits import MAX_TABLE_BYTES, MAX_TABLE_CELLS
from gyrelab.formats.reader.numbers import is_number
from gyrelab.formats.reader.source import Cell, Row, Source, abridged, clean

UNCOMPUTED_FORMULA = "a formula with no stored result"


def read_workbook_rows(data: bytes, source: Source) -> list[Row]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            sheets, hidden = _read_sheets(data, source.name)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{source.name} is not an xlsx workbook, or is damaged ({brief(str(error))}). "
            "Save it again as .xlsx or .csv"
        ) from error
    title = _choose_sheet(sheets, hidden, source)
    source.form.append(f"sheet {brief(title)}" + (f" of {len(sheets)}" if len(sheets) > 1 else ""))
    return sheets[title]


def as_cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return "" if value is None else clean(str(value))


def _read_sheets(data: bytes, name: str) -> tuple[dict[str, list[Row]], set[str]]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
            raise InputError(f"{name} unpacks to more than {MAX_TABLE_BYTES:,} bytes")
    results, formulas = (
        load_workbook(io.BytesIO(data), read_only=True, data_only=stored).worksheets
        for stored in (True, False)
    )
    sheets = {
        sheet.title: _read_sheet(sheet, typed, name)
        for sheet, typed in zip(results, formulas, strict=True)
    }
    return sheets, {sheet.title for sheet in results if sheet.sheet_state != "visible"}


def _read_sheet(results: Any, formulas: Any, name: str) -> list[Row]:
    # Some writers state a wrong size, which would cut the table short.
    results.reset_dimensions()
    formulas.reset_dimensions()
    rows, size = [], 0
    for line, (stored, typed) in enumerate(zip(results.rows, formulas.values, strict=True), 1):
        size += len(stored) + 1
        if size > MAX_TABLE_CELLS:
            raise InputError(f"{name} has a sheet of more than {MAX_TABLE_CELLS:,} cells")
        cells = [
            UNCOMPUTED_FORMULA
            if cell.value is None and cell.data_type == "n" and formula is not None
            else as_cell(cell.value)
            for cell, formula in zip(stored, typed, strict=True)
        ]
        rows.append(Row(line, cells))
    return rows


def _choose_sheet(sheets: dict[str, list[Row]], hidden: set[str], source: Source) -> str:
    if wanted := source.options.sheet:
        numbered = {str(number): title for number, title in enumerate(sheets, 1)}
        titles = numbered | {title.strip().casefold(): title for title in sheets}
        if wanted.strip().casefold() not in titles:
            raise unknown("sheet", wanted, sheets, f"in {source.name}")
        return titles[wanted.strip().casefold()]
    tables = [title for title, rows in sheets.items() if title not in hidden and _has_table(rows)]
    if len(tables) > 1:
        raise InputError(
            f"{source.name} has numbers on {len(tables)} sheets: {abridged(map(brief, tables))}. "
            f"Choose one, as in sheet={brief(tables[0])}"
        )
    if not sheets:
        raise InputError(f"{source.name} has no sheet of cells")
    return (tables or list(sheets))[0]


def _has_table(rows: list[Row]) -> bool:
    wide = [row for row in rows if len(row.filled) > 1]
    return any(is_number(cell) for row in wide[1:] for cell in row.filled)

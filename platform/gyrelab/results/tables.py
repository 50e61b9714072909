"""Turn stored trials into the tables that users get."""

import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gyrelab.results.journal import JournalReader
from gyrelab.results.manifest import FORMAT_VERSION, Manifest, StoredCell, read_manifest
from gyrelab.results.study_results import CELL_COLUMNS, StudyResults
from gyrelab.search.trial import TrialRecord

Records = Mapping[str, Mapping[int, TrialRecord]]

_TEXT, _FLOAT, _COUNT, _SWITCH = pa.string(), pa.float64(), pa.int64(), pa.bool_()
SCHEMA = pa.schema(
    {
        "algorithm": _TEXT,
        "problem": _TEXT,
        "dimension": _COUNT,
        "seed": _COUNT,
        "status": _TEXT,
        "best": _FLOAT,
        "error": _FLOAT,
        "x": pa.list_(_FLOAT),
        "feasible": _SWITCH,
        "violation": _FLOAT,
        "evaluations": _COUNT,
        "iterations": _COUNT,
        "invalid_evaluations": _COUNT,
        "seconds": _FLOAT,
        "trace_evaluations": pa.list_(_COUNT),
        "trace_values": pa.list_(_FLOAT),
        "message": _TEXT,
        "traceback": _TEXT,
        "method": _TEXT,
        "parameters": _TEXT,
        "function": _TEXT,
        "shift": _FLOAT,
        "shift_mode": _TEXT,
        "rotate": _SWITCH,
        "instance": _COUNT,
        "budget": _TEXT,
        "optimum": _FLOAT,
        "maximize": _SWITCH,
        "constrained": _SWITCH,
        "centred": _SWITCH,
        "cell": _TEXT,
        "blas": _TEXT,
    },
    metadata={"gyrelab.format": str(FORMAT_VERSION)},
)
_ROWS_PER_GROUP = 10_000


def load_results(folder: Path) -> StudyResults:
    """Read an output folder, finished or not."""
    manifest = read_manifest(folder)
    reader = JournalReader(folder, {cell.key for cell in manifest.cells})
    reader.refresh()
    return assemble_results(manifest, reader.records, folder, reader.damage)


def assemble_results(
    manifest: Manifest, records: Records, folder: Path, notices: Sequence[str] = ()
) -> StudyResults:
    missing = [
        (cell.algorithm, cell.problem, cell.dimension, seed)
        for cell in manifest.cells
        for seed in cell.seeds
        if seed not in records.get(cell.key, ())
    ]
    return StudyResults(
        name=manifest.name,
        trials=trials_table(manifest.cells, records),
        missing=pd.DataFrame(missing, columns=[*CELL_COLUMNS, "seed"]),
        output=folder,
        notices=(*manifest.notices, *notices),
        config=manifest.config,
        environment=manifest.environment,
    )


def trials_table(cells: Sequence[StoredCell], records: Records) -> pd.DataFrame:
    trials: list[TrialRecord] = []
    counts, descriptions = [], []
    for cell in cells:
        stored = records.get(cell.key, {})
        found = [stored[seed] for seed in cell.seeds if seed in stored]
        trials += found
        counts.append(len(found))
        descriptions.append(_describe(cell, found))
    columns = {}
    for field in SCHEMA:
        if descriptions and field.name in descriptions[0]:
            column = _column([cell[field.name] for cell in descriptions], field.type)
            columns[field.name] = column.repeat(counts).reset_index(drop=True)
        else:
            columns[field.name] = _column([getattr(t, field.name) for t in trials], field.type)
    return pd.DataFrame(columns)


def as_parquet(trials: pd.DataFrame) -> bytes:
    buffer = io.BytesIO()
    # Dictionaries cost much time on traces, whose numbers seldom repeat.
    repeating = [field.name for field in SCHEMA if field.type == _TEXT]
    with pq.ParquetWriter(buffer, SCHEMA, compression="zstd", use_dictionary=repeating) as writer:
        for start in range(0, len(trials), _ROWS_PER_GROUP):
            rows = trials.iloc[start : start + _ROWS_PER_GROUP]
            arrays = [pa.array(rows[field.name], field.type, from_pandas=True) for field in SCHEMA]
            writer.write_table(pa.table(arrays, schema=SCHEMA))
    return buffer.getvalue()


def _describe(cell: StoredCell, found: Sequence[TrialRecord]) -> dict[str, Any]:
    return {
        "algorithm": cell.algorithm,
        "problem": cell.problem,
        "dimension": cell.dimension,
        "method": cell.method,
        "parameters": json.dumps(cell.parameters),
        "function": cell.function,
        # A trial that lost its worker knows nothing of its problem.
        "maximize": bool(cell.problem_entry.get("maximize")) or any(t.maximize for t in found),
        "constrained": any(trial.constrained for trial in found),
        **cell.conditions(),
    }


def _column(values: list[Any], kind: Any) -> pd.Series:
    """Build a column with the type that pandas gives it when it reads the Parquet file."""
    if pa.types.is_list(kind):
        return pd.Series(np.fromiter(values, dtype=object, count=len(values)))
    column: pd.Series = pa.array(values, kind).to_pandas()
    return column

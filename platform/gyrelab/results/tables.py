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

from gyrelab.results.floors import FLOOR, error_at, floor_of
from gyrelab.results.journal import JournalReader
from gyrelab.results.manifest import FORMAT_VERSION, Manifest, StoredCell, read_manifest
from gyrelab.results.study_results import CELL_COLUMNS, StudyResults
from gyrelab.search.trial import TrialRecord
from gyrelab.study.seeds import AutoSeeds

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
        "design": _TEXT,
        "margins": _TEXT,
        "outputs": _TEXT,
        "failed_evaluations": _COUNT,
        "floor": _FLOAT,
        "outside_evaluations": _COUNT,
        "stopped_early": _SWITCH,
        "looks": _COUNT,
    },
    metadata={"gyrelab.format": str(FORMAT_VERSION)},
)
_ROWS_PER_GROUP = 10_000
_MOST_NOTICES = 20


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
        trials=trials_table(manifest.cells, records, manifest.config),
        missing=pd.DataFrame(missing, columns=[*CELL_COLUMNS, "seed"]),
        output=folder,
        notices=(*manifest.notices, *notices, *trial_notices(manifest.cells, records)),
        config=manifest.config,
        environment=manifest.environment,
        manifest=manifest,
    )


def trial_notices(cells: Sequence[StoredCell], records: Records) -> list[str]:
    """Give what trials have noticed about the user's problems."""
    notices = (
        f"{cell.problem}: {notice}"
        for cell in cells
        if cell.is_own
        for record in _found(cell, records)
        for notice in record.notices
    )
    return list(dict.fromkeys(notices))[:_MOST_NOTICES]


def trials_table(
    cells: Sequence[StoredCell], records: Records, config: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    auto = AutoSeeds.read((config or {}).get("seeds"))
    looks = len(auto.sizes) if auto else 1
    trials: list[TrialRecord] = []
    counts, descriptions = [], []
    derived: dict[str, list[Any]] = {name: [] for name in ("error", "design", "margins", "outputs")}
    floors = _floors(cells, records)
    for cell in cells:
        found, floor = _found(cell, records), floors.get((cell.problem, cell.dimension), FLOOR)
        trials += found
        counts.append(len(found))
        descriptions.append(_describe(cell, found) | {"floor": floor, "looks": looks})
        derived["error"] += [error_at(record, floor) for record in found]
        derived["design"] += [_json(cell.design(record.x)) for record in found]
        derived["margins"] += [_json(record.margins) for record in found]
        derived["outputs"] += [_json(record.outputs) for record in found]
    columns = {}
    for field in SCHEMA:
        if descriptions and field.name in descriptions[0]:
            column = _column([cell[field.name] for cell in descriptions], field.type)
            columns[field.name] = column.repeat(counts).reset_index(drop=True)
        elif field.name in derived:
            columns[field.name] = _column(derived[field.name], field.type)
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


def _found(cell: StoredCell, records: Records) -> list[TrialRecord]:
    stored = records.get(cell.key, {})
    return [stored[seed] for seed in cell.seeds if seed in stored]


def _floors(cells: Sequence[StoredCell], records: Records) -> dict[tuple[str, int], float]:
    own: dict[tuple[str, int], list[TrialRecord]] = {}
    for cell in cells:
        if cell.is_own:
            own.setdefault((cell.problem, cell.dimension), []).extend(_found(cell, records))
    return {case: floor_of(trials) for case, trials in own.items()}


def _json(items: Mapping[str, Any] | None) -> str | None:
    return json.dumps(items, ensure_ascii=False) if items else None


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

"""The table of `evaluations.csv`: a row a point."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gyrelab.problems.evaluation import Evaluation
from gyrelab.problems.own.variables import Variables


def feasible_mask(evaluations: Sequence[Evaluation]) -> np.ndarray:
    most = max((each.returned for each in evaluations), default=0)
    is_within = [not each.violation and each.returned == most for each in evaluations]
    return np.isfinite([each.value for each in evaluations]) & np.array(is_within, dtype=bool)


def evaluations_table(variables: Variables, evaluations: Sequence[Evaluation]) -> pd.DataFrame:
    """Of two columns with one name, the later gets its kind in front."""
    designs = [variables.design(np.array(each.x)) for each in evaluations]
    groups: dict[str, dict[str, Any]] = {
        "variable": _columns(designs) or {name: [] for name in variables.names},
        "": {"value": [each.value for each in evaluations]},
        "output": _columns([each.outputs for each in evaluations]),
        "gyrelab": {
            **{f"margin.{n}": c for n, c in _columns([e.margins for e in evaluations]).items()},
            "feasible": feasible_mask(evaluations),
            "evaluation": [each.number + 1 for each in evaluations],
            "seconds": [each.seconds for each in evaluations],
            "failure": [each.failure for each in evaluations],
        },
    }
    columns: dict[str, Any] = {}
    for kind, group in groups.items():
        for name, column in group.items():
            while kind and (name in columns or name == "value"):
                name = f"{kind}.{name}"
            columns[name] = column
    return pd.DataFrame(columns)


def _columns(rows: Sequence[dict[str, Any]]) -> dict[str, pd.Series]:
    # As objects, so that whole numbers stay whole beside the blanks.
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: pd.Series([_cell(row.get(name)) for row in rows], dtype=object) for name in names}


def _cell(item: Any) -> Any:
    return json.dumps(item, ensure_ascii=False) if isinstance(item, list | dict) else item

"""Pages and saved views of MLflow's dashboard: the columns, order and charts that suit a study."""

import json
import re
from collections.abc import Sequence
from typing import Any

from gyrelab.results.manifest import Manifest
from gyrelab.tracking.contents import LONGEST_VALUE, cell_params
from gyrelab.tracking.runs import CURRENT_TAG, KIND_TAG, STUDY_TAG

VIEW_TAG = "mlflow.sharedViewState."
_MODE = "?workflowType=machine_learning"  # MLflow's mode for language models hides our runs
_MOST_AXES = 8
_SECTION = "gyrelab"


def view_key(run_id: str) -> str:
    return f"gyrelab-{run_id}"


def run_page(experiment_id: str, run_id: str) -> str:
    """Give the part of a run's address that follows the server's."""
    return f"/#/experiments/{experiment_id}/runs/{run_id}{_MODE}"


def view_page(experiment_id: str, run_id: str) -> str:
    return f"/#/experiments/{experiment_id}/runs{_MODE}&viewStateShareKey={view_key(run_id)}"


def view_of(manifest: Manifest) -> str:
    """Give the value of the experiment's tag. A tuning shows its candidates, and others cells."""
    charts: list[dict[str, Any]]
    maximizes = False
    if manifest.kind == "tune":
        candidates = manifest.details["candidates"]
        axes = _varying([each["parameters"] for each in candidates])
        kind, metrics, charts = "candidate", ["score", "trials"], []
    else:
        has_errors = any(
            not cell.is_own or "optimum" in cell.problem_entry for cell in manifest.cells
        )
        axes = _varying([cell_params(cell) for cell in manifest.cells])
        kind, curve = "cell", "error_so_far" if has_errors else "best_so_far"
        metrics = ["median_error", "success_rate"] * has_errors + ["median", "failed"]
        maximizes = not has_errors and all(c.problem_entry.get("maximize") for c in manifest.cells)
        scale = "log" if has_errors else "linear"
        line = {"type": "LINE", "metricKey": curve, "scaleType": scale, "xAxisKey": "step"}
        charts = [line | {"lineSmoothness": 0, "displayPoints": False}]
    if axes:
        charts.append(
            {
                "type": "PARALLEL",
                "selectedParams": axes,
                "selectedMetrics": metrics[:1],
                "showAllRuns": True,
            }
        )
    tags = {STUDY_TAG: manifest.study_id, KIND_TAG: kind, CURRENT_TAG: "true"}
    columns = [*(f"metrics.`{name}`" for name in metrics), *(f"params.`{name}`" for name in axes)]
    view = {
        "searchFilter": " and ".join(f"tags.`{name}` = '{value}'" for name, value in tags.items()),
        "orderByKey": columns[0],  # in order of time, they would be folded below the study's run
        "orderByAsc": not maximizes,
        "selectedColumns": columns,
        "columnOrder": columns,
        # Wide enough for a number's exponent, which MLflow would cut off.
        "columnWidths": dict.fromkeys(columns[: len(metrics)], 215),
        "compareRunCharts": [
            chart | {"uuid": f"{_SECTION}-{n}", "metricSectionId": _SECTION, "isGenerated": False}
            for n, chart in enumerate(charts)
        ],
        "compareRunSections": [
            {"uuid": _SECTION, "name": "Overview", "display": True, "isReordered": True}
        ],
        "isAccordionReordered": True,
    }
    text = json.dumps(view, separators=(",", ":"))
    assert len(text) <= LONGEST_VALUE
    return text


def _varying(rows: Sequence[dict[str, Any]]) -> list[str]:
    """Name what all rows have, and not all alike. MLflow draws no run that lacks an axis."""
    shared = [name for name in rows[0] if all(name in row for row in rows)] if rows else []
    plain = (name for name in shared if re.fullmatch(r"[\w.]{1,60}", name, re.ASCII))
    return [name for name in plain if len({str(row[name]) for row in rows}) > 1][:_MOST_AXES]

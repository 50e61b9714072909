"""A design with all that is known of it, in the forms that the terminal and the pages share."""

import json
from dataclasses import dataclass, field
from math import isnan
from typing import Any

Rows = list[dict[str, str]]


@dataclass(frozen=True)
class Design:
    values: dict[str, Any]
    margins: dict[str, float] = field(default_factory=dict)
    outputs: dict[str, Any] = field(default_factory=dict)
    on_bounds: dict[str, str] = field(default_factory=dict)  # `lower` or `upper`, by variable

    def tables(self) -> list[Rows]:
        variables = [{"variable": name, "value": shown(item)} for name, item in self.values.items()]
        for row in variables if self.on_bounds else ():
            side = self.on_bounds.get(row["variable"])
            row["bound"] = f"on its {side} bound" if side else ""
        margins = [
            {"constraint": name, "margin": shown(margin, 4), "state": _state(margin)}
            for name, margin in self.margins.items()
        ]
        outputs = [{"output": name, "value": shown(item)} for name, item in self.outputs.items()]
        return [rows for rows in (variables, margins, outputs) if rows]


def shown(item: Any, digits: int = 7) -> str:
    if isinstance(item, float):
        return f"{item:.{digits}g}"
    text = item if isinstance(item, str) else json.dumps(item, ensure_ascii=False)
    return " ".join(text.split())[:200]


def _state(margin: float) -> str:
    return "unknown" if isnan(margin) else "met" if margin >= 0 else "MISSED"

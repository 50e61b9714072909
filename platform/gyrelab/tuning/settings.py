"""The keys under `tune`."""

from dataclasses import dataclass, field, fields
from typing import Any

from gyrelab.base.limits import MAX_CANDIDATES, MAX_SEED
from gyrelab.base.values import as_choice, as_count, as_mapping, as_switch
from gyrelab.study.problem_entries import CONDITIONS

# Where a search's defaults differ from a run's. Centred problems would reward a bias.
DEFAULTS = {"seeds": 8, "shift": 0.2, "tune": None}


@dataclass(frozen=True)
class TuneSettings:
    candidates: int = 64  # the defaults among them
    batch: int = 8
    sampler: str = "tpe"
    seed: int = 0
    prune: bool = True
    space: Any = None
    holdout: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, section: object) -> "TuneSettings":
        given = _given(section, "tune", [field.name for field in fields(cls)])
        for key, low, high in (
            ("candidates", 2, MAX_CANDIDATES),
            ("batch", 1, MAX_CANDIDATES),
            ("seed", 0, MAX_SEED),
        ):
            if key in given:
                given[key] = as_count(given[key], f"tune.{key}", low, high)
        if "sampler" in given:
            samplers = ("tpe", "random", "sobol")
            given["sampler"] = as_choice(given["sampler"], "tune.sampler", samplers)
        if "prune" in given:
            given["prune"] = as_switch(given["prune"], "tune.prune")
        keys = ["seeds", "problems", *CONDITIONS]
        given["holdout"] = _given(given.get("holdout"), "tune.holdout", keys)
        return cls(**given)


def _given(section: object, name: str, keys: list[str]) -> dict[str, Any]:
    values = as_mapping({} if section is None else section, name, keys)
    return {key: value for key, value in values.items() if value is not None}

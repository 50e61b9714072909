"""The keys under `tune`."""

from dataclasses import dataclass, fields
from typing import Any

from gyrelab.base.limits import MAX_CANDIDATES, MAX_SEED
from gyrelab.base.values import as_choice, as_count, as_mapping, as_switch
from gyrelab.study.problem_entries import CONDITIONS
from gyrelab.study.settings import setting

# The defaults that differ from those of `run`. Unshifted problems would reward centre bias.
DEFAULTS = {"seeds": 8, "shift": 0.2, "tune": None}


@dataclass(frozen=True)
class TuneSettings:
    candidates: int = setting(64, "Settings to try, the defaults among them; at most 5,000")
    batch: int = setting(
        8, "Candidates that run at once. Raise it to fill a cluster; TPE learns between batches"
    )
    sampler: str = setting("tpe", "Optuna's `tpe`, `random` or `sobol`")
    seed: int = setting(0, "Seed of the proposals")
    prune: bool = setting(True, "Drop poor candidates early")
    space: Any = setting(None, "The ranges to search. Default: those that the algorithm declares")
    holdout: Any = setting(
        None,
        "The final test. `seeds` (30) is a count from 0 or a list, none of them the search's. "
        "`problems`, `dimensions`, `budget`, `shift`, `shift_mode` and `rotate` give held-out "
        "problems: the study again, with these keys replaced",
    )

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

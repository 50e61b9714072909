"""NLopt's optimisers that need no derivatives."""

from contextlib import suppress
from typing import Any

import nlopt

from gyrelab.algorithms.outside.adapter import Task
from gyrelab.algorithms.outside.keywords import keyword
from gyrelab.algorithms.outside.library import TIGHT, UNLIMITED, LibraryOptimiser
from gyrelab.algorithms.parameters import Parameter

_NAMES = [name for name in dir(nlopt) if name[:3] in ("GN_", "LN_") and "AUGLAG" not in name]
OPTIMISERS = {name: getattr(nlopt, name) for name in _NAMES}
_TOLERANCES = "ftol_rel", "ftol_abs", "xtol_rel", "xtol_abs"
_SETTINGS: dict[str, type] = {"population": int, "initial_step": object, "stopval": float}


class Adapter(LibraryOptimiser):
    revision = 1
    libraries = ("nlopt",)
    stopping = (*_TOLERANCES, "stopval")
    deterministic = (
        "GN_AGS",
        *(name for name in _NAMES if "DIRECT" in name and "RAND" not in name),
    )

    @staticmethod
    def describe(name: str, target: Any) -> str:
        return str(nlopt.algorithm_name(target))

    @classmethod
    def keywords(cls) -> dict[str, Parameter]:
        kinds = _SETTINGS | dict.fromkeys(_TOLERANCES, float)
        return {name: keyword(name, None, kind, f"set_{name}") for name, kind in kinds.items()}

    def run_once(self, task: Task) -> None:
        nlopt.srand(task.seed)
        optimiser = nlopt.opt(self.target, task.dimension)
        optimiser.set_lower_bounds(task.lower.copy())
        optimiser.set_upper_bounds(task.upper.copy())
        optimiser.set_min_objective(lambda x, _: float(task.fun(x)))
        optimiser.set_maxeval(min(task.budget, UNLIMITED))
        ours = {"xtol_rel": TIGHT} if self.name.startswith("LN_") else {}
        for name, value in (ours | self.options).items():
            getattr(optimiser, f"set_{name}")(value)
        with suppress(nlopt.RoundoffLimited):  # its way to say that it has converged
            optimiser.optimize(task.x0())

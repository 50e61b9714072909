"""The optimisers in nevergrad's registry."""

from typing import Any

import nevergrad
import numpy as np
from nevergrad.optimization.base import ConfiguredOptimizer

from gyrelab.algorithms.outside.adapter import Task
from gyrelab.algorithms.outside.keywords import keyword, keywords_of
from gyrelab.algorithms.outside.library import LibraryOptimiser
from gyrelab.algorithms.outside.nevergrad_patches import synchronised_threads
from gyrelab.algorithms.parameters import Parameter

_LARGEST = 1e20  # it cuts values off a little above this, where our infeasible ones lie


class Adapter(LibraryOptimiser):
    revision = 1
    libraries = ("nevergrad", "cma", "scipy")

    @staticmethod
    def optimisers() -> dict[str, Any]:
        return dict(nevergrad.optimizers.registry)

    @classmethod
    def keywords(cls) -> dict[str, Parameter]:
        if isinstance(cls.target, ConfiguredOptimizer):
            return {name: keyword(name, value) for name, value in cls.target.config().items()}
        return keywords_of(cls.target, ("parametrization", "budget", "num_workers"))

    def try_parameters(self) -> None:
        self._configured()

    def run_once(self, task: Task) -> None:
        where = {"shape": (task.dimension,)} if task.start is None else {"init": task.start.copy()}
        space = nevergrad.p.Array(**where, lower=task.lower.copy(), upper=task.upper.copy())
        space.random_state = np.random.RandomState(task.seed)
        options = {} if isinstance(self.target, ConfiguredOptimizer) else self.options
        with synchronised_threads(task.seed):
            optimiser = self._configured()(space, budget=task.budget, **options)
            for _ in range(task.budget):
                try:
                    candidate = optimiser.ask()
                except nevergrad.errors.NevergradEarlyStopping:
                    return
                optimiser.tell(candidate, _compress(float(task.fun(candidate.value))))

    def _configured(self) -> Any:
        if self.options and isinstance(self.target, ConfiguredOptimizer):
            return type(self.target)(**self.target.config() | self.options)
        return self.target


def _compress(value: float) -> float:
    """Keep the order of values above `_LARGEST`, within four times that."""
    if value <= _LARGEST:
        return value
    return _LARGEST * (1 + min(float(np.log(value / _LARGEST)), 750) / 250)

"""NumPy's and Python's global random states, which users' code often draws from."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

# ruff: noqa: NPY002


def global_generator(index: int) -> Any:
    """Give the object behind `np.random.normal` (0) or behind `random.gauss` (1)."""
    return (np.random.normal, random.gauss)[index].__self__  # type: ignore[union-attr]


def seed_globals(seed: int) -> None:
    np.random.seed([seed % 2**32, seed >> 32])
    random.seed(f"gyrelab {seed}")  # the same number would give both the same draws


@contextmanager
def globals_restored() -> Iterator[None]:
    states = np.random.get_state(legacy=False), random.getstate()
    try:
        yield
    finally:
        np.random.set_state(states[0])
        random.setstate(states[1])


def global_states() -> list[Any]:
    """Give both states as values that JSON holds."""
    state: Any = np.random.get_state(legacy=False)
    inner = {key: np.asarray(item).tolist() for key, item in state["state"].items()}
    version, words, gauss = random.getstate()
    return [state | {"state": inner}, [version, list(words), gauss]]


def set_global_states(states: list[Any]) -> None:
    numpys, (version, words, gauss) = states
    np.random.set_state(numpys)
    random.setstate((version, tuple(words), gauss))

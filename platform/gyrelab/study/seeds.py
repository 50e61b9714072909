"""A study's seeds: a count, a list, or as many as its ranking needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gyrelab.base.errors import InputError, brief
from gyrelab.base.limits import MAX_SEED, MAX_TRIALS
from gyrelab.base.values import as_count, as_list, as_mapping, as_switch, is_list, normal_name

_DEFAULT_MAX = 100
_SIZES_IN_A_DECADE = (10, 15, 25, 40, 65)
_FIRST_SIZE = 6


@dataclass(frozen=True)
class AutoSeeds:
    maximum: int = _DEFAULT_MAX

    @classmethod
    def read(cls, value: Any) -> "AutoSeeds | None":
        if not _is_auto(value):
            return None
        given = {} if isinstance(value, str) else as_mapping(value, "seeds", ("auto", "max"))
        if not as_switch(given.get("auto", True), "seeds.auto"):
            raise InputError("for a fixed number of seeds, give that number, as in seeds: 30")
        return cls(as_count(given.get("max", _DEFAULT_MAX), "seeds.max", 2, MAX_TRIALS))

    @property
    def sizes(self) -> list[int]:
        """The numbers of seeds at which a cell may stop. Stored verdicts depend on how many."""
        steps = (size * 10**decade for decade in range(7) for size in _SIZES_IN_A_DECADE)
        return [*(size for size in (_FIRST_SIZE, *steps) if size < self.maximum), self.maximum]

    def after(self, count: int) -> int:
        return next((size for size in self.sizes if size > count), count)

    def stored(self) -> dict[str, Any]:
        return {"auto": True, "max": self.maximum}


def read_seeds(value: Any, what: str = "seeds") -> tuple[int, ...]:
    """Read a count of seeds from 0, or a list of them."""
    if _is_auto(value):
        raise InputError(
            f"{what} must be a count or a list here, not {brief(value)}: only `gyrelab run` adds "
            "seeds by itself"
        )
    if not is_list(value):
        return tuple(range(as_count(value, what, 1, MAX_TRIALS)))
    if not 0 < len(value) <= MAX_TRIALS:
        raise InputError(f"{what} must list from 1 to {MAX_TRIALS:,} seeds")
    return tuple(dict.fromkeys(as_count(seed, "a seed", 0, MAX_SEED) for seed in as_list(value)))


def stored_seeds(seeds: tuple[int, ...], start: int = 0) -> int | list[int]:
    return len(seeds) if seeds == tuple(range(start, start + len(seeds))) else list(seeds)


def _is_auto(value: Any) -> bool:
    return isinstance(value, Mapping) or (isinstance(value, str) and normal_name(value) == "auto")

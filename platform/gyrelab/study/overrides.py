"""Command-line overrides in Hydra's syntax, and the ranges that a sweep can take."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate, islice
from typing import Any

import numpy as np

from gyrelab.base.errors import InputError, brief
from gyrelab.base.limits import MAX_CELLS, MAX_NESTING
from gyrelab.base.values import as_count, as_list, as_mapping, as_number, as_switch, normal_name

# These take their value as typed: Hydra's grammar refuses accents, '?' and '=', and reads 007 as 7.
_TEXT_KEYS = {"name", "output", "tracking.uri", "tracking.experiment", "tracking.study_id"}
_TEXT_KEYS |= {"executor.address"}
AXES = {"algorithms", "problems", "dimensions", "seeds", "budget", "shift", "shift_mode", "rotate"}
_KEYS = ("low", "high", "count", "log", "integer")


@dataclass(frozen=True)
class Override:
    path: tuple[str, ...]
    value: Any = None
    deletes: bool = False
    sweeps: bool = False
    line: str = ""  # as typed

    @property
    def adds(self) -> bool:
        return self.line.startswith("+")

    @property
    def key(self) -> str:
        return ".".join(self.path)


def parse_overrides(lines: Sequence[str], multirun: bool = False) -> list[Override]:
    """Parse `key=value` arguments. A sweep becomes a list, which is an axis of the grid."""
    return [replace(_parse(line, multirun), line=line) for line in lines]


def apply_override(config: dict[str, Any], override: Override, keys: Sequence[str]) -> None:
    """Change `config`, whose top level takes `keys`. Other first words name an algorithm."""
    first, *rest = override.path
    first = first if first in keys else normal_name(first)
    if first not in keys and rest:
        first, rest = "algorithms", list(override.path)
    elif override.sweeps and first in (*keys, "experiment") and first not in AXES:
        raise InputError(
            f"'{override.key}' cannot be swept, because all points of a sweep are one study. "
            f"These can: {', '.join(sorted(AXES))}, and algorithms' parameters"
        )
    if first in ("algorithms", "problems") and rest:
        config[first] = as_list(config.get(first) or [])
        if len(rest) == 1 and rest[0].isdecimal():
            _set(config[first], rest, override)
            return
        for entry in _select_entries(config[first], rest[0], first, override):
            _set(entry, rest[1:], override)
        return
    if first == "budget" and rest and not isinstance(config.get(first), dict | None):
        config[first] = {"evaluations": config[first]}
    if first == "seeds" and rest and config.get(first) == "auto":
        config[first] = {"auto": True}
    _set(config, [first, *rest], override)


def _parse(line: str, multirun: bool) -> Override:
    from hydra.errors import HydraException

    key, equals, text = line.partition("=")
    if not equals and not line.startswith("~"):
        raise InputError(
            f"{brief(line)} is not an override of the form key=value. "
            "A list has no spaces, or stands in quotes: algorithms=[pso,vs]"
        )
    path = tuple(key.lstrip("+~").split("."))
    as_typed = text != "null" and not text.startswith(("'", '"')) and not line.startswith("~")
    if as_typed and key.lstrip("+").lower() in _TEXT_KEYS:
        return Override(path, text)
    nesting = accumulate((character in "[{(") - (character in "]})") for character in text)
    if max(nesting, default=0) > MAX_NESTING:
        raise InputError(f"the override of '{key}' is nested more than {MAX_NESTING} levels deep")
    # To Hydra a slash means a config group, and to us it is in `mealpy/OriginalGWO.pop_size`.
    readable = key.replace("/", "_") + equals + text
    try:
        (parsed,) = _parser().parse_overrides([readable])
        if not parsed.is_sweep_override():
            return Override(path, parsed.value(), deletes=parsed.is_delete())
        if [normal_name(word) for word in path[:2]] == ["tune", "space"] and len(path) == 3:
            return Override(path, _as_domain(parsed))
        if parsed.is_interval_sweep() or "log" in parsed.value().tags:
            raise InputError(
                f"{brief(line)} does not say which points to run. A sweep takes "
                "logrange(LOW,HIGH,COUNT), and tune takes tune.space.NAME=interval(LOW,HIGH)"
            )
        if not multirun:
            raise InputError(f"{brief(line)} is a sweep: add --multirun, or write a list, [a,b]")
        values = list(islice(_sweep_points(parsed), MAX_CELLS + 1))
    except (HydraException, ValueError, ArithmeticError) as error:
        if isinstance(error, InputError):
            raise
        if cause := re.search(r"InputError while evaluating .*?: (.*)", str(error)):
            raise InputError(f"{brief(line)}: {cause[1]}") from error
        raise InputError(
            f"cannot read the override {brief(line)}: {str(error).splitlines()[0]}. "
            "Text with accents or punctuation needs inner quotes: \"key=['a (b)']\""
        ) from error
    if not 0 < len(values) <= MAX_CELLS:
        raise InputError(f"the sweep {brief(line)} must have from 1 to {MAX_CELLS:,} points")
    if len(path) == 1:  # algorithms=[pso],[vs] is one axis of two
        values = [item for value in values for item in as_list(value)]
    return Override(path, values, sweeps=True)


@cache
def _parser() -> Any:
    from hydra.core.override_parser.overrides_parser import OverridesParser, create_functions
    from hydra.core.override_parser.types import ChoiceSweep

    def logrange(low: Any, high: Any, count: Any) -> ChoiceSweep:
        points: list[Any] = spaced_points({"low": low, "high": high, "count": count, "log": True})
        return ChoiceSweep(list=points)

    functions = create_functions()
    functions.register(name="logrange", func=logrange)
    return OverridesParser(functions)


def _as_domain(parsed: Any) -> dict[str, Any]:
    """Read a range as Hydra's Optuna sweeper writes it: `tag(log, int(interval(4, 400)))`."""
    sweep = parsed.value()
    if not parsed.is_interval_sweep():
        return {"choices": list(islice(_sweep_points(parsed), MAX_CELLS))}
    whole = {"integer": True} if isinstance(sweep.start, int) else {}
    return {"low": sweep.start, "high": sweep.end, "log": "log" in sweep.tags} | whole


def _sweep_points(parsed: Any) -> Iterator[Any]:
    if parsed.is_range_sweep():
        # From the digits as typed: in binary, range(0.1,0.4,0.1) has 0.30000000000000004 and 0.4.
        sweep = parsed.value()
        ends = sweep.start, sweep.stop, sweep.step
        if any(isinstance(end, float) for end in ends):
            sweep.start, sweep.stop, sweep.step = map(repr, ends)
    return parsed.sweep_iterator(parsed._convert_value)


def _select_entries(
    entries: list[Any], selector: str, key: str, override: Override
) -> list[dict[str, Any]]:
    """Find entries by position, name or label, and turn plain names into mappings."""
    if len(override.path) < 2 or override.path[-1] == selector:
        raise InputError(f"'{override.key}' needs one more word, as in {selector}.population=50")
    chosen, known = [], []
    for position, entry in enumerate(entries):
        mapping = entry if isinstance(entry, dict) else {"name": entry}
        names = [
            str(value) for word, value in mapping.items() if normal_name(word) in ("name", "label")
        ]
        names += [name.rpartition(":")[2] for name in names if ":" in name]
        known += names[-1:]
        names += [name.partition("/")[2] for name in names if key == "algorithms"]
        if selector == str(position) or normal_name(selector) in map(normal_name, names):
            entries[position] = dict(mapping)
            chosen.append(entries[position])
    if not chosen:
        raise InputError(
            f"cannot apply '{override.key}': '{selector}' is neither a key nor one of the "
            f"study's {key} ({', '.join(known) or 'none given'})"
        )
    return chosen


def _set(container: Any, path: Sequence[str], override: Override) -> None:
    place: str | int
    if isinstance(container, list):
        place = as_count(path[0], f"the position in '{override.key}'", 0, len(container) - 1)
    elif isinstance(container, dict):
        matching = (key for key in container if normal_name(key) == normal_name(path[0]))
        place = next(matching, path[0])
        container.setdefault(place, None)
    else:
        raise InputError(f"cannot apply '{override.key}': {brief(container)} has no '{path[0]}'")
    if len(path) > 1:
        if container[place] is None:
            container[place] = {}
        _set(container[place], path[1:], override)
    elif override.deletes:
        del container[place]
    else:
        container[place] = override.value


def as_axis(value: object) -> list[Any]:
    """Read a list, a single value, or a range: `{low: 1e-3, high: 1, count: 4, log: true}`."""
    keys = set(map(normal_name, value)) if isinstance(value, Mapping) else set()
    is_range = {"low", "high", "count"} <= keys <= set(_KEYS)
    return spaced_points(value) if is_range else as_list(value)


def spaced_points(given: object) -> list[float]:
    """Both ends are points. Those between are rounded, so that they are alike on any machine."""
    spec = as_mapping(given, "a range", _KEYS)
    low, high = (as_number(spec[end], f"{end} of a range") for end in ("low", "high"))
    count = as_count(spec["count"], "count of a range", 2, MAX_CELLS)
    log = as_switch(spec.get("log", False), "log")
    if log and min(low, high) <= 0:
        raise InputError("a logarithmic range needs both ends above 0")
    inner = (np.geomspace if log else np.linspace)(low, high, count)[1:-1]
    digits = 6 if log else 12
    points = [low, *(float(f"{point:.{digits}g}") for point in inner), high]
    if as_switch(spec.get("integer", False), "integer"):
        points = [float(round(point)) for point in points]
    are_whole = all(point.is_integer() and abs(point) < 1e15 for point in points)
    return list(dict.fromkeys(map(int, points) if are_whole else points))

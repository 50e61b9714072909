"""A user's own objective, as an item of a study's `problems` describes it."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from gyrelab.base.arrays import Points, Values, Vector
from gyrelab.base.errors import InputError, brief
from gyrelab.base.limits import MAX_DIMENSION, MAX_NAME_LENGTH
from gyrelab.base.streams import stream
from gyrelab.base.values import as_count, as_list, as_mapping, as_number, as_switch
from gyrelab.problems.own.bounds import (
    integer_steps,
    is_one_pair,
    read_bounds,
    read_integers,
    read_integrality,
)
from gyrelab.problems.own.constraints import (
    EQUALITY_TOLERANCE,
    Constraint,
    Violation,
    read_arguments,
    read_constraints,
)
from gyrelab.problems.own.function import UserFunction
from gyrelab.problems.problem import Problem
from gyrelab.usercode.code import Code
from gyrelab.usercode.files import digest_data
from gyrelab.usercode.finding import locate
from gyrelab.usercode.randomness import seed_globals
from gyrelab.usercode.references import placeholder, refuse_placeholder

OBJECTIVE_KEYS = (
    *("objective", "bounds", "dimensions", "name", "batched", "maximize", "args", "optimum"),
    *("constraints", "equalities", "tolerance", "integers", "integrality", "data"),
)
CALLING_REVISION = 1  # raise it when the same code of a user's would give other results


@dataclass(frozen=True, kw_only=True, eq=False)
class ObjectiveSpec:
    """A `ProblemSource`. Functions, and arguments that JSON cannot hold, are kept as `Code`."""

    name: str
    objective: Code
    args: Any
    lower: Vector
    upper: Vector
    batched: bool
    maximize: bool
    optimum: float | None
    constraints: tuple[Constraint, ...]
    tolerance: float
    integers: tuple[int, ...]
    data: dict[str, str]  # files that the user says it reads, and their digests
    data_folders: tuple[Path, ...]  # in which they were found

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def codes(self) -> tuple[Code, ...]:
        parts = [self.objective, self.args]
        parts += [part for item in self.constraints for part in (item.function, item.args)]
        return tuple(dict.fromkeys(part for part in parts if isinstance(part, Code)))

    def entry(self) -> dict[str, Any]:
        entry = self._describe(lambda code: code.reference or placeholder(code.name))
        return {"name": self.name, **entry, **({"data": list(self.data)} if self.data else {})}

    def identity(self) -> dict[str, Any]:
        identity = self._describe(lambda code: code.fingerprint)
        data = list(self.data.values())
        return {"name": self.name, **identity, "data": data, "revision": CALLING_REVISION}

    def build(self, seed: int) -> Problem:
        evaluate = UserFunction(
            self.objective.load(), self.name, self.batched, _fresh(self.args)
        ).values
        constraints = [
            replace(item, function=item.function.load(), args=_fresh(item.args))
            for item in self.constraints
        ]
        # Seeded at the first call and not now, when other code of the user's may yet be imported.
        seeds = [int(stream("noise", self.name, self.dimension, seed).integers(2**63))]

        def function(points: Points) -> Values:
            if seeds:
                seed_globals(seeds.pop())
            return evaluate(points)

        return Problem(
            name=self.name,
            function=function,
            violation=Violation(constraints, self.batched, self.tolerance) if constraints else None,
            lower=self.lower.copy(),
            upper=self.upper.copy(),
            steps=integer_steps(self.integers, self.lower, self.upper),
            maximize=self.maximize,
            optimum=self.optimum,
        )

    def _describe(self, write: Callable[[Code], str]) -> dict[str, Any]:
        """Give the keys that differ from their defaults, with `write` standing in for code."""

        def arguments(args: Any) -> dict[str, Any]:
            return {"args": write(args) if isinstance(args, Code) else args} if args else {}

        described: dict[str, Any] = {"objective": write(self.objective), **arguments(self.args)}
        pairs = np.column_stack([self.lower, self.upper])
        if (pairs == pairs[0]).all():
            described |= {"bounds": pairs[0].tolist(), "dimensions": [self.dimension]}
        else:
            described["bounds"] = pairs.tolist()
        described |= {key: True for key in ("batched", "maximize") if getattr(self, key)}
        if self.optimum is not None:
            described["optimum"] = self.optimum
        if self.integers:
            described["integers"] = list(self.integers)
        if self.constraints:
            described["tolerance"] = self.tolerance
            described["constraints"] = [
                {
                    "function": write(item.function),
                    "lower": _plain_limits(item.lower),
                    "upper": _plain_limits(item.upper),
                    **arguments(item.args),
                }
                for item in self.constraints
            ]
        return deepcopy(described)


def specify_objective(
    entry: Mapping[str, Any], dimensions: list[int] | None, folders: Sequence[Path]
) -> list[ObjectiveSpec]:
    """Check an entry and load its code, which is not called. Give a spec for each dimension."""
    given = as_mapping(entry, "an objective", OBJECTIVE_KEYS)
    given = {key: value for key, value in given.items() if value is not None}
    if not (callable(target := given.get("objective")) or isinstance(target, str)):
        raise InputError(f"objective must be file.py:function or a function, not {brief(target)}")
    objective = locate(target, folders)
    name = _read_name(given.get("name", objective.name))
    try:
        constraints = read_constraints(given.get("constraints"))
        constraints += read_constraints(given.get("equalities"), 0.0, 0.0)
        optimum = given.get("optimum")
        homes = {str(file): _home_of(file, folders) for file in as_list(given.get("data", []))}
        data = {file: digest_data(home / file) for file, home in homes.items()}

        def located(target: object) -> Code:  # with other data, its module must run again
            return replace(locate(target, folders), data=tuple(data.values()))

        shared: dict[str, Any] = {
            "args": _kept(read_arguments(given.get("args")), folders),
            "batched": as_switch(given.get("batched", False), "batched"),
            "maximize": as_switch(given.get("maximize", False), "maximize"),
            "optimum": None if optimum is None else as_number(optimum, "optimum"),
            "tolerance": as_number(given.get("tolerance", EQUALITY_TOLERANCE), "tolerance", 0),
            "data": data,
            "data_folders": tuple(h for file, h in homes.items() if not Path(file).is_absolute()),
            "constraints": tuple(
                replace(c, function=located(c.function), args=_kept(c.args, folders))
                for c in constraints
            ),
        }
        specs = [
            ObjectiveSpec(
                name=name,
                objective=located(objective),
                lower=lower,
                upper=upper,
                integers=_read_integers(given, len(lower)),
                **shared,
            )
            for lower, upper in _read_boxes(given, dimensions)
        ]
        for spec in specs:
            spec.build(0)
    except InputError as error:
        message = str(error)
        raise InputError(
            message if message.startswith(f"{name} ") else f"{name}: {message}"
        ) from error
    return specs


def _read_name(name: object) -> str:
    text = str(name).strip() if isinstance(name, str | int | float) else ""
    if not 0 < len(text) <= MAX_NAME_LENGTH or not text.isprintable():
        raise InputError(
            f"an objective's name must be one line of 1 to {MAX_NAME_LENGTH} characters, "
            f"not {brief(name)}"
        )
    return text


def _read_boxes(given: dict[str, Any], dimensions: list[int] | None) -> list[tuple[Vector, Vector]]:
    if "bounds" not in given:
        raise InputError("it needs bounds, such as [[0, 1], [-5, 5]]")
    if "dimensions" in given:
        own = as_list(given["dimensions"])
        dimensions = [as_count(item, "a dimension", 1, MAX_DIMENSION) for item in own]
    elif not is_one_pair(given["bounds"]):
        return [read_bounds(given["bounds"])]
    if not dimensions:
        raise InputError("give dimensions, or a pair of bounds for each variable")
    return [read_bounds(given["bounds"], dimension) for dimension in dict.fromkeys(dimensions)]


def _read_integers(given: dict[str, Any], dimension: int) -> tuple[int, ...]:
    if "integrality" not in given:
        return tuple(read_integers(given.get("integers", []), dimension))
    if "integers" in given:
        raise InputError("give integers or integrality, not both")
    return tuple(read_integrality(given["integrality"], dimension))


def _home_of(name: object, folders: Sequence[Path]) -> Path:
    for folder in folders:
        if (folder / str(name)).is_file():
            return folder
    raise InputError(f"cannot find the data file {brief(str(name))}")


def _kept(args: Any, folders: Sequence[Path]) -> Any:
    if isinstance(args, list) and args:
        refuse_placeholder(args[0])
    return deepcopy(args) if _is_plain(args) else replace(locate(args, folders), name="args")


def _fresh(args: Any) -> Any:
    return args.load() if isinstance(args, Code) else deepcopy(args)


def _is_plain(value: Any) -> bool:
    """Say whether JSON gives a value back exactly as it is."""
    if type(value) is dict:
        return all(type(key) is str and _is_plain(item) for key, item in value.items())
    if type(value) is list:
        return all(map(_is_plain, value))
    return type(value) in (type(None), bool, int, str) or (type(value) is float and isfinite(value))


def _plain_limits(limits: tuple[float, ...]) -> Any:
    plain = [limit if isfinite(limit) else None for limit in limits]
    return plain if len(plain) > 1 else plain[0]

"""Migrate what release 1 stored, whose identities held digests of source and no revisions.

These are the digests of commit 969829a, whose behaviour is revision 1 of everything.
"""

import dis
from collections.abc import Iterable, Mapping
from functools import lru_cache
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from gyrelab.problems.own.constraints import is_linear
from gyrelab.search.constraints import HUGE, TINY
from gyrelab.search.trial import Recipe, TrialRecord
from gyrelab.usercode.code import Code
from gyrelab.usercode.files import is_installed
from gyrelab.usercode.fingerprint import nested_code

_DRIVER = "293d7ce1f7af60ed852b"
_PROBLEMS = "e778d7f4b9e01db99e63beea86ee70b574594e7b63878f89b1b0464a482a4818"
_OWN_OBJECTIVES = "fd30fa08627859715b39"
_ALGORITHM_BASE = "0edec161b229edfa68e6"  # of a user's class that inherits from none of ours
_ALGORITHMS = {
    "abc": "5f183ee97f2cbb874626",
    "bbo": "c6a9414980f282486272",
    "beetle_swarm": "c9bcd44b37894dd04d9f",
    "clssa": "6e122665483e5c252d23",
    "cmaes": "71531858fbaa36607ef7",
    "de": "d77000f357241500bc7f",
    "fpa": "c0ac6935ba9f674e922f",
    "gsa": "e1b0342cfe1fc7028972",
    "gwo": "a616d7da0106e9d1f9fd",
    "hho": "ea47937b93f12cea26c7",
    "hpso_ssm": "cac22fb6d45b328c201e",
    "lshade": "9b8aae935583068b3644",
    "mfo": "c02cb95f3186fd444590",
    "mvo": "d70874b266b3831b2edb",
    "mvs": "8d9c79dadb35598cf59e",
    "pattern_search": "716bd5241ba634ff5ee7",
    "pso": "b9e7121a770900cd1e08",
    "random_search": "73c6af6d2bce00bb3546",
    "sca": "44bf7e58b4dd6d9c59c7",
    "simulated_annealing": "f4e3114de910f6653b0b",
    "sparrow": "31ecfa1de93200b6d6cf",
    "spo": "1e520f341d68ae0ef9a9",
    "spso2011": "e8efa51775c5f0c94888",
    "vs": "c3af809391e39a19b88c",
    "woa": "908925234737af2e86a4",
}
_CODES = ("objective", "function", "args")  # plain arguments are never a bare string
_REVISIONS = dict.fromkeys(_ALGORITHMS.values(), 1) | {_ALGORITHM_BASE: 0}
_READERS = {"open", "read_text", "read_bytes", "load", "loadtxt", "genfromtxt", "read_csv"}
_CONSTANTS = (int, float, complex, str, bytes, type(None), np.generic, np.ufunc)


def is_from_release_1(identity: Mapping[str, Any]) -> bool:
    return identity.get("driver") == {"code": _DRIVER}


def fingerprints_in(identity: Mapping[str, Any]) -> list[str]:
    """Give the fingerprints of the user's code in an identity of release 1."""
    problem = identity["problem"]
    found = [part.get(key) for part in (problem, *problem.get("constraints", ())) for key in _CODES]
    found.append(identity["algorithm"]["code"].partition("+")[2])
    return [text for text in found if text and isinstance(text, str)]


def upgraded(identity: dict[str, Any], fingerprints: Mapping[str, str]) -> dict[str, Any]:
    """Give an identity in today's form. What is not recognised stays, and so matches nothing.

    `fingerprints` maps the former fingerprint of the user's code, as it now is, to today's.
    """
    if not is_from_release_1(identity):
        return identity
    return identity | {
        "algorithm": _algorithm(dict(identity["algorithm"]), fingerprints),
        "problem": _problem(dict(identity["problem"]), fingerprints),
        "driver": {"revision": 1},
    }


def former_fingerprints(codes: Iterable[Code]) -> dict[str, str]:
    return {code.former_fingerprint: code.fingerprint for code in codes}


def had_constraint_bug(record: TrialRecord, recipe: Recipe) -> bool:
    """Say whether a trial may have met one of the bugs of constraints' revision 1."""
    if record.constraints_revision > 1 or not recipe.is_own:
        return False
    values = record.trace_values * (-1 if record.maximize else 1)
    is_huge = bool((values[np.isfinite(values)] > HUGE).any())
    return is_huge or 0 < record.violation < TINY or _constraints_may_read_state(recipe)


@lru_cache(maxsize=64)
def _constraints_may_read_state(recipe: Recipe) -> bool:
    """Release 1 gave the objective a whole batch, point by point, before any constraint."""
    problem: Any = recipe.problem
    functions = (constraint.function.load() for constraint in problem.constraints)
    return not problem.batched and any(not is_linear(f) and may_read_state(f) for f in functions)


def _algorithm(identity: dict[str, Any], fingerprints: Mapping[str, str]) -> dict[str, Any]:
    ours, _, theirs = identity.pop("code").partition("+")
    identity["revision"] = _REVISIONS.get(ours, ours)
    return identity | {"code": fingerprints.get(theirs, theirs)} if theirs else identity


def _problem(identity: dict[str, Any], fingerprints: Mapping[str, str]) -> dict[str, Any]:
    def renamed(part: dict[str, Any]) -> dict[str, Any]:
        codes = (key for key in _CODES if isinstance(part.get(key), str))
        return part | {key: fingerprints.get(part[key], part[key]) for key in codes}

    digest = identity.pop("code" if "objective" in identity else "source")
    identity["revision"] = 1 if digest in (_PROBLEMS, _OWN_OBJECTIVES) else digest
    if identity.get("shift") or identity.get("rotate"):
        identity["moves"] = 1
    if "constraints" in identity:
        identity["constraints"] = [renamed(item) for item in identity["constraints"]]
    return renamed(identity)


def may_read_state(function: Any, seen: set[int] | None = None) -> bool:
    """Conservative: only a plain function of its arguments and of constants counts as pure."""
    seen = set() if seen is None else seen
    if id(function) in seen:
        return False
    seen.add(id(function))
    if isinstance(function, tuple):
        return any(may_read_state(item, seen) for item in function)
    if isinstance(function, ModuleType):
        return not is_installed(getattr(function, "__file__", None) or np.__file__)
    if not isinstance(function, FunctionType):
        return not (isinstance(function, _CONSTANTS) or type(function) is type(len))
    if is_installed(function.__code__.co_filename):
        return False
    scope = function.__globals__
    names = {name for code in nested_code(function.__code__) for name in code.co_names}
    assigned = {
        instruction.argval
        for other in scope.values()
        if isinstance(other, FunctionType) and other.__globals__ is scope
        for code in nested_code(other.__code__)
        for instruction in dis.get_instructions(code)
        if instruction.opname in ("STORE_GLOBAL", "STORE_ATTR")
    }
    if function.__closure__ or names & (_READERS | assigned):
        return True
    reached = [*(scope[name] for name in names & scope.keys()), *(function.__defaults__ or ())]
    return any(may_read_state(item, seen) for item in reached)

"""Say whether a function may be impure: whether it may read state that another call wrote."""

import dis
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from gyrelab.usercode.files import is_installed
from gyrelab.usercode.fingerprint import nested_code

_READERS = {"open", "read_text", "read_bytes", "load", "loadtxt", "genfromtxt", "read_csv"}
_CONSTANTS = (int, float, complex, str, bytes, type(None), np.generic, np.ufunc)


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

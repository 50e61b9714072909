"""Describe a live function by its statements and its settings, and not by what it gathers.

A fingerprint would take in a list of past calls too, and so differ at each call.
"""

import ast
import dis
import inspect
import textwrap
from contextlib import suppress
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from gyrelab.usercode.files import digest_bytes, is_installed

_DEEPEST = 6


def outline(item: Any, depth: int = 0, *, is_given: bool = True) -> Any:
    """Give plain values. A list or a dict counts only if it `is_given` as an argument."""
    if isinstance(item, int | float | complex | str | bytes | np.generic | None):
        return repr(item)
    if isinstance(item, np.ndarray) and not item.dtype.hasobject:
        return [item.shape, digest_bytes(item.tobytes())]
    inner = partial(outline, depth=depth + 1, is_given=is_given)
    if depth > _DEEPEST or inspect.ismodule(item) or isinstance(item, type):
        return name_of(item)
    if isinstance(item, tuple) or (is_given and isinstance(item, list)):
        return list(map(inner, item))
    if isinstance(item, dict) and is_given:
        return [[inner(key), inner(value)] for key, value in item.items()]
    if isinstance(item, partial):
        return outline((item.func, item.args, item.keywords), depth + 1)
    if inspect.ismethod(item):
        return inner((item.__func__, item.__self__))
    if isinstance(item, FunctionType):
        settings = outline(tuple(_settings(item)), depth + 1, is_given=False)
        return [_statements(item), settings]
    if hasattr(item, "__array__"):  # a table, or a tensor
        with suppress(Exception):
            return inner(np.asarray(item))
    attributes = (
        *getattr(item, "__dict__", {}).values(),
        inspect.getattr_static(type(item), "__call__", None),
    )
    return [name_of(item), outline(attributes, depth + 1, is_given=False)]


def name_of(item: Any) -> str:
    return str(getattr(item, "__qualname__", None) or type(item).__qualname__)


def _statements(function: FunctionType) -> str:
    with suppress(Exception):  # a lambda's line may not parse alone, or there is no source
        if function.__name__ != "<lambda>":
            return ast.dump(ast.parse(textwrap.dedent(inspect.getsource(function))))
    code = function.__code__
    constants = [repr(each) for each in code.co_consts if not inspect.iscode(each)]
    return repr((code.co_code, code.co_names, constants))


def _settings(function: FunctionType) -> list[Any]:
    """Give the values that it reads from around it, and never assigns."""
    code = function.__code__
    if is_installed(code.co_filename):
        return []
    steps = list(dis.get_instructions(code))
    assigned = {step.argval for step in steps if step.opname in ("STORE_DEREF", "STORE_GLOBAL")}
    read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    around = {
        name: function.__globals__[name] for name in sorted(read & function.__globals__.keys())
    }
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet bound
            around[name] = cell.cell_contents
    defaults = *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()
    return [*defaults, *(value for name, value in around.items() if name not in assigned)]

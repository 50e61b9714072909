"""Pickle a live Python object, with the user's code that it needs, to be sent to workers."""

import functools
import io
import sys
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any

import cloudpickle

from gyrelab.usercode.fingerprint import defining_module, is_library
from gyrelab.usercode.randomness import global_generator

_CACHED_FUNCTION = type(functools.cache(len))


def pickle_by_value(value: object, modules: Iterable[ModuleType]) -> bytes:
    """Pickle an object, and what it uses of `modules` as it is in memory, not as it is on disk."""
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [m for m in modules if m.__name__ not in registered and m.__name__ in sys.modules]
    buffer = io.BytesIO()
    try:
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(buffer).dump(value)
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        for index in (0, 1):
            if value is global_generator(index):  # a copy would not be seeded for each trial
                return global_generator, (index,)
        if type(value) is _CACHED_FUNCTION and not is_library(defining_module(value)):
            return _cached, (value.__wrapped__, value.cache_parameters())
        reduced = super().reducer_override(value)
        if isinstance(value, type) and isinstance(reduced, tuple) and len(reduced) > 2:
            # With its tracking id, unpickling here would overwrite the methods of the user's class.
            build, arguments, *rest = reduced
            return build, (*arguments[:-2], None, arguments[-1]), *rest
        return reduced


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)

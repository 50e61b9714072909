"""Import a package, and leave some of its modules to run when they are first used."""

import sys
import threading
from collections.abc import Collection, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from types import ModuleType

_IMPORTING = threading.Lock()


def import_without(package: str, unneeded: Collection[str]) -> ModuleType:
    """The `unneeded` modules are the real ones, under the standard library's `LazyLoader`."""
    with _IMPORTING:
        if package in sys.modules:
            return import_module(package)
        finder = _LazyFinder(unneeded)
        sys.meta_path.insert(0, finder)
        try:
            return import_module(package)
        finally:
            sys.meta_path.remove(finder)


class _LazyFinder:
    def __init__(self, names: Collection[str]):
        self._names = names

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in self._names else None
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec

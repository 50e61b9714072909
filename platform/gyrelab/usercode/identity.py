"""Tell whether a function that runs in this process has changed since a checkpoint was written.

A study calls a fresh copy of an object, so one fingerprint serves. `minimize` calls the object
itself, whose counters and caches change as it runs. So the fingerprint is kept in parts, and a
part that changes during the search is mutable state, which is not compared.
"""

import sys
import warnings
from argparse import Namespace
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

from gyrelab.usercode.files import digest_bytes, digest_code
from gyrelab.usercode.fingerprint import Fingerprint, defining_module, is_library
from gyrelab.usercode.reads import unrecorded
from gyrelab.usercode.sources import import_roots, imported_sources

_Path = tuple[str | int, ...]  # names and positions, from an argument of `minimize` to a part

# Larger or deeper data are digested whole, which keeps a checkpoint's header small.
_MAX_ITEMS, _MAX_KEYS, _MAX_DEPTH = 16, 200, 8
_CONTAINERS = (dict, SimpleNamespace, Namespace)
_DIGITS = 12


class CodeIdentity:
    """The parts of `objects` as they are before a search, each under a name for messages."""

    def __init__(self, objects: Mapping[str, object]):
        self._objects = objects
        parts = self._take()
        self._initial = dict(parts.digests)
        with unrecorded():
            files = imported_sources(parts.imports, import_roots(parts.imports, ()))
            self._imported: dict[_Path, str] = {
                (f"the module {module}",): digest_code(file, parts.mode)[-_DIGITS:]
                for module, file in files.items()
            }
        self._initial |= self._imported
        # The digests that count as unchanged: one, two after lazy initialisation, none for state.
        self._accepted = {path: [digest] for path, digest in self._initial.items()}
        self._is_initialised = False

    def stored_form(self) -> dict[str, Any]:
        parts = {_key(path): digests for path, digests in self._accepted.items()}
        return {"python": sys.implementation.cache_tag, "parts": parts}

    def changes_since(self, stored: Any) -> list[str] | None:
        """Name the parts that differ from a `stored_form`. If none does, take over its state.

        None: it cannot be compared, being release 2's single digest, or of another bytecode.
        """
        if not isinstance(stored, dict) or stored.get("python") != sys.implementation.cache_tag:
            return None
        # A part that only one side has shows in the digest of its parent.
        old = {path: stored["parts"].get(_key(path), now) for path, now in self._accepted.items()}
        changed = [path for path in old if old[path] and self._initial[path] not in old[path]]
        if not changed:
            self._accepted = old
        names = (".".join(step for step in path if isinstance(step, str)) for path in changed)
        return list(dict.fromkeys(names))

    def find_state(self) -> None:
        """Mark what evaluations have changed. Call it after the first, and after some later ones.

        What only the first changes, as a sparse matrix sorts its indices, is still compared.
        """
        now = self._take().digests | self._imported
        for path, accepted in self._accepted.items():
            if (digest := now.get(path, "")) not in accepted:
                is_lazy = len(accepted) == 1 and not self._is_initialised
                self._accepted[path] = [*accepted, digest] if is_lazy else []
        self._is_initialised = True

    def _take(self) -> "_Parts":
        with unrecorded(), warnings.catch_warnings(action="ignore"):  # of deprecated pickling
            return _Parts.of(self._objects)


class _Parts(Fingerprint):
    """A fingerprint with a digest for each function, variable, attribute and item."""

    def __init__(self, objects: Mapping[str, object], mode: str):
        super().__init__(None, mode)
        self.digests: dict[_Path, str] = {}
        split: dict[int, tuple[_Path, object]] = {}  # holds each object, so no id recurs
        pending: deque[tuple[_Path, Any, int]] = deque(((k,), v, 0) for k, v in objects.items())
        while pending:
            path, value, depth = pending.popleft()
            if id(value) in split:
                self.digests[path] = _key(split[id(value)][0])
                continue
            if issubclass(type(value), type | FunctionType | ModuleType):
                depth = 0
            kind = type(value).__name__
            self.digests[path] = _key((kind,))
            with suppress(Exception):  # data that are nested too deeply count by their type
                children = self._children(value) if depth < _MAX_DEPTH else None
                whole = _with_library_code(value) if children is None else (kind, *children)
                self.digests[path] = self._digest(whole).hex()[:_DIGITS]
                if children is not None and type(value) is not tuple:  # Python may share tuples
                    split[id(value)] = path, value
                pending += (((*path, k), v, depth + 1) for k, v in (children or {}).items())

    def _children(self, value: Any) -> dict[Any, Any] | None:
        """Give the parts of an object by name or position, or None if it counts as a whole."""
        kind = type(value)
        if kind in (tuple, list):
            return dict(enumerate(value)) if len(value) <= _MAX_ITEMS else None
        if isinstance(value, dict) and (kind is dict or not hasattr(value, "__dict__")):
            is_named = len(value) <= _MAX_KEYS and all(type(key) is str for key in value)
            return dict(value) if is_named else None
        if isinstance(value, ModuleType):
            return None if is_library(value) else dict(self._members(value, value))
        is_users = _has_no_module(kind) or not is_library(sys.modules.get(kind.__module__))
        if not (is_users or callable(value) or isinstance(value, (*_CONTAINERS, property))):
            return None
        match self._parts(value):
            case ("library", *_):
                return None
            case ("function", code, defaults, closure, used, attributes):
                cells = dict(zip(code.co_freevars, closure, strict=True))
                return {0: code, 1: defaults, 2: attributes} | used | cells
            case ("class", _, bases, members):
                # Python 3.13.0 lists the static attributes in the order of a set.
                return {0: bases} | {k: v for k, v in members if k != "__static_attributes__"}
            case ("opaque", _):  # it refuses to be pickled
                return {0: kind} | getattr(value, "__dict__", {})
            case ("object", build, arguments, dict() | None as state, *items):
                return {0: (build, arguments, *items)} | (state or {})
            case parts:
                return dict(enumerate(parts))

    def _definition(self, value: Any) -> tuple[Any, ...]:
        if isinstance(value, type) and _has_no_module(value):
            return "class", value.__name__, value.__bases__, self._members(value, None)
        return super()._definition(value)


def _has_no_module(kind: type) -> bool:
    """A user's class that `exec` or `make_dataclass` made claims to be one of Python's own."""
    claims = vars(kind).get("__module__") in ("builtins", "types", "abc")
    return claims and defining_module(kind) is None


def _with_library_code(value: Any) -> Any:
    """A fingerprint knows installed code by its name alone, and the objective may be such code."""
    function = vars(value).get("__call__") if isinstance(value, type) else value
    if isinstance(function, FunctionType) and not str(function.__module__).startswith("gyrelab."):
        return value, function.__code__
    return value


def _key(path: _Path) -> str:
    return digest_bytes(ascii(path).encode())[:_DIGITS]

"""Record what the user's code reads and lists, through Python's audit events."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import source_from_cache
from itertools import pairwise
from pathlib import Path
from traceback import walk_stack
from types import FrameType
from typing import Any
from urllib.parse import unquote, urlsplit

from gyrelab.usercode.ast_digest import digest_source, required_mode, strictest
from gyrelab.usercode.files import SCRATCH_PREFIX, absolute, digest_data, has_digest, is_installed
from gyrelab.usercode.inputs import (
    LISTING_EVENTS,
    Listing,
    digest_names,
    input_name,
    is_unchanged,
    listing_of,
    named_inputs,
)

_EVENTS = LISTING_EVENTS | {"open", "sqlite3.connect", "ctypes.dlopen", "subprocess.Popen"}
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/bin/", "/lib/", "/usr/bin/", "/usr/lib/")
SCRIPTS = (".py", ".sh", ".r", ".m", ".jl", ".jar")
_LOADERS = ("importlib._bootstrap_external", "_frozen_importlib_external", "runpy", "zipimport")
_PYTHON_FLAGS = ("-B", "-E", "-I", "-O", "-OO", "-P", "-S", "-s", "-u")
_WRITING = os.O_WRONLY | os.O_APPEND | os.O_TRUNC | os.O_CREAT
_MAX_SEEN = 10_000  # code may make a new scratch file for every point
_active: list["ReadTracker"] = []
_thread = threading.local()
add_audit_hook = cache(sys.addaudithook)  # once for each hook, since none can be removed


class ReadTracker:
    """The files that some code has read since it was loaded, each as it was when first read.

    They accumulate over trials, since code may read a file once and keep what it found.
    """

    def __init__(self, mode: str):
        """`mode` is the least strict in which Python files that run are digested."""
        self._mode = mode
        self._only_run: set[str] = set()  # files whose comments do not count, until they are read
        self.digests: dict[Path, str] = {}
        self.listings: dict[Listing, str] = {}
        self._seen: dict[str | Listing, bool] = {}  # in this trial, and whether for writing
        self._listed: list[Listing] = []  # folders that this trial was the first to find
        self._taken = 0, 0  # how many files and listings `take_new` has seen
        self._thread = 0
        self._since = 0.0

    @contextmanager
    def recording(self) -> Iterator[None]:
        add_audit_hook(_audit_hook)
        self._thread, self._since = threading.get_ident(), time.time()
        self._seen.clear()
        _active.append(self)
        try:
            yield
        finally:
            _active.remove(self)
            while self._listed:
                if not os.path.isdir((listing := self._listed.pop()).folder):  # noqa: PTH112
                    self.listings.pop(listing, None)  # a scratch folder

    def changed(self) -> bool:
        with unrecorded():
            return not (
                all(has_digest(path, digest) for path, digest in list(self.digests.items()))
                and all(item.digest() == digest for item, digest in list(self.listings.items()))
            )

    def take_new(self, root: Path) -> dict[str, str]:
        """Give the inputs found since the last call, by the names under which they are stored.

        Call it after each evaluation. What that has itself changed, such as a cache, is no input.
        """
        if self._taken == (counts := (len(self.digests), len(self.listings))):
            return {}
        files = list(self.digests.items())[self._taken[0] :]
        listings = list(self.listings.items())[self._taken[1] :]
        self._taken = counts
        named = named_inputs(files, listings, lambda path: input_name(path, root))
        with unrecorded():
            return {k: digest for k, digest in named.items() if is_unchanged(k, digest, root)}

    def record_code(self, path: Path, source: bytes) -> None:
        if path not in self.digests:
            self.digests[path] = digest_source(
                source, strictest([self._mode, required_mode(source)])
            )
            self._only_run.add(str(path))

    def _record(self, item: str | Listing, writing: bool, caller: FrameType, is_code: bool) -> None:
        if item in self._seen and (is_code or item not in self._only_run):
            return
        if threading.get_ident() != self._thread and not _called_by_user(caller):
            return
        if len(self._seen) < _MAX_SEEN:
            self._seen[item] = writing
        name = item if isinstance(item, str) else f"{item.folder}{os.sep}"
        if writing or name.endswith(".pyc") or name.startswith(_SYSTEM) or is_installed(name):
            return
        if SCRATCH_PREFIX in name:  # what is copied there is known by its original
            return
        if isinstance(item, Listing):
            self._record_listing(item)
            return
        path = Path(name)
        is_new = path not in self.digests or (name in self._only_run and not is_code)
        if is_new and path.is_file() and not self._wrote(path):
            if is_code:
                self.record_code(path, path.read_bytes())
            else:
                self.digests[path] = digest_data(path)
                self._only_run.discard(name)

    def _record_listing(self, listing: Listing) -> None:
        if listing in self.listings:
            return
        names = listing.names()
        if not (names and all(self._wrote(listing.folder / name) for name in names)):
            self.listings[listing] = digest_names(names)
            if listing.folder.is_dir():
                self._listed.append(listing)

    def _wrote(self, path: Path) -> bool:
        """What has been written since the trial began, as by a simulator, is not data."""
        with suppress(OSError):
            return self._seen.get(str(path)) or self._since < path.stat().st_mtime <= time.time()
        return False


@contextmanager
def unrecorded() -> Iterator[None]:
    """Leave out what this thread reads, such as a library's settings while it is imported."""
    before = getattr(_thread, "paused", False)
    _thread.paused = True
    try:
        yield
    finally:
        _thread.paused = before


def _audit_hook(event: str, arguments: tuple[Any, ...]) -> None:
    if not _active or event not in _EVENTS or getattr(_thread, "paused", False):
        return
    caller = sys._getframe(1)
    if caller.f_globals.get("__name__") == "tokenize":  # a warning or a traceback quotes a line
        return
    writing = event == "open" and bool(arguments[2] & _WRITING)
    with unrecorded(), suppress(OSError, TypeError, ValueError):  # the user's call reports these
        items: list[str | Listing]
        if event in LISTING_EVENTS:
            items = [listing] if (listing := listing_of(event, arguments, caller)) else []
        else:
            items = [str(absolute(name)) for name in _named_files(event, arguments)]
        script = _python_script(arguments) if event == "subprocess.Popen" else None
        if event == "open" and not writing and caller.f_globals.get("__name__") in _LOADERS:
            script = _source_of(str(items[0])) if items else None
            items = [script] if script else items
        for item in items:
            for reads in list(_active):
                with suppress(OSError, ValueError):
                    reads._record(item, writing, caller, is_code=item == script)


def _named_files(event: str, arguments: tuple[Any, ...]) -> list[str]:
    if event == "sqlite3.connect":  # as in file:data.db?mode=ro
        names = _path_strings(arguments[:1])
        return [unquote(urlsplit(n).path) if n.startswith("file:") else n for n in names]
    if event != "subprocess.Popen":
        return _path_strings(arguments[:1])
    argv, folder = _argv(arguments)
    # Programs and scripts only: any other file on a command line may as well be its output.
    scripts = [str(Path(folder, word)) for word in argv if word.lower().endswith(SCRIPTS)]
    programs = (shutil.which(Path(folder, word) if os.sep in word else word) for word in argv[:9])
    return scripts + [os.fspath(path) for path in programs if path and path != sys.executable]


def _source_of(name: str) -> str | None:
    """Python opens a module's cached bytecode first, and if that is fresh, nothing else."""
    if name.endswith(".pyc") and Path(name).parent.name == "__pycache__":
        return source_from_cache(name)
    return name if name.lower().endswith(".py") else None


def _python_script(arguments: tuple[Any, ...]) -> str | None:
    """Find the file that a command has Python run. Another program may read it as any text."""
    argv, folder = _argv(arguments)
    for program, script in pairwise(word for word in argv if word not in _PYTHON_FLAGS):
        if Path(program).name.startswith("python") and script.lower().endswith(".py"):
            return str(absolute(Path(folder, script)))
    return None


def _argv(arguments: tuple[Any, ...]) -> tuple[list[str], str]:
    command, folder = arguments[1], "".join(_path_strings([arguments[2]]))
    argv = _path_strings(command if isinstance(command, list | tuple) else [command])
    argv += [part for word in argv if " " in word for part in word.split()]  # a shell's line
    return argv, folder


def _path_strings(values: Any) -> list[str]:
    return [os.fsdecode(value) for value in values if isinstance(value, str | bytes | os.PathLike)]


def _called_by_user(caller: FrameType) -> bool:
    files = (frame.f_code.co_filename for frame, _ in walk_stack(caller))
    return any(not file.startswith("<") and not is_installed(file) for file in files)

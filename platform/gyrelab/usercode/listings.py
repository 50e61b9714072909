"""What the user's code finds in a folder, apart from all that running a study leaves there."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from gyrelab.usercode.files import OUTPUT_MARKS, absolute, digest_bytes

_PLAIN_EVENTS = ("os.listdir", "os.scandir")
_WALKING_EVENTS = ("os.walk", "pathlib.Path.walk")
LISTING_EVENTS = frozenset(
    {*_PLAIN_EVENTS, *_WALKING_EVENTS, "glob.glob/2", "pathlib.Path.glob", "pathlib.Path.rglob"}
)
_LISTING_MODULES = ("os", "glob", "pathlib")
_SEARCHES = ("glob", "rglob", "walk", "_walk")
_NOT_THE_USER = ("importlib", "_frozen_importlib_external", "importlib_metadata", "gyrelab")
_LEFT_BY_RUNS = re.compile(r"\..*|__pycache__|mlruns|mlartifacts|mlflow\.db.*|.*-(wal|shm|journal)")
_WILDCARD = re.compile(r"[*?[]")


class Listing(NamedTuple):
    """A search of a folder. Only names that fit its pattern count."""

    folder: Path
    pattern: str

    def names(self) -> list[str]:
        found = glob.glob(self.pattern, root_dir=self.folder, recursive=True)  # noqa: PTH207
        return sorted(Path(name).as_posix() for name in found if _counts(self.folder, Path(name)))

    def digest(self) -> str:
        return digest_names(self.names())


def digest_names(names: Iterable[str]) -> str:
    return digest_bytes(os.fsencode("\0".join(names)))


def listing_of(event: str, arguments: tuple[Any, ...], caller: FrameType) -> Listing | None:
    """Read an audit event. None: it is a step of a wider search, or not the user's doing."""
    frame = caller if event in _PLAIN_EVENTS else caller.f_back
    while frame and _package(frame) in _LISTING_MODULES:
        is_wrapper = event == "glob.glob/2" and frame.f_code.co_name == "glob"
        if (_package(frame) == "glob" or frame.f_code.co_name in _SEARCHES) and not is_wrapper:
            return None
        frame = frame.f_back
    if (frame and _package(frame) in _NOT_THE_USER) or isinstance(arguments[0], int):
        return None
    first = os.fsdecode(arguments[0] or ".")
    if event in _PLAIN_EVENTS:
        return Listing(absolute(first), "*")
    if event in _WALKING_EVENTS:
        return Listing(absolute(first), "**/*")
    if event == "glob.glob/2":
        folder, pattern = os.fsdecode(arguments[2] or "."), first
        pattern = pattern if arguments[1] else pattern.replace("**", "*")
    else:
        folder, pattern = first, os.fsdecode(arguments[1])
        pattern = f"**/{pattern}" if event.endswith("rglob") else pattern
    parts = Path(pattern).parts
    fixed = next((i for i, part in enumerate(parts) if _WILDCARD.search(part)), len(parts) - 1)
    return Listing(absolute(Path(folder, *parts[:fixed])), "/".join(parts[fixed:]))


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def is_output(path: Path) -> bool:
    """Say whether a study or a tool has left it, or it is a folder of nothing else."""
    if path.name.startswith("."):
        return path.name in (".git", ".venv")
    if path.is_dir() and not path.is_symlink() and not _is_left_by_runs(path):
        return path.name == "results" and all(map(_is_study, path.iterdir()))
    return _is_left_by_runs(path)


def _is_study(path: Path) -> bool:
    return (path / ".lock").exists() or _is_left_by_runs(path)


def _counts(folder: Path, name: Path) -> bool:
    between = (folder / parent for parent in name.parents[:-1])
    return not any(map(_is_left_by_runs, between)) and _holds_data(folder / name)


def _holds_data(path: Path) -> bool:
    """A folder such as `results`, with nothing in it but outputs, holds none."""
    if _is_left_by_runs(path):
        return False
    try:
        return path.is_symlink() or not path.is_dir() or any(map(_holds_data, path.iterdir()))
    except OSError:
        return True


def _is_left_by_runs(path: Path) -> bool:
    return bool(path.name != ".." and _LEFT_BY_RUNS.fullmatch(path.name)) or any(
        all(os.path.exists(path / mark) for mark in marks)  # noqa: PTH110 (never raises)
        for marks in OUTPUT_MARKS
    )

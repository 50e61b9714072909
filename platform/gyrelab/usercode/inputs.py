"""The names under which a trial's inputs are stored, which must outlast a move or a copy.

`data/t.txt` lies below the code's root. `/project/study/../data/t.txt` lies outside the root
`/project/study`. `data//*.txt` is a listing of the folder `data`.
"""

import os
from pathlib import Path

from gyrelab.usercode.files import absolute, has_digest, portable
from gyrelab.usercode.listings import Listing

BEFORE_PATTERN = "//"


def input_name(path: Path, root: Path | None) -> str:
    if root is None or path.is_relative_to(root) or path.anchor != root.anchor:
        return portable(path, root)
    return (root / os.path.relpath(path, root)).as_posix()


def describe_input(name: str) -> str:
    """Name an input from the root, which is the same in every copy of a project."""
    if Path(name).is_absolute() and "/../" in name:
        name = name[name.index("/../") + 1 :]
    if BEFORE_PATTERN in name:
        return f"the list of files {name.replace(BEFORE_PATTERN, '/')}"
    return name if name.lower().endswith(".py") else f"the data file {name}"


def is_unchanged(name: str, digest: str, root: Path | None) -> bool:
    """Check an input wherever the code may find it today.

    Code may reach a file outside its root by a fixed path or from `__file__`, and nothing shows
    which. In a copied project these are two places: each whose folder exists must agree.
    """
    path, is_listing, pattern = name.rpartition(BEFORE_PATTERN)
    if not (path and is_listing):
        path, pattern = name, ""
    places = _places(path, root, bool(pattern))
    if pattern:
        return all(Listing(place, pattern).digest() == digest for place in places)
    return all(has_digest(place, digest) for place in places)


def _places(path: str, root: Path | None, is_folder: bool) -> set[Path]:
    old = absolute(Path(root or "", path))
    old_root, is_outside, rest = f"{path}/".partition("/../")
    if not (root and is_outside and Path(old_root).is_absolute()):
        return {old}
    new = absolute(root / ".." / rest)
    holders = [(old, Path(old_root)), (old, old if is_folder else old.parent), (new, new.parent)]
    return {place for place, holder in holders if os.path.isdir(holder)} or {old}  # noqa: PTH112

"""Digests of files, and which files are the user's and which installed."""

import hashlib
import os
import site
import sysconfig
import time
from functools import cache
from pathlib import Path

from gyrelab.usercode.ast_digest import VERBATIM, digest_source, mode_of

SCRATCH_PREFIX = "gyrelab-scratch-"
SHIPPED_FOLDER = ".gyrelab"
SHIPPED_MARK = f"{SHIPPED_FOLDER}/copy"  # a folder that holds this was sent to a cluster
OUTPUT_MARKS = (("study.json", "config.yaml"), ("as_read.csv",))  # the files of an output folder
# Two edits this close may leave the same mtime, so a newer file's digest is not cached.
_MTIME_RESOLUTION_SECONDS = 2.5
# Read now: the first call opens a file, and inside an audit hook that would re-enter sysconfig.
_PYTHON_PATHS = sysconfig.get_paths()
_digests: dict[str, tuple[tuple[int, ...], str]] = {}


def digest_bytes(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def digest_file(path: str | Path) -> str:
    """Give the SHA-256 of a file. One that is known not to have changed is not read again."""
    path = Path(path)
    status = path.stat()
    stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    known = _digests.get(str(path))
    if known and known[0] == stamp:
        return known[1]
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    if time.time() - max(status.st_mtime, status.st_ctime) > _MTIME_RESOLUTION_SECONDS:
        _digests[str(path)] = stamp, digest
    return digest


def with_wal(path: Path) -> list[Path]:
    """Give a file and, if it is an SQLite database with commits in a `-wal` file, that too."""
    log = Path(f"{path.resolve() if path.is_symlink() else path}-wal")
    try:
        return [path, log] if log.stat().st_size else [path]  # any reader makes an empty one
    except OSError:
        return [path]


def digest_data(path: Path) -> str:
    first, *others = map(digest_file, with_wal(path))
    return digest_bytes(" ".join([first, *others]).encode()) if others else first


def digest_code(path: Path, mode: str) -> str:
    """Digest a module, which may be a compiled one."""
    if mode == VERBATIM or path.suffix.lower() != ".py":
        return digest_file(path)
    return digest_source(path.read_bytes(), mode)


def has_digest(path: Path, digest: str) -> bool:
    try:
        mode = mode_of(digest)
        return digest == (digest_code(path, mode) if mode else digest_data(path))
    except OSError:
        return False


def absolute(path: str | Path) -> Path:
    """Remove `..` but keep links, so that a link which is pointed elsewhere shows as a change."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def portable(path: Path, root: Path | None) -> str:
    """Write a path relative to `root` if it lies below it, else in full."""
    return (path.relative_to(root) if root and path.is_relative_to(root) else path).as_posix()


def shipped_place(folder: Path) -> str:
    """Say where, below a worker's own folder, a cluster gets its copy of this folder."""
    if folder.is_relative_to(Path.cwd()):
        return portable(folder, Path.cwd())
    return f"{SHIPPED_FOLDER}/{digest_bytes(os.fsencode(folder))[:12]}"


def is_installed(path: str | Path) -> bool:
    """Say whether a file belongs to Python, to an installed package or to gyrelab."""
    text = str(path)
    return text.startswith(_installed_folders()) or f"{os.sep}site-packages{os.sep}" in text


@cache
def _installed_folders() -> tuple[str, ...]:
    folders = [_PYTHON_PATHS[key] for key in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[1])]
    forms = {form for folder in folders for form in (folder, os.path.realpath(folder))}
    return tuple(form + os.sep for form in forms)

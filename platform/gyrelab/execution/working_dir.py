"""The user's files that go to a cluster, as the zip file that becomes each worker's folder.

Nobody knows which data an objective will read before it runs, so its whole folder goes.
"""

import os
import stat
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from gyrelab.base.errors import InputError
from gyrelab.usercode.code import Code
from gyrelab.usercode.files import OUTPUT_MARKS, SHIPPED_MARK, shipped_place, with_wal

IGNORE_FILE = ".rayignore"
LARGEST_BYTES = 95 * 2**20  # Ray's job server takes requests of up to 100 MiB
_MOST_FILES = 20_000
_IGNORED = (
    *(".*", "__pycache__/", "*.pyc", "*.egg-info/", "node_modules/"),
    *("/results/", "mlruns/", "mlartifacts/"),
    *("*.db", "*.db-*", "*.sqlite", "*.sqlite3", "*.sqlite*-*"),
    *("*.env", "*.pem", "*.key", "id_rsa*", "id_ecdsa*", "id_ed25519*", "credentials*", "secrets*"),
)
_IGNORED_FOLDER_MARKERS = (
    *(("pyvenv.cfg",), ("conda-meta",)),  # Python environments
    *OUTPUT_MARKS,
)
_ADVICE = f"List what the study does not need in {IGNORE_FILE}, or move it to a folder of its own"


@dataclass
class WorkingDir:
    files: dict[str, Path | bytes] = field(default_factory=dict)  # by their name on the cluster

    def sizes(self) -> dict[str, int]:
        return {
            name: len(file) if isinstance(file, bytes) else file.stat().st_size
            for name, file in self.files.items()
        }

    def pack(self, folder: Path) -> Path:
        """Write the zip file. Equal files give equal bytes, which Ray then uploads once."""
        path = folder / "working_dir.zip"
        with zipfile.ZipFile(path, "w") as archive:
            for name, file in sorted(self.files.items()):
                try:
                    data = file if isinstance(file, bytes) else file.read_bytes()
                except OSError as error:
                    raise InputError(
                        f"cannot send {file!s}: {error.strerror}. {_ADVICE}"
                    ) from error
                is_executable = isinstance(file, Path) and file.stat().st_mode & stat.S_IXUSR
                entry = zipfile.ZipInfo(name)
                entry.external_attr = (stat.S_IFREG | (0o755 if is_executable else 0o644)) << 16
                archive.writestr(entry, data, zipfile.ZIP_DEFLATED, compresslevel=1)
        return path


def collect_working_dir(codes: Iterable[Code], notify: Callable[[str], None]) -> WorkingDir:
    """Collect the current folder and the codes' own, if any code is the user's."""
    own = [(code, code.root) for code in codes if code.root]
    if not own:
        return WorkingDir()
    found: dict[str, Path] = {}
    outside = sorted({root for _, root in own if not root.is_relative_to(Path.cwd())})
    inside = sorted({root for _, root in own} - {*outside, Path.cwd()})
    for folder in (Path.cwd(), *inside, *outside):
        if Path.home().resolve().is_relative_to(folder):
            notify(f"Of {folder}, which holds your home, only the code in use is sent.")
        elif folder not in inside or not any(f.is_relative_to(folder) for f in found.values()):
            found |= {_name(file, folder): file for file in _walk(folder)}
    for code, root in own:  # what is known to be needed goes, whatever its name
        needed = (*code.files, *(file for path in code.paths_read() for file in with_wal(path)))
        for file in needed:
            if holder := next((f for f in (root, Path.cwd()) if file.is_relative_to(f)), None):
                found[_name(file, holder)] = file
    working_dir = WorkingDir({**found, SHIPPED_MARK: b""})
    sizes = working_dir.sizes()
    if (total := sum(sizes.values())) > LARGEST_BYTES:
        largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:3]
        raise InputError(
            f"the study's folder holds {total / 2**20:,.0f} MiB, and {LARGEST_BYTES // 2**20} MiB "
            f"can be sent. The largest files: {', '.join(str(found[name]) for name in largest)}. "
            f"{_ADVICE}"
        )
    return working_dir


def _name(file: Path, folder: Path) -> str:
    return Path(shipped_place(folder), file.relative_to(folder)).as_posix()


def _walk(top: Path) -> Iterator[Path]:
    from pathspec import GitIgnoreSpec

    ignore_file = top / IGNORE_FILE
    own_rules = ignore_file.read_text("utf-8-sig", "replace") if ignore_file.is_file() else ""
    try:
        ignored = GitIgnoreSpec.from_lines([*_IGNORED, *own_rules.splitlines()]).match_file
    except ValueError as error:
        raise InputError(f"cannot read {ignore_file}: {error}") from error

    def is_wanted(folder: Path) -> bool:
        is_cycle = folder.is_symlink() and any(
            parent.resolve().is_relative_to(folder.resolve()) for parent in folder.parents
        )
        marked = any(
            all(os.path.exists(folder / mark) for mark in marks)  # noqa: PTH110 (never raises)
            for marks in _IGNORED_FOLDER_MARKERS
        )
        return not (is_cycle or marked or ignored(f"{folder.relative_to(top).as_posix()}/"))

    count = 0
    for place, folders, names in os.walk(top, followlinks=True):
        folders[:] = [name for name in folders if is_wanted(Path(place, name))]
        for file in (Path(place, name) for name in names):
            name = file.relative_to(top).as_posix()
            if name.isprintable() and not ignored(name) and file.is_file():
                if (count := count + 1) > _MOST_FILES:
                    raise InputError(f"{top} holds over {_MOST_FILES:,} files to send. {_ADVICE}")
                yield file

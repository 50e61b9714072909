"""The files beside a study that a problem names: its program, `files` and templates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from gyrelab.base.errors import InputError, brief
from gyrelab.base.values import as_list, as_path
from gyrelab.usercode.code import Code
from gyrelab.usercode.finding import locate_file
from gyrelab.usercode.listings import is_output

_MOST_FILES = 2_000


@dataclass(frozen=True)
class Attachment:
    name: str  # in the scratch folder
    code: Code

    def path(self) -> Path:
        """Find the file on this machine, as it was when the study began."""
        return self.code.file_here()


def find(typed: object, folders: Sequence[Path]) -> tuple[Path, Path] | None:
    """Give a file or a folder, and the folder in which it was found."""
    for folder in folders:
        try:
            if (path := folder / as_path(str(typed).replace("\\", "/"))).exists():
                return path, folder
        except (OSError, ValueError):  # no file could have such a name
            break
    return None


def attach(typed: object, what: str, folders: Sequence[Path], *, runs: bool = False) -> Code:
    found = find(typed, folders)
    if found is None or not found[0].is_file():
        raise _missing(typed, what, folders)
    return locate_file(found[0], [found[1], *folders], runs=runs)


def read_files(
    given: object, folders: Sequence[Path], scripts: Sequence[Code]
) -> tuple[list[Attachment], list[str]]:
    """Read `files`. A folder stands for all that it holds; give the empty ones too.

    The Python files among them that `scripts` run are known by their meaning, as those are.
    """
    run = {file for script in scripts for file in script.files}
    files: dict[str, Attachment] = {}
    empty = []
    for typed in as_list(given):
        if (found := find(typed, folders)) is None:
            raise _missing(typed, "file", folders)
        top, home = found
        written = PurePosixPath(str(typed).replace("\\", "/"))
        is_inside = top.is_relative_to(home) and ".." not in written.parts
        place = written if is_inside and not written.is_absolute() else PurePosixPath(top.name)
        for path in _walk(top):
            name = (place / path.relative_to(top).as_posix()).as_posix()
            if path.is_dir():
                empty.append(name)
            elif path.is_file():
                code = locate_file(path, [home, *folders], runs=path in run)
                if files.setdefault(name, Attachment(name, code)).code != code:
                    raise InputError(f"two of its files would both be copied to {name}")
                if len(files) > _MOST_FILES:
                    raise InputError(f"files holds over {_MOST_FILES:,} files to copy")
    return list(files.values()), empty


def _walk(path: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Give the files and the empty folders, also behind links."""
    inner = sorted(each for each in path.iterdir() if not is_output(each)) if path.is_dir() else []
    if not inner:
        yield path
    elif (real := path.resolve()) not in above:
        for each in inner:
            yield from _walk(each, (*above, real))


def scratch_name(typed: object) -> str:
    name = PurePosixPath(str(typed).replace("\\", "/"))
    if name.is_absolute() or ".." in name.parts or not name.name or "\0" in str(name):
        raise InputError(f"{brief(str(typed))} must name a file inside the scratch folder")
    return name.as_posix()


def _missing(typed: object, what: str, folders: Sequence[Path]) -> InputError:
    looked = " or ".join(map(str, dict.fromkeys(folders)))
    return InputError(f"cannot find the {what} {brief(str(typed))} in {looked}")

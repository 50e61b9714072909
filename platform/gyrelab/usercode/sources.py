"""Find modules in the user's folders, and all that they import from there, without running them."""

import ast
import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from pathlib import Path

from gyrelab.usercode.ast_digest import parse
from gyrelab.usercode.files import absolute, is_installed

_SUFFIXES = (*EXTENSION_SUFFIXES, ".py")


def module_path(name: str, folders: Sequence[Path]) -> Path | None:
    """Give a module's file, or the folder of a package that has no `__init__.py`.

    Python's own finders remember what a folder held, and so can miss a new file.
    """
    found = None
    for part in name.split("."):
        stems = [folder / part for folder in folders]
        files = (
            file
            for stem in stems
            for file in (stem / "__init__.py", *(Path(f"{stem}{end}") for end in _SUFFIXES))
        )
        found = next(filter(Path.is_file, files), None) or next(filter(Path.is_dir, stems), None)
        if found is None:
            return None
        folders = [found.parent] if found.name == "__init__.py" else [found]
    return found


def import_root(top: str, folders: Sequence[Path]) -> Path | None:
    """Give the folder, among these or on Python's path, that holds a top-level module.

    None means that the module is not the user's: it is installed, or there is no such module.
    """
    if top in ("gyrelab", "__main__", "") or top in sys.builtin_module_names:
        return None
    path = module_path(top, folders)
    if path is None or path.is_dir():  # as in Python, a bare folder yields to any real module
        spec = _spec_on_path(top)
        if spec and spec.origin:
            path = Path(spec.origin) if spec.has_location else None
        elif spec and (portions := list(spec.submodule_search_locations or ())):
            path = None if any(map(is_installed, portions)) else path or Path(portions[0])
    if path is None or is_installed(path) or not path.exists():
        return None
    path = absolute(path)
    return path.parents[1] if path.name == "__init__.py" else path.parent


def import_roots(modules: Iterable[str], folders: Sequence[Path]) -> list[Path]:
    found = (import_root(module.partition(".")[0], folders) for module in sorted(modules))
    return list(dict.fromkeys(filter(None, found)))


def is_library_name(top: str) -> bool:
    spec = _spec_on_path(top) if top.isidentifier() else None
    return top in sys.stdlib_module_names or bool(spec and is_installed(spec.origin or ""))


def module_of(file: Path) -> tuple[str, Path]:
    """Give the name under which a file is imported, and the folder from which that works."""
    parts = [] if file.name == "__init__.py" else [file.stem.replace(".", "_")]
    home = file.parent
    while (home / "__init__.py").is_file() and home.name and "." not in home.name:
        parts.insert(0, home.name)
        home = home.parent
    return ".".join(parts), home


def imported_sources(
    names: Iterable[str], folders: Sequence[Path], entry: tuple[str, Path] | None = None
) -> dict[str, Path]:
    """Map the named modules, and all they import from `folders` at any depth, to their files.

    `entry` is a module whose file is already known.
    """
    sources: dict[str, Path] = {}
    pending, seen = list(names), set()
    while pending:
        name = pending.pop()
        if not name or name in seen:
            continue
        seen.add(name)
        pending.append(name.rpartition(".")[0])
        path = entry[1] if entry and name == entry[0] else module_path(name, folders)
        if path and path.is_file() and not name.startswith("gyrelab.") and name != "gyrelab":
            sources[name] = path
            if path.suffix.lower() == ".py":
                pending.extend(_imports(name, path))
    return sources


def _imports(name: str, path: Path) -> Iterator[str]:
    tree = parse(path.read_bytes())
    if tree is None:
        return
    package = name.split(".") if path.name == "__init__.py" else name.split(".")[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package[: len(package) + 1 - node.level] if node.level else []
            base = [*parents, node.module] if node.module else parents
            yield from (".".join([*base, alias.name]) for alias in node.names)


def _spec_on_path(top: str) -> ModuleSpec | None:
    """Ask Python's finders, whatever is already imported under that name."""
    for finder in sys.meta_path:
        ours = type(finder).__module__.startswith("gyrelab.")
        if not ours and hasattr(finder, "find_spec") and (spec := finder.find_spec(top, None)):
            return spec
    return None

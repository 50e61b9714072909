"""Run the user's files, and say where they went wrong."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from gyrelab.base.errors import InputError, unknown
from gyrelab.usercode.mistakes import explain
from gyrelab.usercode.randomness import globals_restored, seed_globals

_under_way: set[str] = set()


@contextmanager
def loading(what: str, root: Path | None) -> Iterator[None]:
    """Turn whatever the user's code raises into one InputError that names the line."""
    if what in _under_way:
        raise InputError(
            'it starts a study when it is imported: put that under `if __name__ == "__main__":`'
        )
    _under_way.add(what)
    try:
        with globals_restored():
            seed_globals(0)  # so that data drawn at import are the same on every worker
            yield
    except (Exception, SystemExit) as error:
        exits = 'it exits when it is imported: put that under `if __name__ == "__main__":`'
        reason = explain(
            error, root or Path.cwd(), exits if isinstance(error, SystemExit) else None
        )
        raise InputError(f"cannot load {what}: {reason}") from error
    finally:
        _under_way.discard(what)


def member(module: ModuleType, attribute: str, where: str) -> Any:
    found = module
    for part in attribute.split("."):
        if not hasattr(found, part):
            names = [name for name in dir(found) if not name.startswith("_")]
            known = [name for name in names if callable(getattr(found, name, None))]
            raise unknown("name", part, known, f"in {where}")
        found = getattr(found, part)
    return found

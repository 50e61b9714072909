"""Digests of descriptions and of gyrelab's own source: the stuff of a trial's identity."""

import json
import re
from functools import cache
from hashlib import sha256
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_ALGORITHM_IMPORT = re.compile(rb"from (gyrelab\.algorithms[\w.]*) import (\([^)]*\)|.*)")


def digest_of(description: object) -> str:
    """Digest plain JSON values, whatever the order of their keys."""
    return sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:20]


@cache
def source_digest(*modules: str) -> str:
    """Digest some of gyrelab's modules, and those of `gyrelab.algorithms` that they import."""
    sources: dict[str, bytes] = {}
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module in sources or (source := _read_module(module)) is None:
            continue
        sources[module] = source
        for origin, names in _ALGORITHM_IMPORT.findall(source):
            waiting.append(origin.decode())
            waiting += [f"{origin.decode()}.{name}" for name in re.findall(r"\w+", names.decode())]
    return digest_of({module: sha256(source).hexdigest() for module, source in sources.items()})


def _read_module(module: str) -> bytes | None:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        # The name is compared too: where case is ignored, the class Box would find box.py.
        if file.is_file() and file in file.parent.iterdir():
            return file.read_bytes().replace(b"\r\n", b"\n")
    return None

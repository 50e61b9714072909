"""Digest Python source by what it can compute: comments, docstrings and layout do not count.

A digest begins with a mark that says how the source was read, so it can be checked on its own.
"""

import ast
import warnings
from collections.abc import Iterable, Iterator
from functools import lru_cache
from hashlib import sha256

CODE, DOCUMENTED, VERBATIM = "code:", "docs:", ""
_BY_STRICTNESS = (CODE, DOCUMENTED, VERBATIM)

# Code that uses one of these names can turn docstrings, or any of a file's text, into a value.
DOCSTRING_READERS = frozenset({"__doc__", "getdoc", "get_docstring", "render_doc"})
_TEXT_READERS = frozenset(
    {"getsource", "getsourcelines", "findsource", "getcomments", "linecache"}
    | {"f_lineno", "co_firstlineno", "__firstlineno__"}
)
_NO_MEANING = ("kind", "type_comment", "type_ignores")


def mark_of(digest: str) -> str:
    return digest[: digest.find(":") + 1]


def strictest(marks: Iterable[str]) -> str:
    return max(marks, key=_BY_STRICTNESS.index, default=CODE)


@lru_cache(maxsize=256)
def mark_needed(source: bytes) -> str:
    """Say how closely this source, and all that it can reach, must be read."""
    tree = parse(source)
    if tree is None:
        return CODE  # it cannot run, so it reads nothing
    names = set(_names(tree))
    if names & _TEXT_READERS or any(map(_opens_own_file, ast.walk(tree))):
        return VERBATIM
    return DOCUMENTED if names & DOCSTRING_READERS else CODE


@lru_cache(maxsize=256)
def digest_source(source: bytes, mark: str) -> str:
    """The digest is the same under every version of Python."""
    tree = None if mark == VERBATIM else parse(source)
    if tree is None:
        return sha256(source).hexdigest()
    words = list(_words(tree, keep_text=mark == DOCUMENTED))
    if any(isinstance(node, ast.Name) and node.id == "__doc__" for node in ast.walk(tree)):
        # As in `ArgumentParser(description=__doc__)`: a bare name is a module's or a class's own.
        owners = (node for node in ast.walk(tree) if isinstance(node, ast.Module | ast.ClassDef))
        words += [ascii(ast.get_docstring(owner, clean=False)) for owner in owners]
    return mark + sha256("\n".join(words).encode()).hexdigest()


def parse(source: bytes) -> ast.Module | None:
    """None: it is no Python. That is reported, with its line, if it is ever imported."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _names(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        match node:
            case ast.Name(id=name) if name != "__doc__":
                yield name
            case ast.Attribute(attr=name) | ast.alias(name=name) | ast.Constant(value=str(name)):
                yield name
            case ast.ImportFrom(module=str(name)):
                yield name


def _opens_own_file(node: ast.AST) -> bool:
    """A script does so in a process of its own, where no read is seen."""
    match node:
        case ast.Call(func=ast.Name(id="open"), args=[ast.Name(id="__file__"), *_]):
            return True
        case ast.Attribute(value=ast.Call(args=[ast.Name(id="__file__")]), attr=method):
            return method in ("open", "read_text", "read_bytes")
    return False


def _words(tree: ast.AST, keep_text: bool) -> Iterator[str]:
    """Write a tree out. Unlike `ast.dump`, this neither recurses nor lists unused fields."""
    pending: list[object] = [tree]
    while pending:
        item = pending.pop()
        if isinstance(item, ast.Constant):
            yield "=" + (hex(item.value) if type(item.value) is int else ascii(item.value))
        elif isinstance(item, ast.AST):
            fields = dict(_fields(item, keep_text))
            yield f"{type(item).__name__}({','.join(fields)})"
            pending += fields.values()
        elif isinstance(item, list):
            yield f"[{len(item)}]"
            pending += item
        else:
            yield ascii(item)


def _fields(node: ast.AST, keep_text: bool) -> Iterator[tuple[str, object]]:
    for name, value in ast.iter_fields(node):
        if isinstance(value, list):
            value = [item for item in value if not _is_idle(item, node, keep_text)]
        if value is not None and value != [] and name not in _NO_MEANING:
            yield name, value


def _is_idle(item: object, parent: ast.AST, keep_text: bool) -> bool:
    match item:
        case ast.Pass() | ast.Expr(value=ast.Constant(value=str())):
            return not keep_text
        case ast.Constant(value=""):  # some versions of Python pad an f-string with these
            return isinstance(parent, ast.JoinedStr)
    return False

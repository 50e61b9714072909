"""Digest Python source by its abstract syntax tree: comments, docstrings and layout do not count.

A digest begins with its mode, so it can be checked on its own. CODE covers the statements,
DOCUMENTED the docstrings too, and VERBATIM every byte.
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
_IGNORED_FIELDS = ("kind", "type_comment", "type_ignores")


def mode_of(digest: str) -> str:
    return digest[: digest.find(":") + 1]


def strictest(modes: Iterable[str]) -> str:
    return max(modes, key=_BY_STRICTNESS.index, default=CODE)


@lru_cache(maxsize=256)
def required_mode(source: bytes) -> str:
    """Give the least strict mode that is safe for this source and all that it imports."""
    tree = parse(source)
    if tree is None:
        return CODE  # it cannot run, so it reads nothing
    names = set(_names(tree))
    if names & _TEXT_READERS or any(map(_opens_own_file, ast.walk(tree))):
        return VERBATIM
    return DOCUMENTED if names & DOCSTRING_READERS else CODE


@lru_cache(maxsize=256)
def digest_source(source: bytes, mode: str) -> str:
    """The digest is the same under every version of Python."""
    tree = None if mode == VERBATIM else parse(source)
    if tree is None:
        return sha256(source).hexdigest()
    tokens = list(_tokens(tree, keep_text=mode == DOCUMENTED))
    if any(isinstance(node, ast.Name) and node.id == "__doc__" for node in ast.walk(tree)):
        # As in `ArgumentParser(description=__doc__)`: a bare name is a module's or a class's own.
        owners = (node for node in ast.walk(tree) if isinstance(node, ast.Module | ast.ClassDef))
        tokens += [ascii(ast.get_docstring(owner, clean=False)) for owner in owners]
    return mode + sha256("\n".join(tokens).encode()).hexdigest()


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
    """A script that reads its own text runs in a subprocess, where no audit hook sees that."""
    match node:
        case ast.Call(func=ast.Name(id="open"), args=[ast.Name(id="__file__"), *_]):
            return True
        case ast.Attribute(value=ast.Call(args=[ast.Name(id="__file__")]), attr=method):
            return method in ("open", "read_text", "read_bytes")
    return False


def _tokens(tree: ast.AST, keep_text: bool) -> Iterator[str]:
    """Serialise a tree. Unlike `ast.dump`, this neither recurses nor lists unused fields."""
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
            value = [item for item in value if not _is_no_op(item, node, keep_text)]
        if value is not None and value != [] and name not in _IGNORED_FIELDS:
            yield name, value


def _is_no_op(item: object, parent: ast.AST, keep_text: bool) -> bool:
    match item:
        case ast.Pass() | ast.Expr(value=ast.Constant(value=str())):
            return not keep_text
        case ast.Constant(value=""):  # some versions of Python pad an f-string with these
            return isinstance(parent, ast.JoinedStr)
    return False

"""Evaluations as lines of JSON, and the file of them from which a search goes on."""

import dataclasses
import json
import os
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from gyrelab.base.errors import GyrelabError, InputError
from gyrelab.base.files import sync_folder
from gyrelab.base.version import __version__
from gyrelab.problems.evaluation import Evaluation

CHECKPOINT_FORMAT = 1
_START = b'{"type":"checkpoint"'
_SYNC_SECONDS = 1.0
_BLANK = Evaluation()
_STORED = [
    field.name
    for field in dataclasses.fields(Evaluation)
    if field.name not in ("value", "number", "remains", "story", "is_kept")
]


def evaluation_line(evaluation: Evaluation, **place: Any) -> dict[str, Any]:
    line = {"type": "evaluation", **place, "number": evaluation.number, "value": evaluation.value}
    items = ((name, getattr(evaluation, name)) for name in _STORED)
    return line | {name: item for name, item in items if item != getattr(_BLANK, name)}


def read_evaluation(line: Mapping[str, Any]) -> Evaluation:
    rest = {name: line[name] for name in _STORED if name in line}
    return Evaluation(value=float(line["value"]), number=int(line["number"]), **rest)


def worth_replaying(evaluations: list[Evaluation]) -> list[Evaluation]:
    """Failures alone are tried again, since a missing licence or module may now be there."""
    return evaluations if any(not (e.failure or e.guarded) for e in evaluations) else []


class CheckpointFile:
    """A heading, and then a line an evaluation. What `append` has returned from survives a kill."""

    def __init__(self, path: Path):
        self.path = path
        self.heading: dict[str, Any] | None = None
        self._whole_bytes = 0
        self._descriptor: int | None = None
        self._synced = 0.0

    def read(self) -> list[Evaluation]:
        """A line that is torn or damaged costs only its own evaluation."""
        try:
            data = self.path.read_bytes()
        except FileNotFoundError:
            return []
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from error
        self._whole_bytes = data.rfind(b"\n") + 1
        text = data.removeprefix(b"\xef\xbb\xbf")
        if not (text.startswith(_START) or _START.startswith(text)):
            raise InputError(f"{self.path} is not a checkpoint of gyrelab's: name another file")
        evaluations = []
        for text in data[: self._whole_bytes].splitlines():
            with suppress(ValueError, KeyError, TypeError):
                line = json.loads(text)
                if line["type"] == "evaluation":
                    evaluations.append(read_evaluation(line))
                elif line["type"] == "checkpoint":
                    self.heading = line
        if self.heading and self.heading.get("format", 0) > CHECKPOINT_FORMAT:
            raise InputError(f"{self.path} is of a later format than gyrelab {__version__} reads")
        return evaluations

    def append(self, evaluations: Iterable[Evaluation], heading: Mapping[str, Any]) -> None:
        """Call `read` first. The heading is written if it is news."""
        lines = [evaluation_line(each) for each in evaluations]
        heading = {"type": "checkpoint", "format": CHECKPOINT_FORMAT, **heading}
        if self.heading != heading:
            lines.insert(0, heading)
        data = "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines).encode()
        try:
            if self._descriptor is None:
                self._descriptor = self._open()
            unwritten = memoryview(data)
            while unwritten:
                unwritten = unwritten[os.write(self._descriptor, unwritten) :]
            self.heading, self._whole_bytes = heading, self._whole_bytes + len(data)
            if time.monotonic() - self._synced >= _SYNC_SECONDS:
                os.fsync(self._descriptor)
                self._synced = time.monotonic()
        except OSError as error:
            raise GyrelabError(f"cannot write {self.path}: {error.strerror}") from error

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _open(self) -> int:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
        descriptor = os.open(self.path, flags, 0o666)
        os.ftruncate(descriptor, self._whole_bytes)
        if not self._whole_bytes:
            sync_folder(self.path.parent)
        return descriptor

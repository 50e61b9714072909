"""The log of a search's evaluations: its interface, its lines, and the checkpoint file."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path
from typing import Any

from gyrelab.base.arrays import Vector
from gyrelab.base.errors import GyrelabError, InputError
from gyrelab.base.json_lines import LineWriter
from gyrelab.base.version import __version__
from gyrelab.problems.evaluation import Evaluation, Status

CHECKPOINT_FORMAT = 1
_START = b'{"type":"checkpoint"'
_DEFAULTS = Evaluation()
# The keys of a stored line, with the field that each holds. They are part of the formats.
_STORED_KEYS = {
    "violation": "violation",
    "margins": "margins",
    "outputs": "outputs",
    "sides": "sides",
    "returned": "returned",
    "guarded": "is_skipped",
    "failure": "failure",
    "is_mistake": "is_programming_error",
    "notices": "notices",
    "point": "point",
    "x": "x",
    "seconds": "seconds",
    "machine": "machine",
    "inputs": "inputs",
    "random": "random_states",
    "shared": "shared",
}


class EvaluationLog(ABC):
    """Where a search's evaluations go, with those that are there already."""

    stored: Sequence[Evaluation] = ()  # its own, which are replayed
    # Those of other searches. One serves if this search comes to its point at the same number.
    reusable: Sequence[Evaluation] = ()

    @abstractmethod
    def append(self, evaluations: Sequence[Evaluation]) -> None: ...

    def on_replay(self, evaluations: Sequence[Evaluation]) -> None:  # noqa: B027
        """Hear that stored evaluations have been used."""

    def is_recording(self) -> bool:
        """Say, between batches, whether it wants more. Once it does not, it never does again."""
        return True


class CheckpointFile(EvaluationLog):
    """A heading, and then a line an evaluation. A torn or damaged line costs only its own."""

    def __init__(self, path: Path, heading: Mapping[str, Any] | None = None):
        self.path = path
        self.stored_heading: dict[str, Any] = {}
        self._writer: LineWriter | None = None
        self._complete_bytes = 0
        self.stored = self._read()
        self.heading = heading or self.stored_heading  # written with the next lines, if it is new

    def append(self, evaluations: Sequence[Evaluation]) -> None:
        lines = [evaluation_line(each) for each in evaluations]
        heading = {"type": "checkpoint", "format": CHECKPOINT_FORMAT, **self.heading}
        try:
            self._writer = self._writer or LineWriter(self.path, self._complete_bytes)
            self._writer.append(lines if heading == self.stored_heading else [heading, *lines])
        except OSError as error:
            raise GyrelabError(f"cannot write {self.path}: {error.strerror}") from error
        self.stored_heading, self._complete_bytes = heading, self._writer.size

    def close(self) -> None:
        if self._writer:
            self._writer.close()
            self._writer = None

    def _read(self) -> list[Evaluation]:
        try:
            data = self.path.read_bytes()
        except FileNotFoundError:
            return []
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from error
        self._complete_bytes = data.rfind(b"\n") + 1
        text = data.removeprefix(b"\xef\xbb\xbf")
        if not (text.startswith(_START) or _START.startswith(text)):
            raise InputError(f"{self.path} is not a checkpoint of gyrelab's: name another file")
        evaluations = []
        for text in data[: self._complete_bytes].splitlines():
            with suppress(ValueError, KeyError, TypeError):
                line = json.loads(text)
                if line["type"] == "evaluation":
                    evaluations.append(read_evaluation(line))
                elif line["type"] == "checkpoint":
                    self.stored_heading = line
        if self.stored_heading.get("format", 0) > CHECKPOINT_FORMAT:
            raise InputError(f"{self.path} is of a later format than gyrelab {__version__} reads")
        return evaluations


def evaluation_line(evaluation: Evaluation, **place: Any) -> dict[str, Any]:
    line = {"type": "evaluation", **place, "number": evaluation.number, "value": evaluation.value}
    for key, name in _STORED_KEYS.items():
        if (item := getattr(evaluation, name)) != getattr(_DEFAULTS, name):
            line[key] = item
    return line


def read_evaluation(line: Mapping[str, Any]) -> Evaluation:
    rest = {name: line[key] for key, name in _STORED_KEYS.items() if key in line}
    return Evaluation(value=float(line["value"]), number=int(line["number"]), **rest)


def digest_point(point: Vector) -> str:
    return blake2b((point + 0.0).tobytes(), digest_size=12).hexdigest()  # -0.0 + 0.0 is 0.0


def worth_replaying(evaluations: Sequence[Evaluation]) -> Sequence[Evaluation]:
    """Failures alone are tried again, since a missing licence or module may now be there."""
    return evaluations if any(each.status is Status.OK for each in evaluations) else []

"""The checkpoint of `minimize`: whose it is, and whether its values still hold."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from gyrelab.algorithms import Algorithm
from gyrelab.algorithms.parameters import parameters_of
from gyrelab.base.digests import digest_of
from gyrelab.base.errors import InputError, brief
from gyrelab.base.warning import warn
from gyrelab.base.wording import counted, listed
from gyrelab.problems.evaluation import Evaluation
from gyrelab.problems.own.constraints import Constraint, is_linear
from gyrelab.problems.own.variables import Variables
from gyrelab.search.checkpoint import CheckpointFile
from gyrelab.search.fitting import Former
from gyrelab.search.ledger import Diverged
from gyrelab.search.single import SingleSearch
from gyrelab.usercode.ast_digest import CODE
from gyrelab.usercode.files import digest_bytes
from gyrelab.usercode.identity import CodeIdentity
from gyrelab.usercode.inputs import changed_inputs
from gyrelab.usercode.reads import ReadTracker

# If these differ, a point may be the stored one and its stored result still be wrong.
_MUST_AGREE = ("variables", "constraints")


class Resumption:
    def __init__(self, path: Path):
        self._file = CheckpointFile(path)
        self.stored = self._file.read()
        self._former = self._file.heading or {}
        self._heading: dict[str, Any] = {}
        self._reads, self._recording = ReadTracker(CODE), ExitStack()
        self._evaluated, self._next_state_check = 0, 1
        self._is_unverified = False

    @property
    def seed(self) -> int | None:
        return self._former.get("seed")

    def formers(self, algorithm: Algorithm) -> list[Former]:
        """Give the stored search, if it is by the same method."""
        former = self._former
        is_same = self.stored and former.get("method") == type(algorithm).__name__
        return [Former(former["options"], former.get("max_evaluations"))] if is_same else []

    def begin(
        self,
        search: SingleSearch,
        calls: Sequence[Any],
        constraints: Sequence[Constraint],
        tolerance: float,
        noisy: bool,
    ) -> None:
        """`calls` are the objective and its arguments."""
        algorithm, space, path = search.algorithm, search.space, self._file.path
        named = space.coding if isinstance(space.coding, Variables) else None
        objects = dict(zip(("fun", "args"), calls, strict=True))
        for number, each in enumerate(constraints, 1):
            objects[f"constraint {number}"] = each.function, each.args
        self._code = CodeIdentity(objects)
        heading = {
            "method": type(algorithm).__name__,
            "options": parameters_of(algorithm),
            "seed": search.seed,
            "budget": str(search.budget),
            "max_evaluations": search.budget.evaluations,
            "bounds": digest_of([space.lower.tolist(), space.upper.tolist()]),
            "variables": named and [[v.name, v.choices] for v in named.items],
            "x0": None if search.start is None else search.start.tolist(),
            "maximize": space.maximize,
            "constraints": [[_stored_bounds(c), tolerance] for c in constraints],
            "noisy": noisy,
        }
        self._heading = json.loads(json.dumps(heading, default=_plain))
        changed = self._changed() if self.stored else []
        if refused := [name for name in _MUST_AGREE if name in changed]:
            raise InputError(f"{path} was written with other {listed(refused)}: name another file")
        if self.stored:
            self._warn_of_edits()
        self._heading["code"] = self._code.stored_form()
        self.keep([])  # so that a file which cannot be written costs no evaluation
        self._recording.enter_context(self._reads.recording())

    def keep(self, evaluations: list[Evaluation]) -> None:
        if evaluations and (inputs := self._reads.take_new(self._file.path.parent)):
            evaluations[0].inputs = [inputs]
        self._evaluated += len(evaluations)
        if self._evaluated >= self._next_state_check:
            # Each check digests all of the function's data, so only after 1, 2, 8, 128, ...
            self._next_state_check = 2 * self._evaluated**2
            self._find_state()
        # A call that turns out to be of another search must not change whose file it is.
        heading = self._heading if evaluations or not self.stored else self._former
        self._file.append(evaluations, heading)

    def explain(self, error: Diverged) -> InputError:
        changes = [
            f"other {name}" if name == "bounds" else f"{name} {brief(self._former.get(name))}"
            for name in self._changed()
            if name not in ("code", "max_evaluations")
        ]
        cause = f"It was written with {listed(changes)}" if changes else error.cause
        return InputError(
            f"cannot go on from {self._file.path}: {error.event}. {cause}. The file is unchanged"
        )

    def close(self, has_succeeded: bool) -> None:
        with self._recording, closing(self._file):
            if self._evaluated:
                self._find_state()
                self._file.append([], self._heading)
            elif self._is_unverified and has_succeeded:  # so that the warning comes only once
                self._file.append([], self._former | {"code": self._heading["code"]})

    def _find_state(self) -> None:
        self._code.find_state()
        self._heading["code"] = self._code.stored_form()

    def _warn_of_edits(self) -> None:
        path = self._file.path
        changes = self._code.changes_since(self._former.get("code"))
        self._is_unverified = changes is None
        inputs = {k: v for each in self.stored for read in each.inputs for k, v in read.items()}
        if edits := [*(changes or ()), *changed_inputs(inputs, path.parent)]:
            cause = f"another function or other args: {listed(edits, 5)} changed"
        elif self._is_unverified:
            cause = (
                "another version of gyrelab or Python, so an edit to the function since then "
                "cannot be detected"
            )
        else:
            return
        warn(
            f"{path} was written with {cause}. Its {counted(len(self.stored), 'value')} count as "
            "they are: if they no longer hold, delete the file"
        )

    def _changed(self) -> list[str]:
        former = self._former
        return [name for name, now in self._heading.items() if former.get(name, now) != now]


@contextmanager
def resuming(path: Path) -> Iterator[Resumption]:
    from filelock import FileLock, Timeout

    lock = FileLock(f"{path}.lock", timeout=0)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"another search is using the checkpoint {path}") from None
    except OSError as error:
        raise InputError(f"cannot use {path} as a checkpoint: {error.strerror}") from error
    resumption, has_succeeded = None, False
    try:
        resumption = Resumption(path)
        yield resumption
        has_succeeded = True
    except Diverged as error:
        raise (resumption.explain(error) if resumption else error) from None
    finally:
        try:
            if resumption:
                resumption.close(has_succeeded)
        finally:
            with suppress(OSError):
                Path(lock.lock_file).unlink()
            lock.release()


def _stored_bounds(constraint: Constraint) -> list[Any]:
    """Give a constraint's bounds and any matrix, in the form that headings of format 1 hold."""
    rows = constraint.lower, constraint.upper, constraint.keep_feasible
    matrix = constraint.function.args[0] if is_linear(constraint.function) else None
    stored: Any = "None"
    if matrix is not None:
        dense = np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
        stored = [dense.shape, digest_bytes(dense.tobytes())]
    return [*(list(map(repr, row)) for row in rows), stored]


def _plain(item: Any) -> str:
    if hasattr(item, "tolist"):
        return str(item.tolist())
    return str(getattr(item, "__qualname__", None) or type(item).__qualname__)

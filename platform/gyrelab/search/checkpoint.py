"""The checkpoint of `minimize`: whose it is, and whether its values still hold."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from gyrelab.algorithms import Algorithm
from gyrelab.algorithms.base import EarlierSearch
from gyrelab.algorithms.parameters import parameters_of
from gyrelab.base.digests import digest_of
from gyrelab.base.errors import InputError, brief, warn
from gyrelab.base.wording import counted, listed
from gyrelab.evaluation.log import CheckpointFile, worth_replaying
from gyrelab.evaluation.replay import Diverged
from gyrelab.problems.evaluation import Evaluation
from gyrelab.problems.own.constraints import Constraint, is_linear
from gyrelab.problems.own.variables import Variables
from gyrelab.search.spec import SearchSpec
from gyrelab.usercode.ast_digest import CODE
from gyrelab.usercode.files import digest_bytes
from gyrelab.usercode.identity import CodeIdentity
from gyrelab.usercode.inputs import changed_inputs
from gyrelab.usercode.reads import ReadTracker

# If these differ, a point may be the stored one and its stored result still be wrong.
_MUST_AGREE = ("variables", "constraints")


class Checkpoint(CheckpointFile):
    def __init__(self, path: Path):
        super().__init__(path)
        self._former = self.stored_heading
        if self.stored and not worth_replaying(self.stored):
            self.stored, self.stored_heading, self._complete_bytes = [], {}, 0
        self._heading: dict[str, Any] = {}
        self._reads, self._recording = ReadTracker(CODE), ExitStack()
        self._evaluated, self._next_state_check = 0, 1
        self._is_unverified = False

    @property
    def seed(self) -> int | None:
        return self._former.get("seed")

    def earlier_searches(self, algorithm: Algorithm) -> list[EarlierSearch]:
        """Give the stored search, if it is by the same method."""
        former = self._former
        is_same = self.stored and former.get("method") == type(algorithm).__name__
        return [EarlierSearch(former["options"], former.get("max_evaluations"))] if is_same else []

    def begin(
        self,
        spec: SearchSpec,
        calls: Sequence[Any],
        constraints: Sequence[Constraint],
        tolerance: float,
    ) -> None:
        """`calls` are the objective and its arguments."""
        algorithm, space, path = spec.algorithm, spec.space, self.path
        named = space.coding if isinstance(space.coding, Variables) else None
        objects = dict(zip(("fun", "args"), calls, strict=True))
        for number, each in enumerate(constraints, 1):
            objects[f"constraint {number}"] = each.function, each.args
        self._code = CodeIdentity(objects)
        heading = {
            "method": type(algorithm).__name__,
            "options": parameters_of(algorithm),
            "seed": spec.seed,
            "budget": str(spec.budget),
            "max_evaluations": spec.budget.evaluations,
            "bounds": digest_of([space.lower.tolist(), space.upper.tolist()]),
            "variables": named and [[v.name, v.choices] for v in named.items],
            "x0": None if spec.start is None else spec.start.tolist(),
            "maximize": space.maximize,
            "constraints": [[_stored_bounds(c), tolerance] for c in constraints],
            "noisy": spec.noisy,
        }
        self._heading = json.loads(json.dumps(heading, default=_plain))
        changed = self._changed() if self.stored else []
        if refused := [name for name in _MUST_AGREE if name in changed]:
            raise InputError(f"{path} was written with other {listed(refused)}: name another file")
        if self.stored:
            self._warn_of_edits()
        self._heading["code"] = self._code.stored_form()
        self.append([])  # so that a file which cannot be written costs no evaluation
        self._recording.enter_context(self._reads.recording())

    def append(self, evaluations: Sequence[Evaluation]) -> None:
        if evaluations and (inputs := self._reads.take_new(self.path.parent)):
            evaluations[0].inputs = [*evaluations[0].inputs, inputs]
        self._evaluated += len(evaluations)
        if self._evaluated >= self._next_state_check:
            # Each check digests all of the function's data, so only after 1, 2, 8, 128, ...
            self._next_state_check = 2 * self._evaluated**2
            self._find_state()
        # A call that turns out to be of another search must not change whose file it is.
        self.heading = self._heading if evaluations or not self.stored else self._former
        super().append(evaluations)

    def explain(self, error: Diverged) -> InputError:
        changes = [
            f"other {name}" if name == "bounds" else f"{name} {brief(self._former.get(name))}"
            for name in self._changed()
            if name not in ("code", "edit", "max_evaluations")
        ]
        cause = f"It was written with {listed(changes)}" if changes else error.cause
        return InputError(
            f"cannot go on from {self.path}: {error.event}. {cause}. The file is unchanged"
        )

    def finish(self, has_succeeded: bool) -> None:
        with self._recording, closing(self):
            if self._evaluated:
                self._find_state()
                super().append([])
            elif self._is_unverified and has_succeeded:  # so that the warning comes only once
                self.heading = self._former | {"code": self._heading["code"]}
                super().append([])

    def _find_state(self) -> None:
        self._code.find_state()
        self._heading["code"] = self._code.stored_form()

    def _warn_of_edits(self) -> None:
        path = self.path
        changes = self._code.changes_since(self._former.get("code"))
        self._is_unverified = changes is None
        inputs = {k: v for each in self.stored for read in each.inputs for k, v in read.items()}
        count = len(self.stored)
        if edits := [*(changes or ()), *changed_inputs(inputs, path.parent)]:
            self._heading["edit"] = [listed(edits, 5), count]
        elif "edit" in self._former:  # the values from before it are still there
            self._heading["edit"] = self._former["edit"]
        if "edit" in self._heading:
            names, count = self._heading["edit"]
            cause = f"another function or other args: {names} changed"
        elif self._is_unverified:
            cause = (
                "another version of gyrelab or Python, so an edit to the function since then "
                "cannot be detected"
            )
        else:
            return
        warn(
            f"{path} was written with {cause}. Its {counted(count, 'value')} from then count as "
            "they are: if they no longer hold, delete the file"
        )

    def _changed(self) -> list[str]:
        former = self._former
        return [name for name, now in self._heading.items() if former.get(name, now) != now]


@contextmanager
def open_checkpoint(path: Path) -> Iterator[Checkpoint]:
    from filelock import FileLock, Timeout

    lock = FileLock(f"{path}.lock", timeout=0)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"another search is using the checkpoint {path}") from None
    except OSError as error:
        raise InputError(f"cannot use {path} as a checkpoint: {error.strerror}") from error
    checkpoint, has_succeeded = None, False
    try:
        checkpoint = Checkpoint(path)
        yield checkpoint
        has_succeeded = True
    except Diverged as error:
        raise (checkpoint.explain(error) if checkpoint else error) from None
    finally:
        try:
            if checkpoint:
                checkpoint.finish(has_succeeded)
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

"""The checkpoint of `minimize`: whose it is, and whether its values still hold."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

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
from gyrelab.usercode.outline import name_of, outline

# If these differ, a point may be the stored one and its stored result still be wrong.
_MUST_AGREE = ("variables", "constraints")


class Resumption:
    def __init__(self, path: Path):
        self._file = CheckpointFile(path)
        self.stored = self._file.read()
        self._former = self._file.heading or {}
        self._heading: dict[str, Any] = {}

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
        limits: Sequence[Constraint],
        tolerance: float,
        noisy: bool,
    ) -> None:
        """`calls` are the objective and its arguments."""
        algorithm, space, path = search.algorithm, search.space, self._file.path
        named = space.coding if isinstance(space.coding, Variables) else None
        code = [*calls, *(part for each in limits for part in (each.function, each.args))]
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
            "constraints": [[_limits_of(c), tolerance] for c in limits],
            "noisy": noisy,
            "code": digest_of(outline(code)),
        }
        self._heading = json.loads(json.dumps(heading, default=_plain))
        changed = self._changed() if self.stored else []
        if refused := [name for name in _MUST_AGREE if name in changed]:
            raise InputError(f"{path} was written with other {listed(refused)}: name another file")
        if "code" in changed:
            warn(
                f"{path} was written with another function or other args. Its "
                f"{counted(len(self.stored), 'value')} count as they are: if they no longer hold, "
                "delete the file"
            )
        self.keep([])  # so that a file which cannot be written costs no evaluation

    def keep(self, evaluations: list[Evaluation]) -> None:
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

    def close(self) -> None:
        self._file.close()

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
    resumption = None
    try:
        resumption = Resumption(path)
        yield resumption
    except Diverged as error:
        raise (resumption.explain(error) if resumption else error) from None
    finally:
        if resumption:
            resumption.close()
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


def _limits_of(constraint: Constraint) -> Any:
    matrix = constraint.function.args[0] if is_linear(constraint.function) else None
    dense = matrix.toarray() if matrix is not None and hasattr(matrix, "toarray") else matrix
    return outline((constraint.lower, constraint.upper, constraint.keep_feasible, dense))


def _plain(item: Any) -> str:
    return str(item.tolist()) if hasattr(item, "tolist") else name_of(item)

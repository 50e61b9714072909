"""`checkpoints/`: the evaluations of trials that are under way, a file a trial."""

import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from gyrelab.problems.evaluation import Evaluation
from gyrelab.results.failures import FailedFolders
from gyrelab.search.checkpoint import CheckpointFile, worth_replaying
from gyrelab.search.trial import Recipe
from gyrelab.usercode.code import stale

CHECKPOINTS_FOLDER = "checkpoints"


class Checkpoints:
    """A `Keeper`. Any thread may call it."""

    def __init__(self, folder: Path, failures: FailedFolders):
        self._folder, self._failures = folder / CHECKPOINTS_FOLDER, failures
        self._open: dict[tuple[str, int], CheckpointFile] = {}
        self._lock = threading.RLock()

    def stored(self, recipe: Recipe, seed: int) -> list[Evaluation]:
        with self._lock:
            self.release(recipe.key, seed)
            found = CheckpointFile(self._path(recipe.key, seed)).read()
            usable = [] if changed_inputs(found, recipe) else worth_replaying(found)
            if found and not usable:
                self.discard(recipe.key, seed)
            return usable

    def keep(self, key: str, seed: int, evaluations: Sequence[Evaluation]) -> None:
        with self._lock:
            if (file := self._open.get((key, seed))) is None:
                file = self._open[key, seed] = CheckpointFile(self._path(key, seed))
                file.read()
            self._failures.keep(key, seed, evaluations)
            file.append(evaluations, {"cell": key, "seed": seed})

    def release(self, key: str, seed: int) -> None:
        with self._lock:
            if file := self._open.pop((key, seed), None):
                file.close()

    def discard(self, key: str, seed: int) -> None:
        with self._lock:
            self.release(key, seed)
            with suppress(OSError):
                self._path(key, seed).unlink()

    def close(self) -> None:
        with self._lock:
            for trial in list(self._open):
                self.release(*trial)
            with suppress(OSError):  # it holds files, or was never made
                self._folder.rmdir()

    def _path(self, key: str, seed: int) -> Path:
        return self._folder / f"{key}-{seed}.jsonl"


def changed_inputs(evaluations: Iterable[Evaluation], recipe: Recipe) -> list[str]:
    """Name the files that these evaluations read, and that have changed since."""
    codes = recipe.problem_codes
    read = {
        (code, *item)
        for evaluation in evaluations
        for files, code in zip(evaluation.inputs, codes, strict=False)
        for item in files.items()
    }
    return sorted({name for code, file, digest in read for name in stale({file: digest}, code)})

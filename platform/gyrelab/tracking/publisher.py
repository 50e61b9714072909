"""The process that publishes an output folder to MLflow while the study runs.

It is a separate process so that MLflow's import, its stalls and its global settings never touch
the driver. It reads commands from standard input and writes events to standard output, as JSON
lines. It exits when its input closes, so it cannot outlive a driver that was killed.
"""

import json
import os
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from filelock import FileLock

from gyrelab.base.redaction import note_secrets_of
from gyrelab.results.journal import JournalReader
from gyrelab.tracking.answers import Answer
from gyrelab.tracking.artifacts import LOCAL_ARTIFACTS
from gyrelab.tracking.client import open_client
from gyrelab.tracking.retries import advice_on, cause_of

if TYPE_CHECKING:
    from gyrelab.tracking.study_run import StudyRun

_POLL_SECONDS = 2.0
_MAX_BACKOFF_SECONDS = 10.0


class _Publisher:
    def __init__(self, events: TextIO):
        self._events = events
        self._settings = json.loads(sys.stdin.readline())
        self._command: dict[str, Any] = {}
        self._has_command = threading.Event()
        threading.Thread(target=self._listen, daemon=True).start()

    def serve(self) -> None:
        note_secrets_of(address := self._settings["address"])
        folder = Path(self._settings["folder"])
        reader = JournalReader(folder)
        backoff = 0.5
        with FileLock(folder / ".publisher.lock"):  # a killed driver's publisher may be just ending
            while True:
                try:
                    self._publish(reader)
                    return
                except Exception as error:
                    is_permanent = advice_on(error, address) is not None
                    self._emit(error=cause_of(error, address), is_permanent=is_permanent)
                if self._command.get("do") == "abort":
                    return
                backoff = 1.0 if self._command else min(2 * backoff, _MAX_BACKOFF_SECONDS)
                self._sleep(backoff)

    def _publish(self, reader: JournalReader) -> None:
        from gyrelab.tracking.study_run import StudyRun

        address = self._settings["address"]
        run = StudyRun(
            open_client(address),
            address,
            reader,
            experiment=self._settings["experiment"],
            per_trial=self._settings["per_trial"],
            on_progress=lambda left: self._emit(left=left),
        )
        if run.has_local_artifacts:
            self._emit(warning=LOCAL_ARTIFACTS)
        self._emit(run_id=run.run_id, experiment_id=run.experiment_id)
        while (command := self._command).get("do") not in ("close", "abort"):
            if not self._step(run, last=command.get("do") == "flush"):
                self._sleep(_POLL_SECONDS)
        if command["do"] == "abort":
            run.abort()
        else:
            while self._step(run, last=True):
                pass
            run.close(command["status"], command["files"], Answer(**command["answer"]))
            self._emit(closed=True)

    def _step(self, run: "StudyRun", *, last: bool) -> bool:
        more = run.step(last=last)
        self._emit()  # a heartbeat, for steps that find all their cells in MLflow already
        return more

    def _sleep(self, seconds: float) -> None:
        if self._has_command.wait(seconds):
            self._has_command.clear()

    def _listen(self) -> None:
        for line in sys.stdin:
            self._command = json.loads(line)
            self._has_command.set()
        os._exit(1)

    def _emit(self, **event: object) -> None:
        print(json.dumps(event), file=self._events, flush=True)


def main() -> None:
    # Ray and Slurm stop a job by signalling all its processes. The driver says when this one ends.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    events = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # keeps MLflow's prints out of the events
    _Publisher(events).serve()
    os._exit(0)  # the thread that reads standard input would stall an orderly exit


if __name__ == "__main__":
    main()

"""A user's study whose trials a test can halt, so as to disturb it at a known point."""

import threading
from contextlib import suppress

from gyrelab.results.journal import JournalReader
from gyrelab.results.manifest import read_manifest
from support.cli import COMMAND, OFFLINE, Done, call, start
from support.services import TIMEOUT, kill_process_tree, wait_for

_MODEL = """
import os, pathlib, time
import numpy as np
from helpers.shape import bowl

CONTROL = pathlib.Path({control!r})
calls = 0

def cost(x):
    global calls
    calls += 1
    (CONTROL / f"ran-{{os.getpid()}}").touch()
    while calls > 250 and (CONTROL / "hold").exists():  # in this process's third trial
        (CONTROL / f"held-{{os.getpid()}}").touch()
        time.sleep(0.05)
    return bowl(x - np.loadtxt("data/centre.txt"))

def fatal(x):
    (CONTROL / f"died-{{os.getpid()}}").touch()
    os._exit(1)
"""
_STUDY = """
name: {name}
algorithms: [{{name: pso, population: 10}}, random_search]
problems:
  - {{objective: model.py:cost, bounds: [[-1, 1], [-1, 1], [-1, 1]]}}
seeds: 6
budget: 100
"""
TRIALS = 12


class HeldStudy:
    def __init__(self, top, name):
        self.name, self.folder, self.control = name, top / "project", top / "control"
        self.output = self.folder / "results" / name
        self._top, self._started = top, []
        self.control.mkdir()
        for path, text in {
            "study.yaml": _STUDY.format(name=name),
            "model.py": _MODEL.format(control=str(self.control)),
            "helpers/shape.py": "def bowl(x):\n    return float((x * x).sum())\n",
            "data/centre.txt": "0.1 0.2 0.3\n",
        }.items():
            (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / path).write_text(text)

    def move_code_to_a_subfolder(self):
        (self.folder / "code").mkdir()
        for part in ("model.py", "helpers"):
            (self.folder / part).rename(self.folder / "code" / part)
        self.add("code_path: code")

    def add(self, line):
        with (self.folder / "study.yaml").open("a") as file:
            print(line, file=file)

    def hold(self):
        (self.control / "hold").touch()

    def release(self):
        (self.control / "hold").unlink(missing_ok=True)

    def processes(self, state):
        """Give the ids of the processes in which the objective ran, is held, or died."""
        return {int(path.name.partition("-")[2]) for path in self.control.glob(f"{state}-*")}

    def wait_until_held(self, count, command):
        wait_for(
            lambda: len(self.processes("held")) >= count, f"{count} are held", command.is_alive
        )
        return self.processes("held")

    def start(self, *arguments, env=None, **options):
        self._started.append(Running(start(*arguments, cwd=self.folder, env=env, **options)))
        return self._started[-1]

    def run(self, *arguments, **options):
        return self.start(*arguments, **options).finish()

    def undisturbed(self, *overrides):
        output = self._top / "undisturbed"
        done = call("run", "study.yaml", *overrides, *OFFLINE, f"output={output}", cwd=self.folder)
        assert done.status == 0, done.text
        return bits(output)

    def close(self):
        self.release()
        for command in self._started:
            kill_process_tree(command.process)


class Running:
    """A command whose output can be read while it runs."""

    def __init__(self, process):
        self.process, self._out, self._err = process, [], []
        self._readers = [
            threading.Thread(target=self._read, args=pair, daemon=True)
            for pair in ((process.stdout, self._out), (process.stderr, self._err))
        ]
        for reader in self._readers:
            reader.start()

    @property
    def text(self):
        return "".join(self._out + self._err)

    def is_alive(self):
        words = self.process.args[len(COMMAND) :]
        assert any(reader.is_alive() for reader in self._readers), f"{words} ended:\n{self.text}"
        return True

    def wait_to_say(self, words):
        wait_for(lambda: words in self.text, f"it says {words!r}", self.is_alive)

    def finish(self):
        status = self.process.wait(TIMEOUT)
        for reader in self._readers:
            reader.join(TIMEOUT)
        return Done(status, "".join(self._out), "".join(self._err))

    @staticmethod
    def _read(stream, lines):
        with suppress(ValueError), stream:
            for line in stream:
                lines.append(line)


def stored_trials(folder):
    reader = JournalReader(folder)
    reader.refresh()
    return {
        (key, seed): trial for key, cell in reader.records.items() for seed, trial in cell.items()
    }


def bits(folder):
    """Give every bit of each result of the study in an output folder."""
    trials = stored_trials(folder)
    return {
        (cell.algorithm, cell.problem, seed): (
            trial.status,
            trial.best.hex(),
            *(array.tobytes() for array in (trial.x, trial.trace_evaluations, trial.trace_values)),
        )
        for cell in read_manifest(folder).cells
        for seed in cell.seeds
        for trial in [trials[cell.key, seed]]
    }

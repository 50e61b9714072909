"""Objectives that go wrong in the ways that real ones do, and a way to run them."""

from contextlib import suppress

import psutil

import gyrelab
from support.cli import call

MODEL = """
import ctypes, os, signal, subprocess, sys, time
from pathlib import Path
import psutil

HERE = Path({here!r})

def note(what):
    with open(HERE / what, "a") as file:
        print(os.getpid(), file=file)

def first_time(what):
    if is_first := not os.path.exists(HERE / what):
        note(what)
    return is_first

def start_process_tree():
    # A child, a grandchild with no environment, and an orphan in a session of its own.
    os.system(f"setsid sleep 600 & echo $! >> {{HERE}}/family")
    script = f"echo $$ >> {{HERE}}/family; sleep 600 & echo $! >> {{HERE}}/family; wait"
    return script

def shell(x):
    os.system(f"env -i /bin/sh -c '{{start_process_tree()}}'")
    return 0.0

def waits(x):
    subprocess.run(start_process_tree(), shell=True)
    return 0.0

def compiled(x):
    note("attempts")
    subprocess.Popen(start_process_tree(), shell=True)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
    while True:
        ctypes.PyDLL(None).sleep(600)

def spins(x):
    while True:
        pass

def swallows(x):
    try:
        time.sleep(600 if first_time("slept") else 0)
    except BaseException:
        return -1.0
    return 1.0

def stops_once(x):
    if first_time("stopped"):
        time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGSTOP)
    return 1.0

def crashes(x):
    note("attempts")
    time.sleep(0.3)
    print("the mesh is torn", flush=True)
    os._exit(1)

def slow(x):
    time.sleep(0.5)
    return 1.0

def chatty(x):
    for _ in range(60):
        os.write(1, b"residual 0.1\\n" * 80_000)
        time.sleep(0.01)
    time.sleep(1)
    with open(HERE / "sizes", "a") as file:
        print(os.fstat(1).st_size, file=file)
    print("the very end", flush=True)
    raise RuntimeError("diverged")

def greedy(x):
    held = []
    for _ in range(40):
        held.append(b"x" * 100_000_000)
        time.sleep(0.03)
    time.sleep(30)
    return 0.0

def greedy_in_company(x):
    mine = HERE / f"busy-{{os.getpid()}}"
    mine.touch()
    is_expected = os.path.exists(HERE / "out/study.json") and not os.path.exists(HERE / "crowded")
    for _ in range(3000 if is_expected else 20):  # a second worker may be slow to start
        time.sleep(0.05)
        others = {{int(name[5:]) for name in os.listdir(HERE) if name.startswith("busy-")}}
        for other in filter(psutil.pid_exists, others - {{os.getpid()}}):
            if psutil.Process(other).status() != "zombie":
                note("crowded")
                return greedy(x)
    mine.unlink()
    return float(x[0])

def raises(x):
    note("attempts")
    time.sleep(0.2)
    raise RuntimeError(f"no licence for {{x}}")

def raises_on_the_right(x):
    if x[0] > 0.5:
        raise RuntimeError("no licence")
    return 1.0
"""


class Faulty:
    def __init__(self, folder):
        self.folder = folder
        (folder / "model.py").write_text(MODEL.format(here=str(folder)))

    def run(self, objective, *words, beside=""):
        """Give the command's ending, and its trials."""
        problems = f"problems=[{{objective:model.py:{objective},bounds:[[0,1]]}}{beside}]"
        defaults = "algorithms=[random_search]", "seeds=1", "budget=1", "tracking=none"
        done = call("run", problems, *defaults, "output=out", *words, cwd=self.folder)
        assert done.status in (0, 1), done.text
        return done, gyrelab.load(self.folder / "out").trials

    def noted(self, what):
        return list(map(int, (self.folder / what).read_text().split()))

    def running(self, what):
        found = []
        for number in self.noted(what) if (self.folder / what).exists() else ():
            with suppress(psutil.NoSuchProcess):
                if (process := psutil.Process(number)).status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def close(self):
        for process in (*self.running("family"), *self.running("stopped")):
            process.kill()

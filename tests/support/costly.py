"""A costly problem that logs each call, and can be made to stop or hang at one of them."""

import os

from support.user_files import write

MODEL = """
    import math, os, time
    import numpy as np

    def cost(design):
        with open(os.environ["CALLS"], "ab", buffering=0) as calls:
            calls.write(f"{list(design.values())}\\n".encode())
            end = calls.tell()  # another worker may append before this one counts
        count = open(os.environ["CALLS"], "rb").read(end).count(b"\\n")
        if count == int(os.environ.get("INTERRUPT", 0)):
            raise KeyboardInterrupt
        hangs = count >= int(os.environ.get("HANG", 10**9))
        time.sleep(600 if hangs else float(os.environ.get("COST", 0)))
        if design["blades"] == 9:
            raise RuntimeError("the mesh has folded")
        miss = (math.log10(design["damping"]) + 4) ** 2 + (design["blades"] - 4) ** 2
        miss += (design["material"] != "alloy") + 1e-6 * np.random.rand()
        return {
            "value": miss + design["length"],
            "constraints": {"stress": 3 - design["blades"]},
            "mass": 7 * design["length"],
        }
"""
STUDY = """
    problems:
      - name: rotor
        objective: model.py:cost
        may_fail: true
        variables:
          damping: {low: 1e-6, high: 0.1, log: true}
          blades: {low: 2, high: 9, integer: true}
          material: {choices: ["=steel <b>", alloy]}
          length: [0.5, 2]
    output: out
"""


class Costly:
    def __init__(self, folder, monkeypatch):
        self.folder = write(folder, {"model.py": MODEL, "rotor.yaml": STUDY})
        self._log = folder / "calls.log"
        monkeypatch.setenv("CALLS", os.fspath(self._log))

    def calls(self):
        return self._log.read_text().splitlines() if self._log.exists() else []

    def take_calls(self):
        calls = self.calls()
        self._log.unlink(missing_ok=True)
        return calls

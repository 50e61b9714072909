import shutil
import subprocess
import sys
from pathlib import Path

import gyrelab

PROGRAM = """
from gyrelab.algorithms.spec import AlgorithmSpec
print(*(AlgorithmSpec(name, {}).identity()["code"] for name in ("pso", "random_search")))
"""


def test_an_algorithms_identity_follows_the_helpers_that_it_imports(tmp_path):
    shutil.copytree(Path(gyrelab.__file__).parent, tmp_path / "gyrelab")

    def digests():
        return subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path).split()

    before = digests()
    helper = tmp_path / "gyrelab/algorithms/operators/velocity.py"
    helper.write_bytes(helper.read_bytes().replace(b"\n", b"\r\n"))
    assert digests() == before
    helper.write_bytes(helper.read_bytes() + b"edited = True\n")
    pso, random_search = digests()
    assert pso != before[0]
    assert random_search == before[1]

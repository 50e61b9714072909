import platform

import pandas as pd
import pytest

from gyrelab.base.machine import blas_kernel
from gyrelab.results.journal import journal_files
from support.cli import OFFLINE, call, spawn
from support.studies import SMALL

pytestmark = pytest.mark.rendering(False)

MODEL = """
from pathlib import Path
OFFSET = float(Path(__file__).with_name("offset.txt").read_text())

def cost(x):
    return float(((x - OFFSET) ** 2).sum())
"""


@pytest.fixture
def replay(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "offset.txt").write_text("0.5")
    problems = "problems=[classic23/f7,spring,{objective:model.py:cost,bounds:[[-1,1]]}]"
    grid = [
        problems,
        "seeds=3",
        "pso.inertia=[0.3,0.6]",
        "pso.social=1",
        "shift=0.2",
        "rotate=true",
    ]
    assert call("run", *SMALL, *OFFLINE, *grid, "output=out", cwd=tmp_path).status == 0
    return lambda *arguments: call("replay", "out", *arguments, cwd=tmp_path)


def test_a_sample_all_or_the_named_trials_are_identical(replay):
    for arguments, count in [
        ([], 20),
        (["--all"], 27),
        (["--sample", "4"], 4),
        (["algorithm=pso"], 18),
        (["algorithms=[pso(inertia=0.3),vs]", "problem=classic23", "seed=[0,2]"], 4),
    ]:
        done = replay(*arguments)
        assert (done.status, f"Bit-identical: all {count} trials" in done.out) == (0, True)
    unknown = replay("algorithm=vss")
    assert (unknown.status, "Did you mean 'vs'" in unknown.err) == (2, True)


def test_edited_code_is_named_as_the_cause(replay, tmp_path):
    (tmp_path / "model.py").write_text(MODEL.replace("** 2", "** 4"))
    done = replay("--all")
    assert done.status == 1
    assert "9 of 27 trials differ" in done.out
    assert "model.py changed" in done.out.partition("What has changed")[2]


def test_an_edited_data_file_is_named_as_the_cause(replay, tmp_path):
    (tmp_path / "offset.txt").write_text("0.25")
    done = replay("problem=cost")
    assert (done.status, "the data file offset.txt" in done.out) == (1, True)


def test_another_environment_is_named_when_bits_differ(replay, tmp_path):
    (file,) = journal_files(tmp_path / "out")
    text = file.read_text().replace('"numpy":"', '"numpy":"1.', 1)
    file.write_text(text.replace('"evaluations":200,"iter', '"evaluations":199,"iter', 1))
    done = replay("--all")
    assert (done.status, "1 of 27 trials differ" in done.out) == (1, True)
    assert "the package numpy: was 1." in done.out


def test_a_comment_is_no_cause(replay, tmp_path):
    (tmp_path / "model.py").write_text("# A note.\n" + MODEL)
    (tmp_path / "offset.txt").write_text("0.25")
    assert "model.py" not in replay("problem=cost").out


@pytest.mark.skipif(not blas_kernel().startswith("openblas"), reason="needs OpenBLAS")
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86's kernels")
@pytest.mark.slow
@pytest.mark.rendering(True)
def test_another_blas_kernel_is_recorded_named_and_cautioned(tmp_path):
    study = ["algorithms=[pso]", "problems=[rosenbrock]", "rotate=true", "budget=300", "output=out"]
    older = {"OPENBLAS_CORETYPE": "Nehalem"}  # any x86 has it, and none since 2011 picks it
    assert spawn("run", *study, *OFFLINE, "seeds=3", cwd=tmp_path, env=older).status == 0
    done = call("replay", "out", cwd=tmp_path)
    assert done.status == 1
    assert f"the BLAS kernel: was openblas Nehalem, and is {blas_kernel()}" in done.out
    assert spawn("replay", "out", cwd=tmp_path, env=older).status == 0
    assert "BLAS" not in call("report", "out", cwd=tmp_path).out

    grown = call("run", *study, *OFFLINE, "seeds=4", cwd=tmp_path)
    caution = f"mixes BLAS kernels: openblas Nehalem (3 trials) and {blas_kernel()} (1 trial)"
    assert caution in grown.out
    assert caution in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    kernels = pd.read_parquet(tmp_path / "out/trials.parquet")["blas"]
    assert kernels.tolist() == ["openblas Nehalem"] * 3 + [blas_kernel()]

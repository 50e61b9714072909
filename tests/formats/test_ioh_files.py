import importlib.util
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from gyrelab.base.errors import InputError
from gyrelab.formats.ioh_files import write_ioh
from support.exports import full_table, skip_without
from support.made_up_trials import minimal_table

ODD = '../é "x".dat'
LOAD = """
import json, sys, iohinspector
manager = iohinspector.DataManager()
manager.add_folder(sys.argv[1])
rows = manager.load(monotonic=False, include_meta_data=True)
columns = "algorithm_name", "function_name", "dimension", "run_id", "evaluations", "raw_y"
print(json.dumps(rows.select(columns).rows()))
"""


@pytest.fixture
def trials():
    known = {
        ("pso", "sphere", 2): [{1: 12.5, 7: 10.25}, "failed", {1: 11.0, 100: 10.0}],
        ("pso", "sphere", 3): [{1: np.inf, 5: 13.0}],
        (ODD, "sphere", 2): [{1: 14.0}],
    }
    gain = {("pso", ODD, 2): [{1: -np.inf, 2: -1.5, 3: 1e-300}]}
    return pd.concat(
        [
            full_table(known, optimum=10.0, evaluations=100),
            full_table(gain, optimum=None, maximize=True, evaluations=3),
        ],
        ignore_index=True,
    )


@pytest.mark.slow
def test_iohinspector_loads_every_row(trials, tmp_path):
    python = os.environ.get("GYRELAB_IOHINSPECTOR_PYTHON")
    if not python and not importlib.util.find_spec("iohinspector"):
        skip_without("iohinspector, here or in the Python that GYRELAB_IOHINSPECTOR_PYTHON names")
    write_ioh(trials, tmp_path)
    done = subprocess.run(
        [python or sys.executable, "-c", LOAD, tmp_path], capture_output=True, timeout=300
    )
    assert done.returncode == 0, done.stderr.decode()
    largest = sys.float_info.max
    expected = {
        ("pso", "sphere", 2, 1): [(1, 2.5), (7, 0.25), (100, 0.25)],
        ("pso", "sphere", 2, 2): [(1, 1.0), (100, 0.0)],
        ("pso", "sphere", 3, 1): [(1, largest), (5, 3.0), (100, 3.0)],
        (ODD, "sphere", 2, 1): [(1, 4.0), (100, 4.0)],
        ("pso", ODD, 2, 1): [(1, -largest), (2, -1.5), (3, 1e-300)],
    }
    rows = [[*run, *point] for run, points in expected.items() for point in points]
    assert sorted(json.loads(done.stdout)) == sorted(rows)


def test_the_index_describes_each_run_and_failures_are_reported(trials, tmp_path):
    notices = write_ioh(trials, tmp_path / "ioh")
    index = json.loads((tmp_path / "ioh/1_pso/IOHprofiler_f1_sphere.json").read_text())
    runs = index["scenarios"][0]["runs"]
    assert runs[0]["best"] == {"evals": 7, "y": 0.25, "x": [0.5, 0.5]}
    assert [run["seed"] for run in runs] == [0, 2]
    assert list(pd.read_csv(tmp_path / "ioh/functions.csv")["raw_y"]) == ["error", "value"]
    assert "1 of 6 trials: they failed" in notices[0]


def test_results_without_traces_are_refused(tmp_path):
    with pytest.raises(InputError, match="needs traces"):
        write_ioh(minimal_table({("a", "f"): [1]}), tmp_path)

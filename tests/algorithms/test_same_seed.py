"""Stored results of short runs, which guard the revisions by which users' trials are reused.

They are our own output, so they say that something is unchanged, not that it is right. After a
deliberate change, raise its revision and run `make revisions`, which runs this file as a script.
"""

import json
import platform
import sys
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parents[1]))  # as a script, it lacks pytest's path

from gyrelab.algorithms.registry import builtin_names, find_algorithm
from gyrelab.base.machine import blas_kernel, simd_level
from support.behaviour import Case, cases

STORED = Path(__file__).with_name("same_seed.json")
TOLERANCE = 1e-7
CASES = {case.name: case for case in cases()}


@cache
def arithmetic():
    """Name all that decides the last bits."""
    libraries = [f"{name} {version(name)}" for name in ("numpy", "scipy", "cma", "ioh", "minionpy")]
    system = platform.machine(), *platform.libc_ver(), *platform.python_version_tuple()[:2]
    return f"{simd_level()} {blas_kernel()} {digest([system, libraries])[:4]}"


def digest(value):
    return sha256(repr(value).encode()).hexdigest()[:8]


@cache
def observed(case):
    figures, arrays = case.observe()
    bits = digest([np.asarray(array, dtype=float).tobytes() for array in arrays])
    return [float(f"{figure:.10g}") for figure in figures], bits


@cache
def stored():
    return json.loads(STORED.read_text())


def has_changed(case, entry):
    figures, bits = observed(case)
    is_close = len(figures) == len(entry["figures"]) and np.allclose(
        figures, entry["figures"], TOLERANCE, TOLERANCE, equal_nan=True
    )
    return not is_close or entry["bits"].get(arithmetic(), bits) != bits


def advice(case):
    return (
        f"'{case.name}' gives other results, and is still revision {case.revision}. If that is "
        f"meant, raise the revision in {case.where}, and run `make revisions`"
    )


def renewed(case, entry):
    """Give what to store of a case. Results that changed need a higher revision."""
    figures, bits = observed(case)
    if entry is None or case.revision > entry["revision"]:
        entry = {"revision": case.revision, "figures": figures, "bits": {}}
    elif case.revision < entry["revision"] or has_changed(case, entry):
        raise SystemExit(advice(case))
    return entry | {"bits": dict(sorted((entry["bits"] | {arithmetic(): bits}).items()))}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_seed_gives_what_it_gave_before(case):
    entry = stored().get(case.name, {})
    assert entry.get("revision") == case.revision, "store its results: run `make revisions`"
    assert not has_changed(case, entry), advice(case)


def test_the_last_bits_are_guarded_too():
    known = [arithmetic() in entry["bits"] for entry in stored().values()]
    if not all(known):
        pytest.skip(f"{known.count(False)} cases have no bits for {arithmetic()}: `make revisions`")
    entry = stored()["pso cube"]
    assert has_changed(CASES["pso cube"], entry | {"bits": {arithmetic(): "00000000"}})


def test_each_algorithm_declares_its_own_revision_and_no_stored_case_is_lost():
    assert all(vars(find_algorithm(name)).get("revision", 0) >= 1 for name in builtin_names())
    assert stored().keys() == CASES.keys()


def test_changed_results_cannot_be_stored_under_the_same_revision():
    def case(revision, value):
        return Case("made up", revision, "its file", lambda: ([value], [[value]]))

    entry = renewed(case(2, 1.0), None)
    assert renewed(case(2, 1.0), entry) == entry
    for refused in case(2, 1.5), case(2, np.nextafter(1, 2)), case(1, 1.0):
        with pytest.raises(SystemExit, match="raise the revision in its file"):
            renewed(refused, entry)
    assert renewed(case(3, 1.5), entry)["figures"] == [1.5]


if __name__ == "__main__":
    entries = {name: renewed(case, stored().get(name)) for name, case in CASES.items()}
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")

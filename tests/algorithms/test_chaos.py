from itertools import islice
from math import sqrt
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gyrelab.algorithms.builtin.clssa import ChaoticSparrowSearch
from gyrelab.algorithms.operators import chaos
from gyrelab.algorithms.operators.chaos import MAPS, SAFE_START, MapName, chaotic_sequence, orbit
from gyrelab.algorithms.registry import configure
from gyrelab.base.errors import InputError


def first(sequence, count):
    return list(islice(sequence, count))


@pytest.mark.parametrize(
    ("name", "start", "expected"),
    [  # worked out from the formulas, without the code
        ("chebyshev", 0.7, [0.85, 0.49, 0.529984]),  # T1, T2, T3 give 0.7, −0.02, 0.059968
        ("circle", 0.25, [0.45 - 1 / (4 * np.pi)]),
        ("circle", 1.0, [0.2]),
        ("gauss", 0.7, [3 / 7, 1 / 3]),
        ("iterative", 0.6, [0.25]),  # sin(7π/6) = −0.5
        ("logistic", 0.7, [0.84, 0.5376, 0.99434496]),
        ("piecewise", 0.18, [0.45, 0.5]),
        ("piecewise", 0.53, [0.7, 0.75, 0.625]),
        ("sine", 0.7, [(1 + sqrt(5)) / 4]),
        ("singer", 0.5, [1.07 * (3.93 - 5.8275 + 3.59375 - 0.8314296875)]),
        ("sinusoidal", 0.7, [1.127 * (1 + sqrt(5)) / 4]),
        ("tent", 0.35, [0.5, 5 / 7, 20 / 21]),
    ],
)
def test_the_first_steps(name, start, expected):
    assert first(orbit(name, start), len(expected)) == pytest.approx(expected, abs=1e-12)


def test_the_maps_are_in_the_papers_order():
    assert list(MAPS) == list(get_args(MapName))
    assert [list(MAPS)[number - 1] for number in (1, 4, 8)] == ["chebyshev", "iterative", "singer"]


@pytest.mark.parametrize("name", MAPS)
def test_the_default_and_the_safe_start_need_no_new_orbit(name):
    for start in (MAPS[name].start, SAFE_START):
        values = np.array(first(orbit(name, start), 20_000))
        assert len(set(values)) == 20_000
        assert 0 <= values.min() < 0.5 < 0.9 < values.max() <= 1
    assert first(chaotic_sequence(name), 50) == first(orbit(name, MAPS[name].start), 50)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(MAPS)), st.floats(0, 1) | st.sampled_from([0.5, 0.6, 0.7, 0.75]))
def test_no_start_makes_a_sequence_freeze_or_leave_the_range(name, start):
    values = first(chaotic_sequence(name, start), 300)
    assert all(0 <= value <= 1 for value in values)
    assert len(set(values[-100:])) > 90


def test_an_orbit_ends_on_a_long_cycle(monkeypatch):
    monkeypatch.setitem(MAPS, "circle", chaos.ChaoticMap(lambda x, _: (x + 1 / 64) % 1))
    assert 64 <= len(first(orbit("circle", 0.0), 1000)) < 3 * 64


@pytest.mark.parametrize(
    ("name", "start"),
    [("gauss", 0.7), ("tent", 0.7), ("piecewise", 0.6), ("logistic", 0.75), ("iterative", 0)],
)
def test_a_start_that_degenerates_is_refused(name, start):
    with pytest.raises(InputError, match=f"the {name} map repeats itself or leaves its range"):
        configure(ChaoticSparrowSearch, {"chaotic_map": name, "chaos_start": start}, "clssa")

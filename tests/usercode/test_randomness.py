"""An algorithm's `default_rng()` is seeded through a private name of NumPy's."""

import secrets
from types import SimpleNamespace

import numpy as np
import pytest

import gyrelab
from gyrelab.usercode.randomness import _seeding


def unseeded(fun, lb, ub):
    generator = np.random.default_rng()
    while True:
        fun(generator.uniform(lb, ub))


def best(objective=sum):
    return gyrelab.minimize(objective, [(0, 1)], unseeded, max_evaluations=5, seed=0).fun


@pytest.fixture(autouse=True)
def unchecked():
    _seeding.cache_clear()


def test_the_swap_is_checked_once_and_undone():
    original = np.random.bit_generator.randbits
    assert best() == best()
    assert _seeding.cache_info().misses == 1 and np.random.bit_generator.randbits is original


@pytest.mark.parametrize("names", [{}, {"randbits": secrets.randbits}], ids=["gone", "unused"])
def test_a_swap_without_effect_is_an_error_before_any_evaluation(monkeypatch, names):
    monkeypatch.setattr(np.random, "bit_generator", SimpleNamespace(**names))
    calls = []
    with pytest.raises(gyrelab.GyrelabError, match=r"cannot seed `default_rng\(\)`"):
        best(calls.append)
    assert not calls and vars(np.random.bit_generator) == names

from dataclasses import dataclass, field
from typing import Literal

import pytest

from gyrelab.algorithms import Algorithm, parameter
from gyrelab.algorithms.parameters import declared_parameters
from gyrelab.base.errors import InputError


@dataclass(frozen=True)
class Varied(Algorithm):
    count: int = parameter(5, "how many", low=1, high=10_000, tune=(2, 50), log=True)
    rate: float = parameter(0.5, low=0, high=1)
    limit: float | None = 1.0
    mode: Literal["best_1", "rand"] = "rand"
    greedy: "bool" = False
    label: str = ""
    weights: list = field(default_factory=list)

    def search(self, box, schedule, rng):
        yield box.sample(self.count, rng)


def test_the_fields_declare_the_parameters():
    declared = declared_parameters(Varied)
    assert [item.kind for item in declared.values()] == [int, float, float, str, bool, str, object]
    count = declared["count"]
    assert (count.default, count.doc, count.tune, count.log) == (5, "how many", (2, 50), True)
    assert [name for name, item in declared.items() if item.optional] == ["limit"]
    assert (declared["mode"].choices, declared["weights"].default) == (("best_1", "rand"), [])


@pytest.mark.parametrize(
    ("name", "typed", "value"),
    [
        *[("count", "1e4", 10_000), ("count", 1.0, 1), ("rate", 1, 1.0), ("rate", "1e-3", 0.001)],
        *[("limit", "null", None), ("mode", "Best-1", "best_1"), ("greedy", "yes", True)],
    ],
)
def test_values_are_read_as_people_type_them(name, typed, value):
    read = getattr(Varied(**{name: typed}), name)
    assert (read, type(read)) == (value, type(value))


@pytest.mark.parametrize(
    ("name", "typed", "message"),
    [
        ("count", 0, "at least 1"),
        ("count", 2.5, "whole number"),
        ("count", True, "whole number"),
        ("rate", 1.01, "at most 1"),
        ("rate", float("nan"), "finite number"),
        ("rate", None, "finite number"),
        ("mode", "rnd", "Did you mean 'rand'"),
        ("greedy", 2, "true or false"),
        ("label", 3, "must be text"),
        ("weights", {1}, "plain value"),
    ],
)
def test_bad_values_are_refused_by_name(name, typed, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        Varied(**{name: typed})

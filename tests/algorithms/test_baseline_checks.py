"""A cheap part of `benchmarks/checks/baselines.py` and `benchmarks/targets.py`."""

from itertools import islice

import pytest

from benchmarks import targets
from benchmarks.checks import baselines
from gyrelab.problems.catalog import members

pytestmark = pytest.mark.slow

RECORDS = baselines.peer_records()


@pytest.mark.parametrize("record", RECORDS, ids=lambda each: f"{each['algorithm']}-{each['name']}")
def test_results_spread_like_the_peers(record):
    comparison = baselines.against_peer(record, "shifted sphere", seeds=8)
    assert comparison.agrees, comparison


def test_the_comparison_notices_another_setting():
    record = next(each for each in RECORDS if each["name"] == "rand1bin")
    assert not baselines.against_peer(record, "shifted sphere", seeds=8, mutation=0.6).agrees


@pytest.mark.parametrize("name", baselines.ALGORITHM_178)
def test_pattern_search_ends_where_algorithm_178_does(name):
    comparison = baselines.against_algorithm_178(name)
    assert comparison.agrees, comparison


def test_random_search_has_the_distribution_of_theory():
    comparison = baselines.random_search_against_theory(seeds=300)
    assert comparison.agrees, comparison


@pytest.mark.parametrize("name", members("engineering"))
def test_lshade_reaches_the_engineering_optimum(name):
    # Six hits settle the median of ten, so the other seeds need not run.
    hits = list(islice((gap for gap in targets.engineering_gaps(name) if gap <= 1e-6), 6))
    assert len(hits) == 6
    assert min(hits) > -1e-12, "below the known optimum, by more than its rounding"

"""Whose fault a failure is, for any mix of healthy and broken hosts."""

import random

from hypothesis import given
from hypothesis import strategies as st

from gyrelab.execution.hosts import Host, Hosts


def play(names, fails, work, seed):
    """Run the work as the driver would. Give the hosts, notices, failures and attempts."""
    rng, notices, failed, attempts = random.Random(seed), [], [], 0
    hosts = Hosts(notices.append)
    hosts.alive = {name: Host(name, 1, 1) for name in names}
    for cell, number in work:
        tried, allowed = [], hosts.usable
        while allowed:
            attempts += 1
            if not fails(host := rng.choice(sorted(allowed)), cell, number):
                hosts.record_success(host, cell, dict.fromkeys(tried, "no module"))
                break
            hosts.record_failure(host, cell, "fault")
            tried.append(host)
            allowed = hosts.retry_hosts(cell, "fault", tried)
        else:
            failed.append((cell, number))
    return hosts, notices, failed, attempts


NAMES = list("abcdefgh")
WORK = [(cell, number) for cell in "xy" for number in range(150)]
BROKEN = st.sets(st.sampled_from(NAMES), max_size=len(NAMES) - 1)


@given(BROKEN, st.integers())
def test_one_healthy_host_finishes_all_and_only_broken_ones_are_excluded(broken, seed):
    hosts, notices, failed, _ = play(NAMES, lambda host, *_: host in broken, WORK, seed)
    assert not failed and hosts.excluded == broken
    assert len(notices) == len(broken) and all("no module" in notice for notice in notices)


@given(BROKEN, BROKEN, st.integers())
def test_hosts_may_each_lack_what_another_problem_needs(for_x, for_y, seed):
    lacking = {"x": for_x, "y": for_y}
    hosts, _, failed, _ = play(NAMES, lambda host, cell, _: host in lacking[cell], WORK, seed)
    assert not failed and hosts.usable


@given(st.integers(1, 5), st.integers())
def test_a_trials_own_failure_blames_no_host_and_costs_about_one_more_attempt(every, seed):
    hosts, _, failed, attempts = play(NAMES, lambda *trial: trial[2] % every == 0, WORK, seed)
    assert failed == [each for each in WORK if each[1] % every == 0]
    assert not hosts.excluded and attempts <= len(WORK) + len(failed) + 2 * len(NAMES)


@given(st.integers())
def test_a_healthy_host_that_begins_with_a_true_failure_is_still_asked(seed):
    def fails(host, _, number):
        return host == "broken" or number < 3

    _, _, failed, _ = play(["healthy", "broken"], fails, WORK, seed)
    assert failed == [each for each in WORK if each[1] < 3]

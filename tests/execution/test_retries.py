"""The retry policy, without Ray."""

import random
import subprocess
import sys
from types import SimpleNamespace

import pytest

from gyrelab.base.errors import GyrelabError
from gyrelab.execution.hosts import Host, Hosts
from gyrelab.execution.postmortem import Postmortem
from gyrelab.execution.retries import Attempt, Failure, Loss, PendingTask, RetryPolicy
from gyrelab.study.settings import ExecutorSettings

RECIPE = SimpleNamespace(
    key="cell", algorithm=SimpleNamespace(name="de"), problem=SimpleNamespace(name="beam")
)
ERROR = Failure("ValueError", "no licence")
DIED = OSError("it died")


class Cluster:
    def __init__(self, names, cpus=8, every_failure=True, **settings):
        self.notices = []
        self.hosts = Hosts(self.notices.append)
        self.hosts.alive = {name: Host(name, cpus, cpus) for name in names}
        self.policy = RetryPolicy(
            self.hosts,
            ExecutorSettings(**settings),
            self.notices.append,
            retries_every_failure=every_failure,
        )

    def task(self):
        self.policy.next_attempt(task := PendingTask(RECIPE, None))
        return task

    def lose(self, task, host="a", postmortem=None, **how):
        task.host = host
        return self.policy.after_lost_worker(task, DIED, postmortem or Postmortem(), **how)


def test_the_policy_imports_no_ray():
    program = "import sys, gyrelab.execution.retries; sys.exit('ray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_a_crash_is_retried_on_other_hosts_up_to_the_setting():
    cluster = Cluster("abc", retries=2)
    task = cluster.task()
    assert cluster.lose(task, "a") == Attempt({"a"}, 1)
    assert cluster.lose(task, "b") == Attempt({"a", "b"}, 1)
    loss = cluster.lose(task, "c", Postmortem(True, False, " and printed this"))
    assert loss.trial_message(None) == "the trial lost its worker on each of 3 attempts (OSError)"
    assert loss.details == "it died and printed this"


@pytest.mark.parametrize(
    ("exited", "examined", "seconds_left", "is_timeout"),
    [
        (True, True, -5, True),
        (True, True, 1, False),
        (True, False, -5, False),
        (False, True, -5, False),
    ],
)
def test_only_an_exit_past_the_time_limit_on_a_live_host_is_final(
    exited, examined, seconds_left, is_timeout
):
    cluster = Cluster("a", retries=1)
    task = cluster.task()
    task.seconds_left = seconds_left
    decision = cluster.lose(task, postmortem=Postmortem(examined), exited=exited)
    if is_timeout:
        assert "time limit of 2 s, in code that cannot be interrupted" in decision.trial_message(2)
    else:
        assert decision == Attempt(set(), 1)


@pytest.mark.parametrize(
    "how", [{"out_of_memory": True}, {"exited": True, "postmortem": Postmortem(True, True)}]
)
def test_memory_doubles_up_to_a_whole_host_and_costs_no_retry(how):
    cluster = Cluster("a", cpus=6, retries=0, cpus_per_trial=0.5)
    task = cluster.task()
    assert [cluster.lose(task, **how).cpus for _ in range(4)] == [1, 2, 4, 6]
    assert cluster.task().cpus == 6
    assert cluster.lose(task, **how).trial_message(None).endswith("again with a host to itself")
    assert cluster.task().cpus == 0.5
    (notice,) = cluster.notices
    assert notice.startswith("de on beam ran out of memory")


def test_without_capacity_only_the_task_that_ran_out_of_memory_fails():
    cluster = Cluster("a")
    cluster.lose(greedy := cluster.task(), out_of_memory=True)
    other = cluster.task()
    assert other.cpus == 2
    assert cluster.policy.after_no_capacity(other) == Attempt(set(), 1) and other.attempts == 1
    loss = cluster.policy.after_no_capacity(greedy)
    assert loss.attempts == 1 and "no host had 2 CPUs free" in loss.trial_message(None)


def test_a_failure_is_retried_on_a_proven_host_whose_result_is_kept():
    cluster = Cluster("abc")
    cluster.hosts.record_success("c", "cell", {})
    task = cluster.task()
    assert cluster.policy.after_failure(task, "a", ERROR, "from a") == Attempt({"a", "b"}, 1)
    assert cluster.policy.after_failure(task, "c", ERROR, "from c") == "from c"


def test_a_failure_for_which_no_host_is_to_blame_is_final():
    cluster = Cluster("ab")
    assert cluster.policy.after_failure(cluster.task(), "a", Failure(None, "late"), 7) == 7


def test_a_search_retries_failures_only_on_hosts_that_are_not_trusted():
    cluster = Cluster("ab", every_failure=False)
    cluster.hosts.record_success("a", "cell", {})
    assert cluster.policy.after_failure(cluster.task(), "a", ERROR, 7) == 7
    assert cluster.policy.after_failure(cluster.task(), "b", ERROR, 7) == Attempt({"b"}, 1)


def test_it_is_an_error_if_no_host_can_run_the_task():
    cluster, broken = Cluster("ab"), Failure("", "it has no gyrelab")
    task = cluster.task()
    assert cluster.policy.after_failure(task, "a", broken, None) == Attempt({"a"}, 1)
    with pytest.raises(GyrelabError, match="it has no gyrelab"):
        cluster.policy.after_failure(task, "b", broken, None)


@pytest.mark.parametrize("seed", range(50))
def test_attempts_are_bounded_and_can_be_placed_whatever_happens(seed):
    rng = random.Random(seed)
    names, retries, doublings = "abcde"[: rng.randint(1, 5)], rng.randint(0, 3), 3
    cluster = Cluster(names, cpus=2**doublings, retries=retries)
    # One attempt a host. Each crash or doubling adds its own, and may lead back to a failed host.
    most_attempts = len(names) + 2 * (retries + doublings)
    for _ in range(40):
        task = cluster.task()
        decision, made = Attempt(task.avoided, task.cpus), 0
        while isinstance(decision, Attempt):
            made += 1
            assert made == task.attempts <= most_attempts and 1 <= decision.cpus <= 2**doublings
            host = rng.choice(sorted(set(names) - decision.avoided))
            event = rng.choice(["success", *2 * ["failure", "crash", "memory"]])
            if event == "success":
                decision = cluster.hosts.record_success(host, "cell", task.causes)
            elif event == "failure":
                decision = cluster.policy.after_failure(task, host, ERROR, "failed")
            else:
                decision = cluster.lose(task, host, out_of_memory=event == "memory")
        assert not isinstance(decision, Loss) or decision.attempts == made

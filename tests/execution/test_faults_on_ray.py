"""Time limits, memory, noise and lost workers, on one real Ray with two CPUs."""

import os
import sys
from unittest.mock import patch

import pytest

from gyrelab.execution.local_ray import local_ray
from gyrelab.execution.postmortem import LARGEST_BYTES
from support.services import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Ray watches memory only on Linux")


@pytest.fixture(scope="module", autouse=True)
def _ray():
    from ray._common.utils import get_system_memory
    from ray._private.utils import get_used_memory

    share = min(0.95, (get_used_memory() + 2e9) / get_system_memory())
    with patch.dict(os.environ, RAY_memory_usage_threshold=str(share)), local_ray(2):
        yield


@pytest.mark.parametrize("objective", ["shell", "compiled"])
def test_a_time_limit_ends_all_that_the_trial_started(faulty, objective):
    _, trials = faulty.run(objective, "time_limit=2")
    assert "time limit of 2 s" in trials["message"].item()
    assert len(faulty.noted("family")) == 3  # and so one attempt
    wait_for(lambda: not faulty.running("family"), "its processes have ended")


def test_a_stopped_worker_is_ended_and_its_trial_runs_again(faulty):
    done, _ = faulty.run("stops_once", "time_limit=2")
    assert done.status == 0, done.text
    wait_for(lambda: not faulty.running("stopped"), "the stopped worker has ended")


def test_time_in_the_queue_takes_no_retry_away(faulty):
    import ray

    @ray.remote(num_cpus=2)
    def occupy():
        import time

        yield
        time.sleep(8)

    ray.get(next(_occupier := occupy.remote()))
    _, trials = faulty.run("crashes", "time_limit=2", "executor.retries=2")
    assert trials["message"].item().startswith("the trial lost its worker on each of 3 attempts (")
    assert len(faulty.noted("attempts")) == 3
    assert "the mesh is torn" in trials["traceback"].item()


def test_printing_is_bounded_and_its_end_is_kept(faulty):
    _, trials = faulty.run("chatty")
    assert max(faulty.noted("sizes")) <= LARGEST_BYTES  # of 62 MB
    assert trials["traceback"].item().endswith("residual 0.1\nthe very end\n")


def test_trials_that_lack_memory_side_by_side_run_again_alone(faulty):
    done, trials = faulty.run("greedy_in_company", "seeds=3", "executor.retries=0")
    assert faulty.noted("crowded")
    assert list(trials["status"]) == ["ok"] * 3, done.text
    assert "ran out of memory" in done.err


def test_a_trial_that_lacks_memory_even_alone_says_so(faulty):
    _, trials = faulty.run("greedy")
    assert "killed for lack of memory, and again with a host to itself" in trials["message"].item()


def test_queued_trials_of_a_stopped_cell_never_start(faulty):
    done, trials = faulty.run("raises", "seeds=60", beside=",sphere")
    assert trials.groupby("problem")["status"].agg(set).to_dict() == {
        "raises": {"failed"},
        "sphere": {"ok"},
    }, done.text
    not_run = trials["message"].str.startswith("not run").sum()
    assert not_run >= 40 and len(faulty.noted("attempts")) <= 20

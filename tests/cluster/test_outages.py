"""An MLflow server outage, and a disk that fills."""

import sys

import psutil
import pytest

from gyrelab.results.journal import journal_files
from gyrelab.tracking.client import open_client
from support.cli import OFFLINE, call
from support.held_study import TRIALS, bits, stored_trials
from support.services import wait_for

SERIAL = ("run", "study.yaml", "executor=serial")


def assert_tracked_once(runs, study, server):
    (run,) = runs(study.name, "study")
    cells = runs(study.name, "cell")
    assert [each.info.status for each in (run, *cells)] == ["FINISHED"] * 3
    for cell in cells:
        curve = open_client(server.address).get_metric_history(cell.info.run_id, "best_so_far")
        assert len({point.step for point in curve}) == len(curve) > 1
    options = f"tracking.uri={server.address}", "output=fetched"
    assert call("report", run.info.run_id, *options, cwd=study.folder).status == 0
    assert bits(study.folder / "fetched") == bits(study.output)


def test_a_server_that_crashes_midway_catches_up_in_the_same_run(server, study, runs):
    study.hold()
    command = study.start(*SERIAL, f"tracking.uri={server.address}", "tracking.wait=300")
    study.wait_until_held(1, command)
    wait_for(lambda: runs(study.name, "study"), "MLflow has the study", command.is_alive)
    server.crash()
    try:
        study.release()
        command.wait_to_say("is not taking results")
        command.wait_to_say(f"{TRIALS}/{TRIALS} trials")
    finally:
        server.restart()
    done = command.finish()
    assert done.status == 0, done.text
    assert_tracked_once(runs, study, server)


def test_a_server_that_is_down_catches_up_next_time_despite_lost_replies(
    server, relay, study, runs
):
    password = "s3cret-in-the-address"
    address = "tracking.uri=" + relay.address.replace("//", f"//ada:{password}@")
    with relay.cut():
        down = study.run(*SERIAL, address, "tracking.wait=0")
    assert down.status == 0, down.text
    assert "The same command sends them" in down.err
    assert len(bits(study.output)) == TRIALS and not runs(study.name, "study")

    # The server does each of these, and the client never hears of it.
    relay.lose_replies_to += [b"runs/create", b"runs/create", b"best_so_far"]
    again = study.run(*SERIAL, address, "tracking.wait=300")
    assert again.status == 0 and "0 are to run" in again.out, again.text
    assert not relay.lose_replies_to
    assert_tracked_once(runs, study, server)
    files = [file for file in study.output.rglob("*") if file.is_file()]
    assert not [file for file in files if password.encode() in file.read_bytes()]
    assert password not in down.text + again.text + repr(runs(study.name, "study"))


@pytest.mark.skipif(sys.platform != "linux", reason="limits the files of a running process")
def test_a_full_disk_keeps_all_earlier_trials(study):
    words = "run", "study.yaml", "seeds=40", *OFFLINE
    study.hold()
    command = study.start(*words)
    (process,) = study.wait_until_held(1, command)
    psutil.Process(process).rlimit(psutil.RLIMIT_FSIZE, (40_000, 40_000))
    study.release()
    full = command.finish()
    assert full.status == 1
    assert "cannot store results" in full.err and "All earlier trials are still there" in full.err
    assert "Traceback" not in full.text
    kept = len(stored_trials(study.output))
    assert 0 < kept < 80

    again = call(*words, cwd=study.folder)
    assert again.status == 0 and f"{kept} are already in" in again.out
    assert bits(study.output) == study.undisturbed("seeds=40")


def test_a_half_written_last_record_costs_one_trial(study):
    assert call("run", "study.yaml", *OFFLINE, cwd=study.folder).status == 0
    whole = bits(study.output)
    (journal,) = journal_files(study.output)
    journal.write_bytes(journal.read_bytes()[:-100])
    again = call("run", "study.yaml", *OFFLINE, cwd=study.folder)
    assert again.status == 0 and "half written" in again.err
    assert f"{TRIALS - 1} are already in" in again.out
    assert bits(study.output) == whole

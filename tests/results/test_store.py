import dataclasses
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gyrelab
from gyrelab.base.errors import InputError
from gyrelab.results.journal import JournalReader, journal_files
from gyrelab.results.manifest import read_manifest
from gyrelab.results.store import Store
from gyrelab.search.trial import TrialRecord
from support.cli import OFFLINE, call
from support.studies import SMALL, journalled

HEADING = {"environment": {}}


def stored(folder, *records):
    store = Store(folder, HEADING)
    store.add(records)
    store.close()
    return store


def seeds_in(folder):
    reader = JournalReader(folder)
    reader.refresh()
    return sorted(reader.records.get("cell", {})), reader.damage


@given(st.lists(st.floats()), st.floats(allow_nan=False), st.text(), st.integers(0, 2**63 - 1))
def test_a_record_comes_back_bit_for_bit(tmp_path_factory, x, best, message, seed):
    folder = tmp_path_factory.mktemp("store")
    record = TrialRecord(
        "cell", seed, best=best, x=np.array(x), message=message, inputs=({"a": "1"},)
    )
    stored(folder, record)
    found = Store(folder, HEADING).records["cell"][seed]
    assert found.x.tobytes() == record.x.tobytes()
    assert repr(dataclasses.astuple(found)) == repr(dataclasses.astuple(record))


def test_a_file_cut_at_any_byte_keeps_every_whole_record(tmp_path):
    stored(tmp_path, *(TrialRecord("cell", seed) for seed in range(3)))
    (file,) = journal_files(tmp_path)
    whole = file.read_bytes()
    for size in range(len(whole)):
        file.write_bytes(whole[:size])
        assert seeds_in(tmp_path) == (list(range(whole[:size].count(b"\n") - 1)), [])


def test_a_half_written_record_is_reported_once(tmp_path):
    stored(tmp_path, TrialRecord("cell", 0), TrialRecord("cell", 1))
    (file,) = journal_files(tmp_path)
    file.write_bytes(file.read_bytes()[:-20])
    (message,) = stored(tmp_path, TrialRecord("cell", 1)).damage
    assert "half written" in message
    assert Store(tmp_path, HEADING).damage == []
    assert seeds_in(tmp_path) == ([0, 1], [])


def test_a_damaged_record_costs_only_itself(tmp_path):
    stored(tmp_path, *(TrialRecord("cell", seed) for seed in range(3)))
    (file,) = journal_files(tmp_path)
    file.write_bytes(file.read_bytes().replace(b'"seed":1', b"\0\0\0\0"))
    seeds, (damage,) = seeds_in(tmp_path)
    assert seeds == [0, 2]
    assert "damaged record" in damage


def test_a_later_run_wins_even_if_the_clock_went_back(tmp_path):
    stored(tmp_path, TrialRecord("cell", 0, message="first"))
    (file,) = journal_files(tmp_path)
    file.rename(file.with_name("8000000000000-aa.jsonl"))
    stored(tmp_path, TrialRecord("cell", 0, message="second"))
    assert Store(tmp_path, HEADING).records["cell"][0].message == "second"


@pytest.fixture
def output(tmp_path):
    assert call("run", *SMALL, *OFFLINE, "seeds=2", "output=out", cwd=tmp_path).status == 0
    return tmp_path / "out"


def test_load_gives_the_table_of_the_parquet_file(output):
    pd.testing.assert_frame_equal(
        gyrelab.load(output).trials, pd.read_parquet(output / "trials.parquet")
    )


def test_an_unfinished_study_names_its_missing_trials(output):
    (file,) = journal_files(output)
    file.write_bytes(file.read_bytes()[:-5])
    study = gyrelab.load(output)
    assert len(study.trials) == len(journalled(output)) == 7
    assert study.missing.to_numpy().tolist() == [["vs", "rastrigin", 3, 1]]


def test_a_newer_format_is_refused_not_misread(output):
    manifest = json.loads((output / "study.json").read_text())
    (output / "study.json").write_text(json.dumps(manifest | {"format": 99}))
    with pytest.raises(InputError, match="upgrade gyrelab"):
        gyrelab.load(output)


def test_a_damaged_manifest_is_named_and_loses_no_trial(output):
    (output / "study.json").write_text("{")
    arguments = "run", *SMALL, *OFFLINE, "seeds=2", "output=out"
    refused = call(*arguments, cwd=output.parent)
    assert (refused.status, "study.json is damaged" in refused.err) == (2, True)
    (output / "study.json").unlink()
    assert "0 are to run" in call(*arguments, cwd=output.parent).out


def test_keys_that_a_later_gyrelab_adds_are_passed_over(output):
    for file in (output / "study.json", *journal_files(output)):
        file.write_text(file.read_text().replace('{"', '{"later":1,"'))
    assert len(gyrelab.load(output).trials) == 8


@pytest.mark.slow
def test_a_moved_folder_keeps_its_id_and_a_copy_gets_its_own(output):
    def id_after_a_run(name):
        call("run", *SMALL, *OFFLINE, "seeds=2", f"output={name}", cwd=output.parent)
        return read_manifest(output.with_name(name)).study_id

    first = read_manifest(output).study_id
    shutil.copytree(output, output.with_name("copy"))
    assert id_after_a_run("copy") == id_after_a_run("copy") != first
    (output.rename(output.with_name("moved")) / "study.json").unlink()
    assert id_after_a_run("moved") == first

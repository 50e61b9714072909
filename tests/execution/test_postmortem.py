from gyrelab.execution import postmortem


def test_a_kill_by_the_kernel_shows_in_its_count(tmp_path, monkeypatch):
    monkeypatch.setattr(postmortem, "_KERNEL_COUNTS", counts := tmp_path / "vmstat")
    lost = postmortem.WorkerInfo(2**22 + 1, 0.0, "a mark that no process has", 7, {})
    for kills, expected in ((7, False), (8, True)):
        counts.write_text(f"drop_slab 90\noom_kill {kills}\nnuma_pte_updates 12\n")
        assert postmortem.examine_worker(lost).out_of_memory is expected

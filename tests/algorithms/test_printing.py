import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from gyrelab.algorithms.outside.printing import CapturedOutput


def test_an_optimisers_thread_can_write_to_a_stream_that_gives_no_count_as_rays_does(monkeypatch):
    written = []
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=written.append))
    with ThreadPoolExecutor(1) as pool:
        count = CapturedOutput().during(
            lambda text: pool.submit(sys.stderr.write, text).result(), "note"
        )
    assert (count, written) == (4, ["note"])

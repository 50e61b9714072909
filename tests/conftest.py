import gc
import os
from copy import deepcopy

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=8)
settings.load_profile("seeded")

# No test may reach a server or a cluster that the developer has configured.
for variable in list(os.environ):
    if variable.startswith("MLFLOW_") or variable in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS"):
        del os.environ[variable]
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

# Not UTF-8, so that a test that reads a skipped report fails, even if it looks for an absence.
NOT_RENDERED = b"\xff This test is marked rendering(False)."


def pytest_collection_finish():
    gc.freeze()  # or each full garbage collection walks all the libraries that the tests import


@pytest.fixture(autouse=True)
def _skip_rendering(request):
    """Rendering takes most of a small study's time. A test's mark overrides its file's."""
    mark = request.node.get_closest_marker("rendering")
    if mark is None or mark.args[0]:
        return
    from gyrelab.workflows import outputs
    from gyrelab.workflows.solve import outputs as solve_outputs

    patch = request.getfixturevalue("monkeypatch").setattr
    patch(outputs, "write_report", lambda _, path, *__: path.write_bytes(NOT_RENDERED))
    patch(outputs, "convergence_overview", lambda *_: NOT_RENDERED)
    patch(solve_outputs, "to_png", lambda *_: NOT_RENDERED)


@pytest.fixture(scope="session", autouse=True)
def _cache_shipped_configs():
    """Hydra is slow to compose conf/, which no test changes: do it once for each choice."""
    from gyrelab.study import compose

    uncached, composed = compose._compose_groups, {}

    def cached(*arguments):
        if (key := repr(arguments)) not in composed:
            composed[key] = uncached(*arguments)
        return deepcopy(composed[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compose, "_compose_groups", cached)
        yield

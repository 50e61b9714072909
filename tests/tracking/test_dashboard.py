"""MLflow's own dashboard, in a real browser."""

import re
import signal

import pytest
from playwright.sync_api import expect

from support.browser import chromium
from support.cli import call, finish, start
from support.mlflow_store import give_empty_store

pytestmark = pytest.mark.slow

TIMEOUT = 120_000  # ms
LABEL = "*a_b_c* <i>_d_:+1:"


@pytest.fixture(scope="module")
def dashboard(tmp_path_factory):
    """Give a page, and the two addresses that `gyrelab ui` prints after a sweep."""
    folder = tmp_path_factory.mktemp("dashboard")
    give_empty_store(folder, tmp_path_factory)
    sweep = "-m", "algorithms=[pso]", "pso.inertia=0.4,1", "pso.population=10,30"
    grid = "problems=[sphere]", "dimensions=4", "budget=900", "seeds=6", "executor=serial"
    sweep += (f"pso.label='{LABEL}'",)
    assert call("run", *sweep, *grid, cwd=folder).status == 0
    process = start("ui", cwd=folder)
    try:
        run, view = (re.search(r"http\S+", process.stdout.readline())[0] for _ in range(2))
        with chromium() as browser:
            page = browser.new_page(viewport={"width": 1500, "height": 900})
            page.set_default_timeout(TIMEOUT)
            expect.set_options(timeout=TIMEOUT)
            yield page, run, view
    finally:
        process.send_signal(signal.SIGTERM)
        finish(process, timeout=60)


def test_the_studys_page_shows_the_verdict_and_the_reports_links_work(dashboard):
    page, run, _ = dashboard
    page.goto(run)
    verdict = page.get_by_text(re.compile("leads on sphere|No clear leader"))
    expect(verdict).to_contain_text(LABEL)
    assert "\\" not in verdict.inner_text()
    page.goto(run.replace("?", "/artifacts/report.html?"))
    report = page.frame_locator("iframe.mlflow-html-iframe")
    report.get_by_role("link", name="Convergence").click()
    expect(report.get_by_role("heading", name="Convergence")).to_be_in_viewport()


def test_the_saved_view_has_the_cells_with_curves_and_parallel_coordinates(dashboard):
    page, _, view = dashboard
    page.goto(view)
    expect(page.get_by_role("columnheader").filter(has_text="median_error").first).to_be_visible()
    expect(page.get_by_role("link", name=re.compile(r"\| sphere \| d=4"))).to_have_count(4)
    page.goto(f"{view}&compareRunsMode=CHART")
    page.reload()
    curves = page.locator(".js-plotly-plot").first.locator(".scatterlayer .trace")
    expect(curves).to_have_count(2 * 4)  # MLflow draws each a second time, for its smoothing
    expect(page.locator(".parcoords .dimension")).to_have_count(3)

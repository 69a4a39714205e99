"""The rendered reports, in headless Chromium."""

import shutil
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
REPORTS = Path(__file__).parents[2] / "reports"
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not found:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=OFFLINE)


@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.parametrize("run", sorted(REPORTS.glob("*.toml")), ids=lambda path: path.stem)
def test_a_report_is_small_self_contained_and_fits_the_screen(browser, run, width):
    report, page = run.with_suffix(".html"), browser.new_page(viewport={"width": width, "height": 800})
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.goto(report.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert not errors
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(
        "document.images.length > 2 && [...document.images].every(x => x.naturalWidth && x.alt)"
    )
    assert report.stat().st_size < 5e6

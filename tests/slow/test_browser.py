"""Each kind of report in headless Chromium, with the pointer and the zoom really used."""

import re
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import spatialzoo as sz
from tests import made

pytestmark = pytest.mark.slow
REPORTS = Path(__file__).parents[2] / "reports"
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
TEXT = "</script><img src=x> $$a$$ @b &lt;"
RANGES = "Bokeh.documents[0].roots().map(plot => plot.x_range.end - plot.x_range.start)"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not found:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=OFFLINE)


@cache
def named_areas():
    frame = made.with_counts(made.areas(), "poisson").rename(columns={"z": TEXT})
    frame["name"] = [f"{TEXT} {k}" for k in range(len(frame))]
    return frame, sz.BYM2().fit(
        sz.Observations(frame, TEXT, "w", family="poisson", exposure="n"), **made.QUICK
    )


def write(kind, path):
    if kind == "areas":
        sz.write_report(named_areas()[1], path)
    elif kind == "predicted areas":
        frame, fit = named_areas()
        sz.write_report(fit, path, predictions=fit.predict(frame, exceeds=0.2), exceeds=0.2)
    else:
        fit = sz.GP().fit(sz.Observations(made.points(), "z"), **made.QUICK)
        sz.write_report(fit, path, predictions=fit.predict(grid=0.2) if kind == "predicted cells" else None)


def tooltip(page, across=(0.3, 0.7)):
    """Sweeps the pointer over the main map until it meets something."""
    frame = page.locator(".frame").first
    frame.scroll_into_view_if_needed()
    box = frame.bounding_box()
    for x, y in np.random.default_rng(0).uniform((across[0], 0.3), (across[1], 0.7), (60, 2)):
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"])
        page.wait_for_timeout(60)
        if (found := page.locator(".bk-tooltip-content:visible")).count():
            return found.first.inner_text()
    return ""


@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.parametrize(
    "kind",
    [
        *sorted(x.stem for x in REPORTS.glob("*.toml")),
        "areas",
        "surface",
        "predicted areas",
        "predicted cells",
    ],
)
def test_a_report_can_be_explored_and_asks_nothing_of_the_network(browser, kind, width, tmp_path):
    if not (report := REPORTS / f"{kind}.html").exists():
        write(kind, report := tmp_path / "report.html")
    page, requests, errors = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(report.as_uri())
    page.wait_for_function("() => window.Bokeh.documents[0]?.is_idle")
    shown, before = tooltip(page), page.evaluate(RANGES)
    assert any(map(str.isdigit, shown))
    assert shown.count(TEXT) == 2 or "areas" not in kind
    page.mouse.wheel(0, -300)
    page.wait_for_timeout(500)
    after = page.evaluate(RANGES)
    assert len(after) > 1
    assert len(set(after)) == 1
    assert after[0] < 0.9 * before[0]
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert not errors
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(x => x.naturalWidth && x.alt)")
    assert report.stat().st_size < 5e6
    picture = page.locator(".lead img")
    assert not picture.is_visible()
    page.emulate_media(media="print")
    assert (picture.is_visible(), page.locator(".lead .live").is_visible()) == (True, False)


def test_the_pointer_names_the_cluster_under_it(browser, tmp_path):
    frame = made.points(400)
    frame["z"] += 100 * (frame["x"] > frame["x"].median())
    partition = sz.cluster(sz.Observations(frame, "z"), 2)
    sz.write_report(partition, tmp_path / "clusters.html")
    page = browser.new_page()
    page.goto((tmp_path / "clusters.html").as_uri())
    page.wait_for_function("() => window.Bokeh?.documents[0]?.is_idle", timeout=10_000)
    for across, row in (((0.2, 0.35), frame["x"].argmin()), ((0.65, 0.8), frame["x"].argmax())):
        assert set(re.findall(r"Cluster (\d+)", tooltip(page, across))) == {str(partition.labels[row])}


@pytest.mark.parametrize("kind", ["comparison", "regions"])
def test_on_paper_no_table_loses_a_column(browser, kind):
    page = browser.new_page(viewport={"width": 718, "height": 1000})  # A4, less margins of a centimetre.
    page.emulate_media(media="print")
    page.goto((REPORTS / f"{kind}.html").as_uri())
    hidden = page.evaluate("[...document.querySelectorAll('.table')].map(x => x.scrollWidth - x.clientWidth)")
    assert max(hidden) == 0


def test_without_scripts_a_picture_stands_in(browser):
    page = browser.new_context(java_script_enabled=False).new_page()
    page.goto((REPORTS / "disease_map.html").as_uri())
    assert (page.locator(".lead img").is_visible(), page.locator(".lead .live").is_visible()) == (True, False)

"""The dashboard as it ships, in a real browser."""

import io
import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode

import psutil
import pytest
from PIL import Image, ImageColor
from playwright.sync_api import Error, expect

from ..audit import studies
from ..helpers import COMMAND
from .browser import CHROMIUM, browsing, click_at, serving, settle, watched

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is not on the PATH")
    expect.set_options(timeout=30_000)
    with browsing(height=1600) as page:
        yield page


@pytest.fixture
def page(browser):
    """A page that fails its test on a script error, or a request that a name or a library caused."""
    own = r"(http|ws)://127\.0\.0\.1:\d+/(?!leak)|data:|blob:|file://.*report\.html$"
    with watched(browser, own):
        yield browser


@pytest.fixture
def installed(tmp_path):
    """The wheel, built from a copy of the tree and installed in a folder of its own."""
    source, target = tmp_path / "source", tmp_path / "installed"
    for name in ("cohort_eval", "dashboard"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source], check=True)
    wheel = next(tmp_path.glob("*.whl"))
    subprocess.run(
        [*pip, "install", "--no-deps", "--no-index", "--no-compile", "--target", target, wheel], check=True
    )
    return target


def test_from_the_overview_by_clicks_to_a_cases_overlay(page, installed, tmp_path_factory):
    results = studies.built(studies.rich, tmp_path_factory)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    environment["PYTHONPATH"] = str(installed)
    command = [sys.executable, str(installed / "bin" / "cohort-eval")]
    with serving(command, results.folder, env=environment, cwd=installed.parent) as (url, server):
        listening = [c.laddr.ip for c in psutil.Process(server.pid).net_connections() if c.status == "LISTEN"]
        assert listening == ["127.0.0.1"]
        page.goto(f"{url}/?label=wm")
        settle(page, ".js-plotly-plot .point")
        expect(page.locator("h1")).to_have_text("Simulated <i>boxes</i>")
        expect(page.locator(".xtick").first).to_have_text(f"{studies.SITE} (3)")

        click_centre(page, page.locator(".js-plotly-plot .scatterlayer .point").nth(9))
        settle(page, ".viewer figure[aria-busy='false']")
        expect(page.locator("h2").first).to_have_text(f"003 (1), {studies.METHOD}")
        expect(page.locator(".viewer figure[aria-busy='false']")).to_have_count(3)
        expect(page).to_have_url(re.compile(r"/case\?(?=.*subject=003)(?=.*label=wm)"))
        expect(page).to_have_url(re.compile("method=b"))
        page.reload()
        expect(page.locator("h2").first).to_have_text(f"003 (1), {studies.METHOD}")

        page.get_by_role("link", name="Worst cases").click()
        expect(page.locator("h2").first).to_have_text(f"dice of wm, {studies.METHOD}")
        settle(page, ".exhibit img")
        with page.expect_download() as download:
            page.get_by_role("button", name="Download CSV").click()
        assert "'=1+1" in Path(download.value.path()).read_text()
        click_at(page.locator(".stDataFrame"), 40, 1)
        expect(page.locator("h2").first).to_have_text(f"002 (1), {studies.METHOD}")

        for title in ("Sites", "Methods", "Probabilities", "Raters"):
            page.get_by_role("link", name=title).click()
            expect(page.locator("h1")).to_have_text(title)
            settle(page, ".js-plotly-plot .main-svg")
            for tab in page.get_by_role("tab").all()[1:]:
                before = page.locator("h2:visible").first.inner_text()
                tab.click()
                expect(page.locator("h2:visible").first).not_to_have_text(before)
                is_table = tab.inner_text() in ("Verdict", "Profile")
                drawn = ".stDataFrame" if is_table else ".js-plotly-plot .main-svg"
                settle(page, f"{drawn}:visible")
            assert page.locator(".stException").count() == 0
    # Python compiles what it imports, so this is the wheel's code that ran.
    assert list(installed.glob("cohort_eval_dashboard/screens/__pycache__/case.*"))
    assert list(installed.glob("cohort_eval/views/cases/__pycache__/slices.*"))


def test_a_missed_lesion_opens_at_its_centroid(page, tmp_path_factory):
    with serving(COMMAND, studies.built(studies.lesions, tmp_path_factory).folder) as (url, _):
        query = urlencode({"method": studies.METHOD, "label": "spot", "region": "top"})
        page.goto(f"{url}/detection?{query}")
        settle(page, ".js-plotly-plot .point")
        click_at(page.locator(".stDataFrame").nth(1), 40, 1)
        settle(page, ".mark")
        expect(page).to_have_url(re.compile(r"/case\?(?=.*subject=s1)(?=.*region=top)(?=.*object=missed-1)"))
        page.reload()
        settle(page, ".mark")
        expect(page.locator("figcaption")).to_have_text(
            ["axial, slice 4", "coronal, slice 16", "sagittal, slice 4"]
        )
        for mark in page.locator(".mark").all():
            ring = Image.open(io.BytesIO(mark.screenshot())).convert("RGB")
            assert ring.getpixel((ring.width // 2, ring.height // 2)) == ImageColor.getrgb("#1e23ff")

        click_at(page.locator(".stDataFrame").first, 40, 2)
        expect(page.locator("figcaption").first).to_have_text("axial, slice 15")
        expect(page).to_have_url(re.compile("object=spurious-"))


def test_the_report_draws_offline(page, tmp_path_factory):
    page.goto(Path(studies.built(studies.rich, tmp_path_factory).folder, "report.html").as_uri())
    expect(page.locator(".chart.js-plotly-plot")).to_have_count(7)
    expect(page.locator(".legendtext").nth(1)).to_have_text(studies.METHOD)
    assert page.locator("a").count() == 0


def test_the_report_fits_a_phone_and_prints_its_caveats(page, tmp_path_factory):
    size = page.viewport_size
    page.set_viewport_size({"width": 390, "height": 844})
    try:
        page.goto(Path(studies.built(studies.lesions, tmp_path_factory).folder, "report.html").as_uri())
        for part in ("header .verdict", "header .js-plotly-plot", "header .slice"):
            expect(page.locator(part).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        expect(page.locator("details table")).to_be_hidden()
        page.pdf()
        expect(page.locator("details table")).to_be_visible()
    finally:
        page.set_viewport_size(size)


def click_centre(page, element):
    """Plotly takes clicks on a layer above its points."""
    hover_centre(page, element)
    page.mouse.down()
    page.mouse.up()


def hover_centre(page, element):
    """Gives the point's text. A plot that is drawn anew, as when it finds its width, forgets the pointer."""
    for _ in range(30):
        with suppress(Error):
            page.mouse.move(0, 0)
            element.hover(force=True, timeout=2000)
            return page.locator(".hovertext").text_content(timeout=2000)
    pytest.fail("The point shows no text under the pointer.")

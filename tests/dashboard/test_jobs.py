"""What a user does with the demo, from start to end. `page` fails a test whose requests leave loopback."""

import csv
import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from ..helpers import COMMAND
from .browser import click_at, here, serving, settle
from .test_browser import browser, click_centre, hover_centre, page  # noqa: F401

# ruff: noqa: F811
POINT = ".js-plotly-plot .scatterlayer .point"


@pytest.fixture(scope="module")
def url(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("jobs") / "demo"
    subprocess.run([*COMMAND, "demo", folder], check=True, capture_output=True)
    with serving(COMMAND, folder) as (url, _):
        yield url


def rows_of(table):
    """The grid is a canvas, with the visible cells' values for screen readers."""
    expect(table.locator("tbody tr").first).to_be_attached()
    return [row.locator("td").all_text_contents() for row in table.locator("tbody tr").all()]


def downloaded(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value.suggested_filename, Path(download.value.path()).read_text()


def test_why_the_poor_site_is_poor_and_back_again(page, url):
    page.goto(f"{url}/?label=wm")
    settle(page, POINT)
    page.get_by_role("link", name="Open site").click()
    expect(page.locator("h2").first).to_have_text("Site simulated-D, mixture")
    settle(page, "h2:text('Its worst scored cases')")
    traits, worst = page.locator(".stDataFrame").first, page.locator(".stDataFrame").last
    assert [row[0] for row in rows_of(traits) if row[2] == "yes"] == ["scanner", "longest voxel side"]
    profile, subject = here(page), rows_of(worst)[0][1]

    click_at(worst, 30, 1)
    expect(page.locator("h2").first).to_have_text(f"{subject}, mixture")
    settle(page, ".viewer figure[aria-busy='false']")
    case = here(page)
    page.get_by_role("link", name="Methods").click()
    settle(page, "h2:text('Ranking on dice of csf')")

    page.go_back()
    settle(page, f"h2:text('{subject}, mixture')")
    assert same_place(here(page), case)
    page.go_back()
    settle(page, "h2:text('Site simulated-D, mixture')")
    assert same_place(here(page), profile)
    page.go_back()
    settle(page, "h2:text-is('dice of wm')")
    assert here(page) == f"{url}/?label=wm"
    page.go_forward()
    settle(page, "h2:text('Site simulated-D, mixture')")


def same_place(*urls):
    return len({frozenset(re.split("[?&]", url)) for url in urls}) == 1


def test_a_table_sorts_by_number_and_then_opens_the_row_that_was_clicked(page, url):
    page.goto(f"{url}/worst?metric=hd95&label=gm")
    settle(page, ".stDataFrame canvas")
    table = page.locator(".stDataFrame")
    _, shown = downloaded(page, page.get_by_role("button", name="Download CSV"))
    _, exact = downloaded(page, page.get_by_role("button", name="Full precision"))
    shown, exact = ([row["hd95"] for row in csv.DictReader(text.splitlines())] for text in (shown, exact))
    assert float(shown[0]) == float(rows_of(table)[0][-1]) != float(exact[0])
    assert sorted(shown) != sorted(shown, key=float)

    click_at(table, table.bounding_box()["width"] - 100, 0)
    expect(table.locator("tbody tr").first.locator("td").last).to_have_text(f"{min(map(float, shown)):g}")
    rows = rows_of(table)
    assert [float(row[-1]) for row in rows] == sorted(map(float, shown))[: len(rows)]
    page.wait_for_timeout(500)  # for a click on the header that would wrongly open a case
    expect(page.locator("h1")).to_have_text("Worst cases")
    click_at(table, 30, 2)
    expect(page.locator("h2").first).to_have_text(f"{rows[1][1]}, kmeans")


def test_a_point_names_and_opens_its_own_label_and_the_figure_downloads_titled(page, url):
    page.goto(f"{url}/methods?tab=Two+measures")
    settle(page, POINT)
    page.locator(".js-plotly-plot").hover()
    name, svg = downloaded(page, page.locator(".modebar-btn[data-title^=Download]"))
    texts = set(ElementTree.fromstring(svg).itertext())
    assert re.fullmatch(r"hd95-mm-against-dice-each-label-.*mixture.*\.svg", name)
    assert {"mixture", "a method's mean"} <= texts and "hd95 (mm) against dice, each label; " in svg

    highest = min(page.locator(POINT).all(), key=lambda point: point.bounding_box()["y"])
    hover = hover_centre(page, highest)
    subject, label = re.fullmatch(r"(sim-\w\d+)\w+, (\w+): dice [\d.]+, hd95 \(mm\) [\d.]+", hover).groups()
    assert label != "csf"  # the filter's
    click_centre(page, highest)
    expect(page).to_have_url(re.compile(rf"/case\?(?=.*subject={subject})(?=.*label={label})"))

"""Links in a real browser: each shows what it names, also after Back and after a reload."""

import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from cohort_eval import evaluate
from cohort_eval.views.cases.slices import EXTRA, LOST

from ..audit import studies
from ..helpers import COMMAND, box, save, write_cohort
from .browser import asked, click_at, pick, serving, settle
from .test_browser import browser, click_centre, page  # noqa: F401
from .test_jobs import POINT, rows_of
from .test_viewer import DRAWN, drawn, has

# ruff: noqa: F811


def menu(page, title):
    page.locator(".menu").get_by_role("link", name=title, exact=True).click()
    expect(page.locator("h1")).to_have_text(title)


def test_back_returns_to_the_tab_and_the_choices(page, tmp_path):
    manifest, options = write_cohort(tmp_path), {"metrics": ["dice", "hd95"], "workers": 1}
    evaluate(manifest, out=tmp_path / "old", **options)
    (tmp_path / "b/001.nii.gz").write_bytes((tmp_path / "b/002.nii.gz").read_bytes())
    evaluate(manifest, out=tmp_path / "new", **options)
    with serving(COMMAND, tmp_path / "new", "--against", tmp_path / "old") as (url, _):
        page.goto(f"{url}/methods")
        page.get_by_role("tab", name="Pairs").click()
        settle(page, "h2:has-text('Paired differences')")
        menu(page, "Sites")
        page.go_back()
        settle(page, "h2:has-text('Paired differences')")
        expect(page.get_by_role("tab", selected=True)).to_have_text("Pairs")

        menu(page, "Changes")
        settle(page, "h2:has-text('Change in dice by label, b')")  # the method that changed
        pick(page, "Judged metric", "hd95")
        settle(page, "h2:has-text('Change in hd95')")
        page.get_by_role("tab", name="Settings and inputs").click()
        settle(page, "h2:text('Inputs')")
        page.get_by_role("tab", name="Regressions").click()
        settle(page, "h2:has-text('got worse in hd95')")
        for _ in range(2):
            page.go_back()
        settle(page, "h2:has-text('Change in hd95')")
        assert asked(page)["judged"] == "hd95"
        page.go_back()
        settle(page, "h2:has-text('Change in dice')")
        assert "judged" not in asked(page)


def test_a_link_keeps_its_object(page, tmp_path_factory):
    with serving(COMMAND, studies.built(studies.lesions, tmp_path_factory).folder) as (url, _):
        page.goto(f"{url}/case?subject=s0&method=a&label=spot&object=missed-2")
        for leave in (lambda: pick(page, "Subject", "s3"), lambda: menu(page, "Detection")):
            settle(page, "text=centroid of missed object 2")
            leave()
            expect(page.locator("text=centroid of")).to_have_count(0)
            assert "object" not in asked(page)
            page.go_back()
        settle(page, "text=centroid of missed object 2")
        menu(page, "Review")
        settle(page, "text=centroid of missed object 2")
        assert asked(page)["object"] == "missed-2"


def test_the_worst_merge_opens_at_its_segment(page, tmp_path):
    """Two small segments are merged, far from a large one that is split."""
    shape = (90, 100, 30)
    joined = box(shape, (70, 80), (80, 86), (20, 26), value=5) + box(
        shape, (70, 80), (86, 90), (20, 26), value=9
    )
    large = box(shape, (2, 30), (2, 30), (2, 12))
    truth, guess = joined + 3 * large, 700 * (joined > 0) + large * (1 + (np.indices(shape)[0] > 10))
    files = {
        "reference": save(tmp_path / "y.nii", truth),
        "prediction": save(tmp_path / "x.nii", guess.astype(np.uint16)),
    }
    pd.DataFrame([{"subject": "s", **files}]).to_csv(tmp_path / "cohort.csv", index=False)
    with serving(COMMAND, evaluate(tmp_path / "cohort.csv", out=tmp_path / "out", instances=True).folder) as (
        url,
        _,
    ):
        page.goto(f"{url}/instances")
        settle(page, ".stDataFrame canvas")
        rows = rows_of(page.locator(".stDataFrame"))
        assert [(row[2], row[-1]) for row in rows] == [
            ("split", "cut into 2 (68%), 1 (32%)"),
            ("merge", "joins 5 (60%), 9 (40%)"),
        ]
        click_at(page.locator(".stDataFrame"), 30, 2)
        settle(page, "text=Segment 700 of the prediction has 600 voxels")
        settle(page, DRAWN)
        expect(page.locator(".readout")).to_contain_text("reference: 9 · prediction: 700")
        expect(page.locator(".mark:visible")).to_have_count(3)
        assert has(drawn(page), EXTRA).mean() == pytest.approx(10 * 4 / 64**2, rel=0.35)

        pick(page, "Of the", "reference")
        settle(page, "text=The reference has no segment 700")
        page.get_by_role("textbox", name="Find segment").fill("3")
        page.keyboard.press("Enter")
        expect(page.locator(".readout")).to_contain_text("reference: 3 · prediction: 1")
        assert has(drawn(page), LOST).any() and not has(drawn(page), EXTRA).any()


def test_a_raters_point_and_finding_show_that_raters_outline(page, tmp_path):
    """The odd rater draws too little. Both methods draw too much, one with other values for the label."""
    shape = (24, 24, 24)
    files = {
        name: save(tmp_path / f"{name}.nii", box(shape, (4, stop)))
        for name, stop in (("usual", 16), ("odd", 9), ("wide", 20))
    }
    save(tmp_path / "seven.nii", box(shape, (4, 20), value=7))
    scan = {"subject": "s", "rater_x": files["usual"], "rater_y": files["usual"], "rater_odd": files["odd"]}
    rows = [
        scan | {"method": "a", "prediction": "seven.nii"},
        scan | {"method": "b", "prediction": files["wide"]},
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "cohort.csv", index=False)
    settings = {"labels": {"cube": 1}, "methods": {"a": {"labels": {"cube": 7}}}, "metrics": ["dice"]}
    results = evaluate(tmp_path / "cohort.csv", out=tmp_path / "out", **settings)

    def shows_the_odd_rater():
        expect(page.locator("h2").first).to_have_text("s, rater odd")
        settle(page, DRAWN)
        page.get_by_label("Crosshairs").uncheck()
        assert has(drawn(page), LOST).any() and not has(drawn(page), EXTRA).any()
        assert page.locator(".marks").count() == 0

    with serving(COMMAND, results.folder) as (url, _):
        page.goto(f"{url}/?method=b")
        page.locator(".finding", has_text="The rater odd").get_by_role("link").click()
        shows_the_odd_rater()
        assert asked(page)["method"] == "b"

        page.goto(f"{url}/raters")
        settle(page, "text=The rater odd differs most")
        settle(page, POINT)
        click_centre(page, max(page.locator(POINT).all(), key=lambda point: point.bounding_box()["y"]))
        shows_the_odd_rater()
        page.get_by_role("slider", name="axial slice").fill("6")
        pixels = drawn(page)
        assert has(pixels, LOST).mean() == pytest.approx((12**2 - 5**2) / 24**2, rel=0.05)


def test_the_error_maps_number_their_slices_as_the_viewer_and_the_files_do(page, tmp_path):
    shape, affine = (20, 16, 12), np.array([[0, 0, -2, 9], [-1, 0, 0, 7], [0, -1, 0, 5], [0, 0, 0, 1.0]])
    truth = box(shape, (6, 12), (6, 10), (5, 9))
    for name, array in {"y": truth, "x": truth + box(shape, (3, 4), (2, 3), (1, 2))}.items():
        nib.Nifti1Image(array, affine).to_filename(tmp_path / f"{name}.nii")
    rows = [{"subject": subject, "reference": "y.nii", "prediction": "x.nii"} for subject in "st"]
    pd.DataFrame(rows).to_csv(tmp_path / "cohort.csv", index=False)
    with serving(
        COMMAND, evaluate(tmp_path / "cohort.csv", out=tmp_path / "out", metrics=["dice"]).folder
    ) as (url, _):
        for path in ("case", "errormaps"):
            page.goto(f"{url}/{path}")
            slices = ["axial, slice 2", "coronal, slice 3", "sagittal, slice 1"]
            expect(page.locator("figcaption")).to_have_text([re.compile(rf"{own}\b") for own in slices])

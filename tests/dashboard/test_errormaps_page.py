"""The Error maps page."""

import base64
import io
import re

import nibabel as nib
import numpy as np
import pytest
from PIL import Image

from ..audit.cohorts import results_of, values_of
from ..engine.test_errormaps import SHAPE, nifti, score
from ..helpers import box, write_results
from .test_pages import box_of, checked, start, text, visit  # noqa: F401

# ruff: noqa: F811
TRUTH = box(SHAPE, (0, 3))


def test_the_maps_of_many_cases_wait_for_a_click(start, tmp_path):
    write_results(results_of(values_of(dice=np.linspace(0.5, 0.9, 201)), tmp_path))
    app = visit(start(tmp_path), "Error maps")
    assert "opens all 201 cases" in text(app) and "There are no maps" not in text(app)
    assert "There are no maps" in text(checked(app.button[0].click().run()))  # these results have no volumes


@pytest.mark.parametrize("turn", [((2, -1), (0, 1), (1, -1)), ((0, -1), (1, -1), (2, 1))])
def test_each_error_shows_where_it_is_under_the_files_slice_number(start, tmp_path, monkeypatch, turn):
    """One voxel too many at the right, anterior and superior corner, and one too few at the opposite one."""
    monkeypatch.chdir(tmp_path)
    extra, lost = box(SHAPE, (10, 11), (8, 9), (6, 7)), box(SHAPE, (0, 1))
    score([(TRUTH, TRUTH + extra - lost), *[(TRUTH, TRUTH)] * 3], [nifti(turn=turn)] * 4)
    app = visit(start(tmp_path / "out"), "Error maps")
    captions = re.findall(r"<figcaption>(\w+), slice (\d+) \((.*?)\)<", text(app))
    assert [(plane, place) for plane, _, place in captions[:3]] == [
        *(("axial", "z = 27 mm"), ("coronal", "y = 20 mm"), ("sagittal", "x = 5 mm"))
    ]
    stored = [np.argwhere(nib.apply_orientation(error, np.array(turn)))[0] for error in (extra, lost)]
    expected = [voxel[turn[axis][0]] for voxel in stored for axis in (2, 1, 0)]
    assert [int(number) for _, number, _ in captions] == [slider.value for slider in app.slider] == expected
    pictures = [Image.open(io.BytesIO(base64.b64decode(p))) for p in re.findall('base64,(.*?)"', text(app))]
    coloured = [np.argwhere(np.ptp(np.asarray(picture), axis=2)).tolist() for picture in pictures]
    assert coloured == [[[0, 10]], [[0, 10]], [[0, 8]], [[8, 0]], [[6, 0]], [[6, 0]]]
    assert ">25%<" in text(app) and ">50%<" in text(box_of(app, "Site").select("north").run())


def test_maps_of_a_few_of_the_cases_say_so(start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pair, apart = (TRUTH, box(SHAPE, (0, 4))), [nifti(np.diag([1 + i / 7, 1, 1, 1])) for i in range(4)]
    score([pair] * 6, [nifti(), nifti(), *apart])
    said = text(visit(start(tmp_path / "out"), "Error maps"))
    assert "only 2 of 6 cases, which may not be typical: 4 on other grids" in said
    assert 'False negatives</h3><p class="aside">No case has any' in said
    score([pair] * 6, [nifti()] * 6)
    assert 'caution">' not in text(visit(start(tmp_path / "out"), "Error maps"))
    score([pair] * 2, [nifti(), nifti(np.eye(4))])
    assert "no two scans share a grid" in text(visit(start(tmp_path / "out"), "Error maps"))

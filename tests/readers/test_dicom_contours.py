"""Simulated contours, against shapely and plastimatch."""

import subprocess
import sys
from functools import reduce
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import shapely

from cohort_eval import compare
from cohort_eval.errors import InputError
from cohort_eval.kernels import polygons

from .. import helpers
from ..helpers import row
from .dicom_writers import AXIAL, POSES, blank, outlined, rectangle, rtstruct, save, save_series, seg
from .reading import opened, refusal
from .test_dicom_files import counts, masks, on

SHAPE = 40, 30, 5


def circle(x, y, radius, points=37):
    angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
    return [*zip(x + radius * np.cos(angles), y + radius * np.sin(angles), strict=True)]


OUTER, INNER = circle(20.3, 14.6, 12.2), circle(20.3, 14.6, 7.1)
SHAPES = {
    "blob": [(1, circle(9.2, 8.7, 6.3)), (2, [(2.2, 3.1), (35.7, 6.4), (12.1, 11.3), (30.6, 27.2)])],
    "hole": [(2, OUTER), (2, INNER)],
    "keyhole": [(3, [*OUTER, OUTER[0], INNER[0], *INNER[::-1]])],
    "island in a hole": [(0, circle(20.3, 14.6, 3.2)), (0, OUTER), (0, INNER[::-1]), (1, OUTER)],
}


def by_shapely(contours, shape=SHAPE):
    x, y = np.indices(shape[:2])
    mask = np.zeros(shape, bool)
    for k in {k for k, _ in contours}:
        rings = [shapely.LinearRing(vertices) for own, vertices in contours if own == k]
        inside = reduce(np.logical_xor, (shapely.contains_xy(shapely.Polygon(ring), x, y) for ring in rings))
        mask[..., k] = inside | np.any([shapely.intersects_xy(ring, x, y) for ring in rings], axis=0)
    return mask


def drawn(folder, structures, affine=AXIAL, shape=SHAPE):
    """An RTSTRUCT, and its series in a folder that is not beside it."""
    images = blank(shape, affine)
    return save(rtstruct(images, affine, structures), folder / "rt/a.dcm"), save_series(images, folder / "ct")


@pytest.mark.parametrize("pose", POSES)
def test_against_shapely(pose, tmp_path):
    source = on(*drawn(tmp_path, SHAPES, POSES[pose]))
    np.testing.assert_allclose(source.grid.shown().affine, POSES[pose], atol=1e-5)
    np.testing.assert_equal(masks(source), {name: by_shapely(own) for name, own in SHAPES.items()})
    assert source.notes == ()


@pytest.mark.parametrize("pose", ["axial", "feet first", "prone"])
def test_against_plastimatch(pose, tmp_path):
    path, series = drawn(tmp_path, SHAPES, POSES[pose])
    scan = helpers.save(tmp_path / "scan.nii", np.zeros(SHAPE, np.int16), affine=POSES[pose])
    options = "--input", path, "--fixed", scan, "--output-prefix", tmp_path / "out", "--prefix-format", "nii"
    program = Path(sys.executable).with_name("plastimatch")
    subprocess.run([program, "convert", "--xor-contours", *options], check=True, capture_output=True)
    theirs = {
        file.stem.replace("_", " "): nib.load(file).get_fdata() > 0 for file in (tmp_path / "out").iterdir()
    }
    np.testing.assert_equal(masks(on(path, series)), theirs)


@pytest.mark.parametrize("seed", range(40))
def test_paths_through_centres_and_beyond_the_box(seed):
    """Vertices on whole and half pixels make every kind of tie, and the paths cross themselves."""
    rng = np.random.default_rng(seed)
    contours = [(rng.integers(2), rng.integers(-6, 30, (rng.integers(3, 8), 2)) / 2) for _ in range(3)]
    points = np.concatenate([np.column_stack([np.full(len(own), k), own[:, ::-1]]) for k, own in contours])
    sizes, box = np.array([len(own) for _, own in contours]), (slice(0, 2), slice(0, 11), slice(0, 12))
    slabs = polygons.Filling.of(points, sizes, box, 10**6).slabs(1)
    np.testing.assert_array_equal(
        np.concatenate([mask for _, mask in slabs]).T, by_shapely(contours, (12, 11, 2))
    )


def test_contours_traced_through_centres_keep_their_rim(tmp_path):
    traced = rectangle(3.01, 2.015, 9.99, 7.985)
    assert counts(
        on(*drawn(tmp_path, {"traced": [(0, traced)], "drawn": [(0, [*traced, (3.01, 4.5)])]}))
    ) == {
        "traced": 8 * 7,
        "drawn": 6 * 5,
    }


@pytest.mark.parametrize(
    "second",
    [rectangle(5.5, 5.5, 15.5, 15.5), rectangle(10.5, 7.5, 20.5, 9.5), rectangle(8.5, 2.5, 10.5, 20.5)],
)
def test_contours_that_cancel_draw_a_note(second, tmp_path):
    contours = [(1, rectangle(5.5, 5.5, 15.5, 15.5)), (1, second)]
    source = on(*drawn(tmp_path, {"twice": contours, **SHAPES}))
    np.testing.assert_array_equal(masks(source)["twice"], by_shapely(contours))
    assert source.notes == (
        "Contours of 'twice' cross or repeat each other, and what lies within two counts as outside.",
    )


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_on_the_other_side_in_any_order_of_axes(order, tmp_path):
    path, _ = drawn(tmp_path, SHAPES, POSES["oblique"])
    image = nib.Nifti1Image(by_shapely(SHAPES["blob"]).astype(np.uint8), POSES["oblique"])
    image.as_reoriented(np.column_stack([order, [1, -1, -1]])).to_filename(other := tmp_path / "other.nii")
    for pair in ((f"{path}::blob", other), (other, f"{path}::blob")):
        assert row(compare(*pair, metrics="dice", labels={"blob": 1}), "blob").dice == 1


@pytest.mark.parametrize("form", ["seg", "nifti"])
def test_a_cropped_side_cuts_nothing_off(form, tmp_path):
    whole = helpers.box(SHAPE, (5, 25), (5, 25), (0, 5))
    images = blank(SHAPE, AXIAL)
    path = save(rtstruct(images, AXIAL, {"organ": outlined(whole)}), tmp_path / "rt.dcm")
    if form == "seg":
        other = save(seg(images, {"organ": whole * (np.arange(5) // 2 == 1)}), tmp_path / "seg.dcm")
    else:
        nib.Nifti1Image(whole, AXIAL).slicer[5:, :, 2:4].to_filename(other := tmp_path / "part.nii")
    assert row(compare(path, other, metrics="sensitivity"), "organ").sensitivity == 2 / 5


def test_grids_that_do_not_suit(tmp_path):
    path, _ = drawn(tmp_path, {"organ": [(k, OUTER) for k in range(4)]})
    shifted = np.eye(4) + np.eye(4, k=1) * [0, 0, 0, 0.5]
    for affine, cause in [
        (AXIAL @ shifted, "lie off the slices"),
        (AXIAL @ np.diag([1, 1, 2, 1]), "lie off the slices"),
        (AXIAL @ np.diag([1, 1, 0.5, 1]), "no two neighbouring slices"),
        (AXIAL @ (np.eye(4) + np.eye(4, k=3) * 500), "all lie outside"),
        (POSES["oblique"], "lie off the slices"),
    ]:
        with pytest.raises(InputError, match=cause):
            compare(path, helpers.save(tmp_path / "other.nii", np.ones((40, 30, 8), np.uint8), affine=affine))
    with pytest.raises(InputError, match="no grid to fill them on"):
        compare(path, np.ones(SHAPE, np.uint8))


def test_what_is_noted_on_a_series(tmp_path):
    structures = {
        "sparse": [(k, INNER) for k in (0, 2, 4)],
        "couch": [(0, rectangle(-9.5, 26.5, 60.5, 35.5))],
        "isocentre": [(0, [(3, 3)])],
        "unused": [],
    }
    source = on(*drawn(tmp_path, structures))
    assert counts(source) == {"sparse": by_shapely(structures["sparse"]).sum(), "couch": 40 * 3, "unused": 0}
    for name, cause in [
        ("sparse", "no two neighbouring"),
        ("couch", "field of view"),
        ("unused", "empty mask"),
    ]:
        assert any(name in note and cause in note for note in source.notes)


def test_selectors_number_structures_in_their_order(tmp_path):
    path, series = drawn(tmp_path, SHAPES | {"Rückenmark, oben": [(0, INNER)]})
    source = on(f"{path}::KEYHOLE,liver,blob", series)
    assert (source.label_names, source.lacking) == ({1: "keyhole", 2: "liver", 3: "blob"}, (2,))
    np.testing.assert_array_equal(masks(source)["blob"], by_shapely(SHAPES["blob"]))
    assert on(f"{path}::Rückenmark, oben", series).label_names == {1: "Rückenmark, oben"}
    with pytest.raises(InputError, match="has no segment 'liver'"):
        compare(f"{path}::liver", path, image=series)


def test_the_series_beside_it_is_found_among_others(tmp_path):
    images = blank(SHAPE, AXIAL)
    path = save(rtstruct(images, AXIAL, SHAPES), tmp_path / "RS1")
    save_series(blank(SHAPE, POSES["prone"]), tmp_path)
    assert "no grid" in refusal(path)
    save_series(images, tmp_path / "CT")
    np.testing.assert_array_equal(masks(opened(path))["hole"], by_shapely(SHAPES["hole"]))
    alone = save(rtstruct(images, AXIAL, SHAPES), tmp_path / "elsewhere/RS2")
    assert row(compare(alone, path, metrics="dice"), "hole").dice == 1


def test_an_image_that_is_no_grid_gives_its_cause(tmp_path):
    path, series = drawn(tmp_path, SHAPES)
    Path(opened(series).files[2]).unlink()
    with pytest.raises(InputError, match="1 of its 5 slices are missing"):
        compare(path, path, image=series)

"""Simulated masks as ITK and converters save them, beside the same mask in another format."""

import numpy as np
import pytest
import SimpleITK as sitk
import tifffile

from cohort_eval import InputError, compare

from ..helpers import box, row
from .reading import message
from .test_colours import picture
from .test_stated_place import STEPS, ome

SQUARE, MOVED = box((16, 16), (2, 7), (3, 12)), box((16, 16), (2, 7), (5, 14))
CUBE = box((12, 12, 12), (1, 4), (2, 7), (3, 11))


def itk(path, mask, spacing=None, origin=None):
    image = sitk.GetImageFromArray(mask.astype(np.uint8))
    image.SetSpacing(spacing or image.GetSpacing())
    image.SetOrigin(origin or image.GetOrigin())
    sitk.WriteImage(image, path)
    return path


@pytest.mark.parametrize(
    ("written", "given", "distance"),
    [((0.5, 0.7), None, 1), (None, None, 2), (None, 0.2, 0.4), ((0.5, 0.7), 0.2, 0.4)],
)
def test_itk_writes_millimetres_into_a_png(written, given, distance, tmp_path):
    pair = itk(tmp_path / "a.png", SQUARE, written), itk(tmp_path / "b.png", MOVED, written)
    assert row(compare(*pair, metrics="hausdorff", spacing=given))["hausdorff"] == pytest.approx(distance)


@pytest.mark.parametrize(
    ("suffix", "mask"), [("png", SQUARE), ("tif", CUBE), ("tif", CUBE[:6]), ("h5", CUBE)]
)
@pytest.mark.parametrize("pair_by", ["place", "index"])
def test_one_image_that_itk_saved_twice(suffix, mask, pair_by, tmp_path):
    pair = itk(tmp_path / "a.nii", mask), itk(tmp_path / f"a.{suffix}", mask)
    for sides in (pair, pair[::-1]):
        assert row(compare(*sides, metrics="dice", pair_by=pair_by))["dice"] == 1


@pytest.mark.parametrize("mask", [CUBE, CUBE[:6]])
@pytest.mark.parametrize("step", [1, -1])
def test_a_translation_beside_nifti(mask, step, tmp_path):
    start, spacing = np.array([2, 5, 9]), STEPS[::-1].tolist()
    placed = itk(tmp_path / "a.nii", mask, spacing, (start * STEPS)[::-1].tolist())
    unplaced = itk(tmp_path / "b.nii", mask, spacing)
    same, shifted = ome(tmp_path / "c", mask, start), ome(tmp_path / "d", mask, np.array([2, 5, 12]))
    results = compare(*(placed, same)[::step], extent="union")
    assert row(results)["dice"] == 1 and "states an origin" not in message(results)
    assert row(compare(*(unplaced, same)[::step]))["dice"] == 1
    for pair, extent in (((placed, shifted), None), ((unplaced, same), "union")):
        with pytest.raises(InputError, match=r"different origins.*pair_by: index"):
            compare(*pair[::step], extent=extent)
        assert row(compare(*pair[::step], extent=extent, pair_by="index"))["dice"] == 1


def test_geotiffs_must_lie_in_one_place(tmp_path):
    def geotiff(name, east):
        tags = [(33550, "d", 3, (10, 10, 0)), (33922, "d", 6, (0, 0, 0, east, 4e6, 0))]
        tifffile.imwrite(tmp_path / name, SQUARE, extratags=tags)
        return tmp_path / name

    reference = geotiff("a.tif", 500_000)
    for same in (geotiff("b.tif", 500_000), picture(tmp_path / "b.png", SQUARE)):
        assert row(compare(reference, same))["dice"] == 1
    with pytest.raises(InputError, match=r"ModelTiepointTag.*500050.*500000"):
        compare(reference, geotiff("c.tif", 500_050))


def test_cells_painted_in_one_colour(tmp_path):
    cells = box((16, 16), (1, 5), (1, 5)) + 2 * box((16, 16), (8, 12), (8, 12))
    red = picture(tmp_path / "a.png", (cells > 0)[..., None] * np.uint8([255, 0, 0]))
    options = {"instances": True, "metrics": "object_f1"}
    with pytest.raises(InputError, match=r"#ff0000, in 2 separate pieces.*binary_masks: components"):
        compare(cells, red, **options)
    assert row(compare(cells, red, binary_masks="components", **options), "all")["object_f1"] == 1

"""Folders with a file per slice. All volumes are simulated."""

import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image

from cohort_eval import compare, evaluate
from cohort_eval.errors import InputError

from ..helpers import blobs, invoke, row, save
from .reading import agree, message, opened, refusal, voxels
from .writers import ome_zarr, precomputed, slices

XYZ = blobs(np.random.default_rng(0), (9, 14, 12))
SQUARE = blobs(np.random.default_rng(1), (10, 10, 12))


@pytest.mark.parametrize("name", ["z{}.png", "case7_{:03}_v2.tif"])
def test_numbers_give_the_order(name, tmp_path):
    folder = slices(tmp_path / "s", XYZ.T, name=name)
    (folder / "notes.txt").write_text("not a slice")
    np.testing.assert_array_equal(voxels(folder), XYZ.T)
    assert "12 numbered files" in opened(folder).notes[0] and "subject" in opened(folder).notes[0]


def test_slices_of_several_types_and_memory_orders(tmp_path):
    planes = [XYZ[0], np.asfortranarray(XYZ[1]), XYZ[2] * np.uint16(300)]
    for number, plane in enumerate(planes):
        np.save(tmp_path / f"{number}.npy", plane)
    np.testing.assert_array_equal(voxels(tmp_path), planes)


def test_what_is_no_stack(tmp_path):
    folder = slices(tmp_path / "s", XYZ.T)
    (folder / "z5.png").rename(folder / "z04.png")
    assert "have the same number" in refusal(folder)
    (folder / "z04.png").unlink()
    assert "gap between 'z4' and 'z6'" in refusal(folder)
    Image.fromarray(XYZ[0]).save(folder / "z5.png")
    assert "differ in size" in refusal(folder) and "z5.png" in refusal(folder)
    two = slices(tmp_path / "two", XYZ[:2], name="case1_{}.png")
    Image.fromarray(XYZ[0]).save(two / "case2_2.png")
    assert "several numbers change" in refusal(two)


def test_a_pattern_reads_numbered_files_as_structures(tmp_path):
    folder = slices(tmp_path / "s", XYZ[:2] > 0, name="{}1.png")
    assert opened(folder / "{label}.png").label_names == {1: "01", 2: "11"}


@pytest.mark.parametrize("order", [(2, 0, 1), (2, 1, 0), (0, 1, 2), (1, 2, 0)])
def test_the_shape_tells_how_slices_lie_in_a_nifti(order, tmp_path):
    nifti, folder = save(tmp_path / "a.nii", XYZ, (1, 2, 5)), slices(tmp_path / "s", XYZ.transpose(order))
    taken = ", ".join(["slice", "row", "column"][order.index(axis)] for axis in range(3))
    for pair in [(nifti, folder), (folder, nifti)]:
        results = compare(*pair)
        assert agree(results) and taken in message(results)
        assert row(results)["reference_volume"] == 10 * np.count_nonzero(XYZ == 1)


def test_square_slices_must_say_how_they_lie(tmp_path):
    nifti = save(tmp_path / "a.nii", SQUARE)
    (tmp_path / "itk").mkdir()
    sitk.WriteImage(sitk.ReadImage(nifti), [str(tmp_path / f"itk/{k}.png") for k in range(12)])
    slices(tmp_path / "xy", [SQUARE[:, :, k] for k in range(12)])
    slices(tmp_path / "xz", [SQUARE[:, k] for k in range(10)])
    for folder, axes in [("itk", "yx"), ("xy", "xy"), ("xz", "xz")]:
        with pytest.raises(InputError, match="fit in several ways"):
            compare(nifti, tmp_path / folder)
        stated = f"{tmp_path / folder}::axes={axes}"
        assert agree(compare(nifti, stated)) and agree(compare(stated, nifti))
        assert agree(compare(SQUARE, stated)) or folder == "xz"
    assert "rows counted along y" in message(compare(f"{tmp_path}/xy::axes=xy", tmp_path / "itk"))
    assert "not understood" in refusal(f"{tmp_path}/xy::axes=xx")


def test_a_cube_of_slices_beside_other_stacks(tmp_path):
    cube = SQUARE[..., :10]
    folder = slices(tmp_path / "s", cube)
    tifffile.imwrite(tmp_path / "a.tif", cube)
    ome_zarr(tmp_path / "a.ome.zarr", cube.T, np.eye(4), names="xyz")
    precomputed(tmp_path / "p", cube.T, np.eye(4))
    for other in (cube, np.asfortranarray(cube), *(tmp_path / n for n in ("s", "a.tif", "a.ome.zarr", "p"))):
        assert agree(compare(folder, other)) and agree(compare(other, folder))


def test_palettes_that_differ_between_slices(tmp_path):
    plane = np.zeros((8, 9), np.uint8)
    plane[2:5, 2:5] = 1
    for number, colour in enumerate(["ff0000", "00ff00"]):
        picture = Image.fromarray(plane)
        picture.putpalette(bytes.fromhex("000000" + colour))
        picture.save(tmp_path / f"{number}.png")
    assert "palettes" in refusal(tmp_path) and "::background=black" in refusal(tmp_path)
    source = opened(f"{tmp_path}::background=black")
    assert [source.label_names[value] for value in voxels(source)[:, 3, 3]] == ["#ff0000", "#00ff00"]
    picture.save(tmp_path / "0.png")
    np.testing.assert_array_equal(voxels(tmp_path), [plane, plane])


def test_a_folder_of_slices_per_subject(tmp_path):
    study = {"folders": {"reference": str(tmp_path / "r"), "predictions": str(tmp_path / "p")}}
    for subject in ("a1", "a2"):
        save(tmp_path / f"r/{subject}.nii", XYZ)
        slices(tmp_path / "p" / subject, XYZ.T)
    for _ in range(2):
        results = evaluate(study, tmp_path / "out", metrics="dice")
        assert agree(results) and list(results.cases["status"]) == ["ok", "ok"]
    (tmp_path / "p/a2/z3.png").unlink()
    assert list(evaluate(study, tmp_path / "out", metrics="dice").cases["status"]) == ["ok", "failed"]
    assert invoke("convert", tmp_path / "p/a1", tmp_path / "a.zarr").exit_code == 0
    assert agree(compare(tmp_path / "r/a1.nii", tmp_path / "a.zarr"))

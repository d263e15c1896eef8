"""What pictures state of their place and their channels. All are simulated."""

import struct
import zlib

import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image, ImageOps, PngImagePlugin

from cohort_eval import compare
from cohort_eval.errors import InputError

from ..helpers import box, row, save
from .reading import agree, edit, message, opened, refusal, simulated, voxels
from .test_colours import COLOURS, FOUND, TRUE, dice, picture
from .writers import ome_zarr

PLANE = simulated((11, 7), np.uint8)
STACK = simulated((6, 11, 7), np.uint8)
SQUARE, MOVED = box((12, 16), (2, 7), (3, 8)), box((12, 16), (2, 7), (5, 10))
CELLS = box((30, 32), (2, 10), (2, 10)) + 2 * box((30, 32), (15, 25), (15, 25))
NUCLEI = box((30, 32), (4, 6), (4, 6)) + 2 * box((30, 32), (18, 20), (18, 20))


def exif(orientation):
    tags = Image.Exif()
    tags[274] = orientation
    return tags


def shown_by_pillow(pixels, orientation):
    image = Image.fromarray(pixels)
    image.info["exif"] = exif(orientation).tobytes()
    return np.asarray(ImageOps.exif_transpose(image))


def with_chunk(path, kind, content):
    """Behind the pixels."""
    chunk = struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))
    path.write_bytes(path.read_bytes()[:-12] + chunk + path.read_bytes()[-12:])
    return path


@pytest.mark.parametrize("orientation", range(9))
def test_orientation_is_applied_as_pillow_shows_it(orientation, tmp_path):
    expected, tag = shown_by_pillow(PLANE, orientation), [(274, "H", 1, orientation, False)]
    Image.fromarray(PLANE).save(tmp_path / "early.png", exif=exif(orientation))
    with_chunk(picture(tmp_path / "late.png", PLANE), b"eXIf", exif(orientation).tobytes()[6:])
    (text := PngImagePlugin.PngInfo()).add_itxt("XML:com.adobe.xmp", f'<a tiff:Orientation="{orientation}"/>')
    Image.fromarray(PLANE).save(tmp_path / "xmp.png", pnginfo=text)
    tifffile.imwrite(tmp_path / "a.tif", PLANE, extratags=tag)
    for name in ("early.png", "late.png", "xmp.png", "a.tif"):
        np.testing.assert_array_equal(voxels(tmp_path / name)[..., 0], expected)

    tifffile.imwrite(tmp_path / "stack.tif", STACK, extratags=tag, compression="zlib")
    np.testing.assert_array_equal(
        voxels(tmp_path / "stack.tif"), [shown_by_pillow(p, orientation) for p in STACK]
    )
    tifffile.imwrite(tmp_path / "rgb.tif", COLOURS[TRUE], extratags=tag)
    Image.fromarray(COLOURS[TRUE]).save(tmp_path / "rgb.png", exif=exif(orientation))
    upright = voxels(picture(tmp_path / "upright.png", shown_by_pillow(COLOURS[TRUE], orientation)))
    for name in ("rgb.tif", "rgb.png"):
        np.testing.assert_array_equal(voxels(tmp_path / name), upright)


def test_orientation_moves_the_pixel_size_or_is_refused(tmp_path):
    path, options = tmp_path / "a.tif", {"imagej": True, "resolution": (4, 2), "metadata": {"unit": "mm"}}
    tifffile.imwrite(path, PLANE, extratags=[(274, "H", 1, 6, False)], **options)
    assert opened(path).grid.describe().startswith("7×11×1 voxels of 0.25×0.5")
    tifffile.imwrite(path, PLANE, extratags=[(274, "H", 1, 9, False)])
    assert "Orientation" in refusal(path)
    tifffile.imwrite(path, STACK, extratags=[(274, "H", 1, 4, True)])  # on the first page alone
    assert "pages differ in their Orientation" in refusal(path)


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (300, 300), "metadata": {"unit": "inch"}},
        {"imagej": True, "resolution": (220, 220), "metadata": {"unit": "inch"}},
        {"imagej": True, "resolution": (28.35, 28.35), "metadata": {"unit": "cm"}},
        {"ome": True, "metadata": {"PhysicalSizeX": 84.6667, "PhysicalSizeY": 84.6667}},
    ],
)
def test_a_print_resolution_is_no_pixel_size(options, tmp_path):
    pair = tmp_path / "a.tif", tmp_path / "b.tif"
    for path, mask in zip(pair, (SQUARE, MOVED), strict=True):
        tifffile.imwrite(path, mask, **options)
    results = compare(*pair, metrics="hausdorff")
    assert row(results)["hausdorff"] == 2 and "print resolution" in message(results)
    assert row(compare(*pair, metrics="hausdorff", spacing=0.5))["hausdorff"] == 1


def test_true_pixel_sizes_stay(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PLANE, imagej=True, resolution=(400, 400), metadata={"unit": "cm"})
    assert opened(tmp_path / "a.tif").grid.spacing[:2] == pytest.approx([0.025, 0.025])
    scaled = with_chunk(picture(tmp_path / "a.png", PLANE), b"sCAL", b"\x010.002\x000.003")
    assert opened(scaled).grid.spacing[:2] == pytest.approx([3, 2])


def tiff_at(path, mask, column):
    position = [(286, "2I", 1, (column, 4), True), (287, "2I", 1, (0, 1), True)]
    tifffile.imwrite(path := path.with_suffix(".tif"), mask, resolution=(4, 4), extratags=position)
    return path


def ome_at(path, mask, column):
    plane = {"PositionX": [column / 2], "PositionXUnit": ["µm"], "PositionY": [7.0]}
    stated = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Plane": plane}
    tifffile.imwrite(path := path.with_suffix(".ome.tif"), mask, metadata=stated)
    return path


def png_at(path, mask, column):
    return with_chunk(picture(path.with_suffix(".png"), mask), b"oFFs", struct.pack(">iiB", column, 0, 0))


@pytest.mark.parametrize("write", [tiff_at, ome_at, png_at])
def test_positions_count(write, tmp_path):
    first, second = write(tmp_path / "a", SQUARE, 10), write(tmp_path / "b", SQUARE, 12)
    assert agree(compare(first, first)) and agree(compare(first, SQUARE))
    with pytest.raises(InputError, match="extent: union"):
        compare(first, second)
    assert row(compare(first, second, extent="union"))["dice"] == 3 / 5
    (folder := tmp_path / "slices").mkdir()
    for number in range(2):
        write(folder / str(number), SQUARE, 10)
    assert agree(compare(folder, np.stack([SQUARE] * 2)))
    write(folder / "2", SQUARE, 12)
    assert "geometry of its own" in refusal(folder)


def test_axes_that_tifffile_was_told(tmp_path):
    cube = simulated((6, 6, 6), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", cube, metadata={"axes": "ZYX"})
    tifffile.imwrite(tmp_path / "b.tif", cube.T, metadata={"axes": "XYZ"})
    assert agree(compare(tmp_path / "a.tif", tmp_path / "b.tif"))


def test_tiffs_that_do_not_add_up(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", STACK, imagej=True, metadata={"axes": "ZYX"})
    edit(path, b"images=6", b"images=5")
    edit(path, b"slices=6", b"slices=5")
    assert "6 pages where its header says 5" in refusal(path)
    tifffile.imwrite(path, PLANE, compression="zlib", rowsperstrip=4)
    with tifffile.TiffFile(path, mode="r+b") as file:
        counts = file.pages[0].tags["StripByteCounts"]
        counts.overwrite((counts.value[0], 0, counts.value[2]))
    refusal(path)
    Image.fromarray(COLOURS[TRUE]).convert("CMYK").save(path)
    assert "colour" in refusal(path)


def pq(*pair):
    return row(compare(*pair, instances=True, metrics="panoptic_quality"), "all")["panoptic_quality"]


def channels(folder, name, **options):
    pair = folder / f"true.{name}", folder / f"found.{name}"
    for path, nuclei in zip(pair, (NUCLEI, np.roll(NUCLEI, 3, 0)), strict=True):
        tifffile.imwrite(path, np.stack([CELLS, nuclei]), **options)
    return pair


def test_a_channel_can_be_chosen(tmp_path):
    pair = channels(tmp_path, "ome.tif", metadata={"axes": "CYX", "Channel": {"Name": ["Cell", "nucleus"]}})
    with pytest.raises(InputError, match="::channel=0"):
        pq(*pair)
    for channel, expected in (("Cell", 1), ("0", 1), ("nucleus", 0), ("1", 0)):
        assert pq(*(f"{path}::channel={channel}" for path in pair)) == expected
    assert "cell, nucleus" in refusal(f"{pair[0]}::channel=2")


@pytest.mark.parametrize("axes", ["CYX", "TYX"])
def test_a_few_channels_may_be_slices(axes, tmp_path):
    path, _ = channels(tmp_path, "tif", imagej=True, metadata={"axes": axes})
    assert all(way in refusal(path) for way in ("::channel=0", "::channels=frames", "::channels=slices"))
    np.testing.assert_array_equal(voxels(f"{path}::channel=1")[..., 0], NUCLEI)
    np.testing.assert_array_equal(voxels(f"{path}::channels=slices"), [CELLS, NUCLEI])
    np.testing.assert_array_equal(voxels(f"{path}::channels=frames")[..., 0], [CELLS, NUCLEI])
    path, _ = channels(tmp_path, "tif", imagej=True, metadata={"axes": axes, "spacing": 2})
    np.testing.assert_array_equal(voxels(path), [CELLS, NUCLEI])
    path, _ = channels(
        tmp_path, "tif", imagej=True, metadata={"axes": axes, "mode": "composite", "finterval": 1}
    )
    assert opened(path).frames == 2


def test_a_channel_of_any_format(tmp_path):
    both = np.stack([STACK, STACK[::-1]])
    tifffile.imwrite(tmp_path / "a.tif", both.swapaxes(0, 1), imagej=True, metadata={"axes": "ZCYX"})
    tifffile.imwrite(tmp_path / "t.tif", both.swapaxes(0, 1), imagej=True, metadata={"axes": "TCYX"})
    save(tmp_path / "a.nii.gz", np.moveaxis(both, 0, -1))
    np.savez(tmp_path / "a.npz", seg=both, other=both)
    ome_zarr(tmp_path / "a.zarr", both, np.eye(4), names="czyx")
    for location in ("a.tif::", "t.tif::", "a.nii.gz::", "a.npz::seg,", "a.zarr::"):
        for number in range(2):
            np.testing.assert_array_equal(voxels(f"{tmp_path}/{location}channel={number}"), both[number])
        assert "from 0 to 1" in refusal(f"{tmp_path}/{location}channel=2")


def test_bmp_in_every_form(tmp_path):
    path, indexed = tmp_path / "a.bmp", Image.fromarray(TRUE)
    indexed.putpalette(COLOURS.tobytes())
    for image in (Image.fromarray(PLANE), Image.fromarray(PLANE > 2), indexed, indexed.convert("RGB")):
        image.save(path)
        image.save(tmp_path / "a.png")
        np.testing.assert_array_equal(voxels(path), voxels(tmp_path / "a.png"))
        assert opened(path).grid.palette == opened(tmp_path / "a.png").grid.palette
    sitk.WriteImage(sitk.GetImageFromArray(PLANE), path)
    np.testing.assert_array_equal(voxels(path)[..., 0], PLANE)
    path.write_bytes(path.read_bytes()[:-20])
    assert "truncated" in refusal(path)
    (two := Image.fromarray(SQUARE)).putpalette(bytes.fromhex("000000ffffff"))
    two.save(path)
    assert "palette is too short" in refusal(path)


def test_a_colour_of_digits_only(tmp_path):
    found = picture(tmp_path / "a.png", np.array([128, 0, 0], np.uint8) * (FOUND == 1)[..., None])
    assert row(compare(TRUE, found, labels={"x": [1, "#800000"]}), "x")["dice"] == dice(1)

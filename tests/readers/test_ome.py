"""OME-Zarr's transformations, coordinate systems and orientations. All volumes are simulated."""

import numpy as np
import pytest
import zarr

from cohort_eval import InputError, compare

from ..helpers import invoke, row, save
from .reading import agree, message, opened, refusal, simulated

ARRAY = simulated((6, 12, 16), np.uint8)
BAR = np.zeros((12, 16), np.uint8)
BAR[2:7, 2:7] = 1  # five wide, so a shift by four leaves a Dice of 0.2
LPS = ["inferior-to-superior", "anterior-to-posterior", "right-to-left"]
RAS = ["inferior-to-superior", "posterior-to-anterior", "left-to-right"]
QUARTER_TURN, SLIGHT_TURN = [[0, -1], [1, 0]], [[0.8, -0.6], [0.6, 0.8]]


def step(kind, values=None, **fields):
    return {"type": kind, **({} if values is None else {kind: values}), **fields}


def sequence(*steps, **fields):
    return {"type": "sequence", "transformations": steps, **fields}


def axes(names, unit="millimeter", orientations=()):
    ways = [{"orientation": {"type": "anatomical", "value": way}} for way in orientations] or [{}] * 3
    return [
        {"name": name, "type": "space", "unit": unit} | way for name, way in zip(names, ways, strict=False)
    ]


def image(path, array, *steps, version="0.5", **pyramid):
    if version != "0.6":
        pyramid.setdefault("axes", axes("zyx"[-array.ndim :]))
    level = {"path": "s0", "coordinateTransformations": steps or [step("scale", [1] * array.ndim)]}
    stated = {"ome": {"version": version, "multiscales": [{"datasets": [level], **pyramid}]}}
    zarr.create_group(path, attributes=stated, overwrite=True).create_array("s0", data=array.copy())
    return path


def into(system, names="yx"):
    """The ends of a step, as SpatialData writes them."""
    ends = {"input": ("yx", "yx"), "output": (system, names)}
    return {key: {"name": name, "axes": axes(own, "unit")} for key, (name, own) in ends.items()}


def element(path, array, *steps):
    version = "0.5-dev-spatialdata"
    return image(path, array, version=version, axes=axes("yx", None), coordinateTransformations=steps)


def newest(path, array, own, *onward):
    systems = [{"name": name, "axes": axes("yx")} for name in ("world", "intrinsic")]
    own = own | {"input": {"path": "s0"}, "output": {"name": "intrinsic"}}
    return image(path, array, own, version="0.6", coordinateSystems=systems, coordinateTransformations=onward)


def dice(*pair):
    return row(compare(*pair, extent="union", spacing=1, metrics="dice"))["dice"]


@pytest.mark.parametrize(
    "steps",
    [
        [sequence(step("scale", [1, 1]), step("translation", [0, 4]), **into("global"))],
        [sequence(step("translation", [0, 2]), sequence(step("scale", [2, 2])), step("scale", [0.5, 0.5]),
                  step("translation", [0, 2]), **into("global"))],
        [step("affine", [[1, 0, 0], [0, 1, 4]], **into("aligned"))],
        [step("affine", [[0, 1, 4], [1, 0, 0]], **into("global", "xy"))],
        [step("translation", [3, 3], **into("other")), step("translation", [0, 4], **into("global"))],
    ],
)  # fmt: skip
def test_a_shift_in_spatialdata(steps, tmp_path):
    reference = element(tmp_path / "a.zarr", BAR, step("identity", **into("global")))
    assert dice(reference, element(tmp_path / "b.zarr", BAR, *steps)) == pytest.approx(0.2)


def test_a_scale_without_a_unit_is_not_overruled_by_equal_shapes(tmp_path):
    pair = [element(tmp_path / f"{n}.zarr", BAR, step("scale", [n, n], **into("global"))) for n in (1, 2)]
    with pytest.raises(InputError, match="not on the grid"):
        compare(*pair)
    assert agree(compare(pair[0], pair[0], image=pair[1], metrics=["spatial", "dice"]))


def test_version_06(tmp_path):
    reference, shift = image(tmp_path / "a.zarr", BAR), step("translation", [0, 4])
    onward = {"input": {"name": "intrinsic"}, "output": {"name": "world"}}
    for steps in ([sequence(step("scale", [1, 1]), shift)], [step("identity"), shift | onward]):
        assert dice(reference, newest(tmp_path / "b.zarr", BAR, *steps)) == pytest.approx(0.2)
    backward = shift | {"input": "world", "output": "intrinsic"}
    assert "start from 'world'" in refusal(newest(tmp_path / "b.zarr", BAR, step("identity"), backward))


def test_a_scene_places_its_images(tmp_path):
    shift = step("translation", [0, 4], input={"path": "b", "name": "intrinsic"}, output={"name": "stage"})
    scene = {
        "coordinateSystems": [{"name": "stage", "axes": axes("yx")}],
        "coordinateTransformations": [shift],
    }
    zarr.create_group(tmp_path / "s.zarr", attributes={"ome": {"version": "0.6", "scene": scene}})
    pair = [newest(tmp_path / "s.zarr" / name, BAR, step("identity")) for name in "ab"]
    assert dice(*pair) == pytest.approx(0.2)
    assert str(tmp_path / "s.zarr/zarr.json") in opened(pair[1]).files


@pytest.mark.parametrize(
    ("turned", "steps"),
    [
        (ARRAY[0, :, ::-1], [step("scale", [1, -1]), step("translation", [0, 15])]),
        (ARRAY[0].T, [step("mapAxis", [1, 0])]),
        (np.rot90(ARRAY[0], -1), [step("rotation", QUARTER_TURN), step("translation", [11, 0])]),
    ],
)
def test_flips_and_quarter_turns(turned, steps, tmp_path):
    pair = image(tmp_path / "a.zarr", ARRAY[0]), image(tmp_path / "b.zarr", turned, *steps)
    assert invoke("convert", pair[1], tmp_path / "stored.zarr").exit_code == 0
    assert agree(compare(*pair)) and agree(compare(*pair[::-1]))
    assert agree(compare(pair[0], tmp_path / "stored.zarr"))


def test_any_other_rotation_must_be_shared(tmp_path):
    turn = step("rotation", SLIGHT_TURN)
    turned = image(tmp_path / "a.zarr", BAR, turn)
    assert dice(turned, image(tmp_path / "b.zarr", BAR, step("translation", [0, 4]), turn)) == pytest.approx(
        0.2
    )
    assert invoke("convert", turned, tmp_path / "stored.zarr").exit_code == 0
    for own in (turned, tmp_path / "stored.zarr"):
        with pytest.raises(InputError, match=r"transformation with a rotation .* against not stated"):
            dice(image(tmp_path / "c.zarr", BAR), own)


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([step("displacements", path="field")], "'displacements' is not supported"),
        ([sequence(step("identity"), step("byDimension"))], "'byDimension' is not supported"),
        ([step("translation", path="shift")], "'translation' does not list 2 numbers"),
        ([step("scale", [2])], "'scale' does not list 2 numbers"),
        ([step("affine", [[1, 0.5, 0], [0, 1, 0]])], "shears"),
        ([step("identity", **into("a")), step("scale", [2, 2], **into("b"))], "systems (a, b)"),
    ],
)
def test_transformations_that_are_refused(steps, cause, tmp_path):
    assert cause in refusal(element(tmp_path / "a.zarr", BAR, *steps))


def test_other_fields_that_are_refused(tmp_path):
    path = tmp_path / "a.zarr"
    assert "version 0.7" in refusal(image(path, BAR, version="0.7"))
    assert "'furlong'" in refusal(image(path, BAR, axes=axes("yx", "furlong")))
    zarr.create_array(image(path, BAR) / "s0", data=BAR, dimension_names=["x", "y"], overwrite=True)
    assert "dimension_names" in refusal(path)


@pytest.mark.parametrize("unit", ["millimeter", None])
def test_anatomical_orientations(unit, tmp_path):
    steps = step("scale", [3, 2, 1]), step("translation", [5, -11, -7.5])
    lps = image(tmp_path / "a.zarr", ARRAY, *steps, axes=axes("zyx", unit, LPS))
    ras = image(tmp_path / "b.zarr", ARRAY[:, ::-1, ::-1], *steps, axes=axes("zyx", unit, RAS))
    affine = np.array([[-1, 0, 0, 7.5], [0, -2, 0, 11], [0, 0, 3, 5], [0, 0, 0, 1]])
    nifti = save(tmp_path / "c.nii", ARRAY.T, affine=affine)
    assert agree(compare(lps, ras)) and agree(compare(nifti, ras)) and agree(compare(lps, nifti))
    assert ("read as mm" in message(compare(lps, ras))) == (unit is None)


def test_a_shift_counts_where_only_one_has_an_orientation(tmp_path):
    oriented = image(tmp_path / "a.zarr", BAR, axes=axes("yx", orientations=LPS[1:]))
    moved = image(tmp_path / "b.zarr", BAR, step("translation", [0, 4]))
    assert dice(oriented, moved) == dice(moved, oriented) == pytest.approx(0.2)


def test_orientations_of_animals_must_agree(tmp_path):
    down, up = (
        image(tmp_path / f"{way}.zarr", BAR, axes=axes("yx", orientations=[way, "left-to-right"]))
        for way in ("dorsal-to-ventral", "ventral-to-dorsal")
    )
    assert dice(down, down) == 1
    with pytest.raises(InputError, match=r"orientation .*ventral-to-dorsal against .*dorsal-to-ventral"):
        dice(down, up)


@pytest.mark.parametrize("shape", [(9, 9, 9), (9, 5, 9), (4, 5, 6), (9, 9), (5, 9)])
def test_x_is_the_first_axis_of_nifti(shape, tmp_path):
    xyz = simulated(shape, np.uint8)
    pair = save(tmp_path / "a.nii", xyz), image(tmp_path / "b.zarr", xyz.T)
    assert agree(compare(*pair)) and agree(compare(*pair[::-1]))


def test_a_consensus_keeps_the_names_of_its_axes(tmp_path):
    raters = [image(tmp_path / f"{name}.zarr", simulated((9, 9, 9), np.uint8)) for name in "ab"]
    assert invoke("consensus", *raters, "--out", tmp_path / "c.nii").exit_code == 0
    assert agree(compare(tmp_path / "c.nii", raters[0]))


def test_the_order_of_an_array_in_memory_does_not_matter(tmp_path):
    cube = simulated((9, 9, 9), np.uint8)
    assert agree(compare(np.asfortranarray(cube), image(tmp_path / "a.zarr", cube), spacing=1))
    assert agree(compare(np.asfortranarray(cube), tmp_path / "a.zarr"))

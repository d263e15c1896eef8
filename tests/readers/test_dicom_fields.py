"""Simulated DICOM whose fields bear on place or meaning, or whose data do not add up."""

import nrrd
import numpy as np
import pytest

from cohort_eval import compare, evaluate
from cohort_eval.errors import InputError
from cohort_eval.volumes.opening import open_any

from .. import helpers
from ..helpers import box, invoke, row
from .dicom_writers import (
    AXIAL,
    blank,
    dataset,
    measures_of,
    outlined,
    rtstruct,
    save,
    save_series,
    seg,
    slices,
)
from .reading import agree, message, opened, refusal, voxels
from .test_dicom_files import on

SHAPE = 13, 13, 12
LEFT, RIGHT = box(SHAPE, (1, 5), (2, 8), (1, 4)), box(SHAPE, (7, 12), (2, 8), (1, 4))


def contours(images, masks, affine=AXIAL):
    return rtstruct(images, affine, {name: outlined(mask) for name, mask in masks.items()})


def dice(*pair, **options):
    table = compare(*pair, metrics="dice", **options).metrics.query("label != 'all'")
    return dict(zip(table["label"], table["dice"], strict=True))


def test_another_frame_of_reference_is_refused(tmp_path):
    ct, mr = blank(SHAPE, AXIAL), blank(SHAPE, AXIAL)
    both, alone = contours(ct, {"Body": RIGHT, "GTV": LEFT}), contours(mr, {"GTV": LEFT})
    both.ReferencedFrameOfReferenceSequence += alone.ReferencedFrameOfReferenceSequence
    both.StructureSetROISequence[1].ReferencedFrameOfReferenceUID = mr[0].FrameOfReferenceUID
    both, image = save(both, tmp_path / "rt/both.dcm"), save_series(ct, tmp_path / "ct")
    found = save(contours(ct, {"GTV": LEFT, "Body": RIGHT}), tmp_path / "rt/found.dcm")
    alone = save(alone, tmp_path / "rt/alone.dcm")
    frames = [images[0].FrameOfReferenceUID for images in (mr, ct)]
    for true in (f"{both}::GTV", alone):
        with pytest.raises(InputError, match=f"…{frames[0][-6:]}, .*…{frames[1][-6:]} .FrameOfReferenceUID"):
            compare(true, found, image=image)
        assert dice(true, found, image=image, frame_of_reference="ignore")["GTV"] == 1
        done = invoke("convert", true, tmp_path / "a.zarr", "--image", image)
        assert "frame of reference" in done.stderr and not any(uid in done.stderr for uid in frames)
    assert dice(f"{both}::Body", f"{found}::Body", image=image) == {"Body": 1}
    assert "several frames of reference ('Body'; 'GTV')" in refusal(both)


def test_a_seg_in_another_frame_is_scored_only_on_the_same_lattice(tmp_path):
    moved = AXIAL + np.eye(4, k=3) * 0.3
    true, same, other = (
        save(seg(blank(SHAPE, affine), {"a": LEFT}), tmp_path / f"{n}.dcm")
        for n, affine in enumerate((AXIAL, AXIAL, moved))
    )
    assert agree(results := compare(true, same, metrics="dice")) and "another series" in message(results)
    with pytest.raises(InputError, match="FrameOfReferenceUID"):
        compare(true, other, resample="nearest")


def test_a_frame_that_an_anonymiser_missed_is_a_note(tmp_path):
    made = contours(images := blank(SHAPE, AXIAL), {"GTV": LEFT})
    made.StructureSetROISequence[0].ReferencedFrameOfReferenceUID = "1.2.3"
    path = save(made, tmp_path / "a.dcm")
    results = compare(path, path, image=save_series(images, tmp_path / "ct"), metrics="dice")
    assert agree(results) and "another frame of reference" in message(results)


def lungs(form, path, masks, descriptions=("", "")):
    """Two structures that are both named Lung, with the numbers 1 and 2."""
    images = blank(SHAPE, AXIAL, SeriesInstanceUID="1.2.3", FrameOfReferenceUID="1.2.4")
    if form == "seg.nrrd":
        header = {"space": "RAS", "space directions": AXIAL[:3, :3].T, "space origin": AXIAL[:3, 3]}
        header |= {
            f"Segment{n}_{key}": v for n in (0, 1) for key, v in (("Name", "Lung"), ("LabelValue", n + 1))
        }
        nrrd.write(str(path := path.with_suffix(".seg.nrrd")), masks[0] + 2 * masks[1], header)
        return path
    if form == "seg":
        made = seg(images, dict(zip("ab", masks, strict=True)))
        for segment, text in zip(made.SegmentSequence, descriptions, strict=True):
            segment.update({"SegmentLabel": "Lung", "SegmentDescription": text})
        return save(made, path)
    made = contours(images, dict(zip("ab", masks, strict=True)))
    for n, text in enumerate(descriptions):
        made.StructureSetROISequence[n].update(
            {"ROIName": "Lung", "ROIDescription": text, "ROINumber": n + 1}
        )
        made.ROIContourSequence[1 - n].ReferencedROINumber = n + 1
    save_series(images, path.with_name(path.name + " folder") / "ct")
    return save(made, path.with_name(path.name + " folder") / "rt.dcm")


@pytest.mark.parametrize("form", ["seg", "rtstruct"])
def test_descriptions_tell_structures_of_one_name_apart(form, tmp_path):
    true = lungs(form, tmp_path / "a", (LEFT, RIGHT), ("left", "right"))
    swapped = lungs(form, tmp_path / "b", (RIGHT, LEFT), ("left", "right"))
    renumbered = lungs(form, tmp_path / "c", (RIGHT, LEFT), ("right", "left"))
    assert dice(true, swapped) == {"Lung // left": 0, "Lung // right": 0}
    assert dice(true, renumbered) == {"Lung // left": 1, "Lung // right": 1}
    assert dice(true, swapped, labels={"lungs": "Lung"}) == {"lungs": 1}
    assert dice(true, swapped, labels={"left": "Lung // left"}) == {"left": 0}
    assert dice(f"{true}::1", f"{swapped}::2") == dice(f"{true}::Lung", f"{swapped}::Lung") == {"Lung": 1}
    for other in (f"{swapped}::Lung", lungs(form, tmp_path / "d", (LEFT, RIGHT), ("sinister", "dexter"))):
        with pytest.raises(InputError, match="several structures named 'Lung'"):
            compare(true, other)


@pytest.mark.parametrize("form", ["seg", "rtstruct", "seg.nrrd"])
def test_structures_that_nothing_tells_apart(form, tmp_path):
    true, swapped = (
        lungs(form, tmp_path / "a", (LEFT, RIGHT), ("1st", "2st")),
        lungs(form, tmp_path / "b", (RIGHT, LEFT)),
    )
    with pytest.raises(InputError, match=r"labels: \{Lung: Lung\}.*::#1,#2"):
        compare(true, swapped)
    assert dice(true, swapped, labels={"Lung": "Lung"}) == {"Lung": 1}
    assert dice(f"{true}::#1,#2", f"{swapped}::#1,#2") == {"Lung // 1": 0, "Lung // 2": 0}
    assert dice(f"{true}::#1,#2", f"{swapped}::#2,#1") == {"Lung // 1": 1, "Lung // 2": 1}


def test_laterality_comes_before_a_description(tmp_path):
    made = seg(blank(SHAPE, AXIAL), {"a": LEFT, "b": RIGHT})
    for segment, side in zip(made.SegmentSequence, ("Left", "Right"), strict=True):
        kind = dataset(SegmentedPropertyTypeModifierCodeSequence=[dataset(CodeMeaning=side)])
        segment.update(
            {"SegmentDescription": segment.SegmentLabel, "SegmentedPropertyTypeCodeSequence": [kind]}
        )
        segment.SegmentLabel = "Kidney"
    assert opened(save(made, tmp_path / "a.dcm")).label_names == {1: "Kidney // Left", 2: "Kidney // Right"}


def test_surplus_pixel_data(tmp_path):
    made = seg(blank(SHAPE, AXIAL), {"a": np.ones(SHAPE, bool)})
    made.PixelData = np.packbits(np.ones(13 * 13, bool), bitorder="little").tobytes() * 12
    assert "PixelData has 264 bytes" in refusal(save(made, tmp_path / "a.dcm"))
    array = box((8, 6, 2), (1, 5), (2, 6), (0, 2))
    (images := slices(array, AXIAL))[0].PixelData += bytes(4)
    np.testing.assert_array_equal(voxels(save_series(images, tmp_path / "ct")), array)
    images[0].PixelData *= 2
    assert "PixelData has" in refusal(save_series(images, tmp_path / "ct"))


@pytest.mark.parametrize(
    "tags",
    [
        {"ImageOrientationPatient": [2, 0, 0, 0, 1, 0]},
        {"ImageOrientationPatient": [1, 0, 0, 0.6, 0.8, 0]},
        {"PixelSpacing": [-1, 1]},
        {"ModalityLUTSequence": [dataset(ModalityLUTType="HU")]},
    ],
)
def test_fields_of_a_series_that_are_refused_by_name(tags, tmp_path):
    assert next(iter(tags)) in refusal(save_series(blank((3, 2, 2), AXIAL, **tags), tmp_path))


@pytest.mark.parametrize(
    "tags", [{"ContourOffsetVector": [0, 0, 1]}, {"ContourGeometricType": "CLOSED_SPLINE"}]
)
def test_fields_of_a_contour_that_are_refused_by_name(tags, tmp_path):
    made = contours(images := blank(SHAPE, AXIAL), {"a": LEFT})
    save_series(images, tmp_path)
    made.ROIContourSequence[0].ContourSequence[0].ContourOffsetVector = [0, 0, 0]
    np.testing.assert_array_equal(voxels(save(made, tmp_path / "a.dcm")), LEFT)
    made.ROIContourSequence[0].ContourSequence[0].update(tags)
    assert next(iter(tags)) in refusal(save(made, tmp_path / "a.dcm"))


@pytest.mark.parametrize("depth", [1, 2])
def test_contours_are_not_filled_in_stripes(depth, tmp_path):
    images, node = blank(SHAPE, AXIAL), box(SHAPE, (2, 6), (2, 6), (2, 2 + depth))
    thin = AXIAL @ [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0.2, -0.4], [0, 0, 0, 1]]
    found = helpers.save(tmp_path / "thin.nii", node.repeat(5, axis=2), affine=thin)
    both = save(contours(images, {"Body": RIGHT, "Node": node}), tmp_path / "rt/both.dcm")
    alone = contours(images, {"Node": node})
    if depth == 1:
        alone.ROIContourSequence[0].ContourSequence[0].ContourSlabThickness = 2.5
    image = save_series(images, tmp_path / "ct")
    for true in (f"{both}::Node", save(alone, tmp_path / "rt/alone.dcm")):
        with pytest.raises(InputError, match="drawn on thicker ones"):
            compare(true, found)
        assert dice(true, found, image=image, resample="nearest") == {"Node": 1}


def test_one_thick_frame_is_not_made_thin(tmp_path):
    made = seg(blank(SHAPE, AXIAL), {"a": LEFT * (np.arange(12) == 2)})
    measures_of(made).SpacingBetweenSlices = None
    thin = helpers.save(tmp_path / "thin.nii", LEFT, affine=AXIAL @ np.diag([1, 1, 0.2, 1]))
    assert on(save(made, tmp_path / "a.dcm"), thin).grid.spacing[0] == pytest.approx(2.5)


def uneven(change):
    """Its step changes after the seventh slice."""
    images = slices(np.indices(SHAPE)[2] * 10, AXIAL)
    if change == "missing":
        return images[:7] + images[8:]
    for k, image in enumerate(images[7:], 1):
        image.ImagePositionPatient[2] += 1.5 * (k if change == "thicker" else 1)
    return images


@pytest.mark.parametrize("change", ["missing", "thicker", "shifted"])
def test_an_uneven_step_matters_only_where_it_is_reached(change, tmp_path):
    images = uneven(change)
    masks = {"true": LEFT, "found": np.roll(LEFT, 1, 0), "long": box(SHAPE, (1, 5), (2, 8), (1, 7))}
    true, found, long = (
        save(contours(images, {"a": masks[name]}), tmp_path / f"rt/{name}.dcm") for name in masks
    )
    image = save_series(images, tmp_path / "ct")
    results = compare(true, found, image=image)
    assert row(results, "a")["dice"] == 0.75 and "left out" not in message(results)
    assert row(results, "a")["reference_volume"] == pytest.approx(LEFT.sum() * 0.8 * 1.3 * 2.5)
    assert dice(
        true, save(seg(images[:7], {"a": masks["found"][..., :7]}), tmp_path / "seg.dcm"), image=image
    ) == {"a": 0.75}
    assert invoke("convert", true, tmp_path / "a.zarr", "--image", image).exit_code == 0
    assert "Export" in refusal(image)
    for is_beside in (False, True):
        if is_beside:
            image.rename(tmp_path / "rt/ct")
        for pair in ((true, long), (long, true)):
            with pytest.raises(InputError, match="keep clear of the uneven steps"):
                compare(*pair, image=None if is_beside else image)
    assert dice(true, found) == {"a": 0.75}
    study = {
        "folder": tmp_path / "rt",
        "reference": {"file": "true.dcm"},
        "predictions": {"m": {"file": "found.dcm"}},
    }
    assert row(evaluate({"dicom": study}, tmp_path / "out", metrics="dice"), "a")["dice"] == 0.75


def test_structures_on_both_sides_of_a_missing_slice(tmp_path):
    images, mask = uneven("missing"), LEFT + box(SHAPE, (1, 5), (2, 8), (9, 12))
    path = save(contours(images, {"a": mask}), tmp_path / "a.dcm")
    save_series(images, tmp_path / "ct")
    np.testing.assert_array_equal(voxels(path), mask)
    series = open_any(str(tmp_path / "ct"))
    expected = np.where(np.arange(12) == 7, np.nan, np.arange(12) * 10)
    np.testing.assert_array_equal(voxels(series.on(series.parts[0]))[0, 0], expected)

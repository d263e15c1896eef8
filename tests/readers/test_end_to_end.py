"""From files in every form to metrics."""

import itertools

import nibabel as nib
import nrrd
import numpy as np
import pandas as pd
import pytest
import SimpleITK as sitk
from medpy.metric import binary
from nibabel.orientations import apply_orientation, inv_ornt_aff

from cohort_eval import compare
from cohort_eval.errors import InputError, InputWarning

from ..helpers import assert_matches, row, save
from .forms import FORMS
from .reading import flip_bit, simulated
from .test_contract import AFFINE, voxel_file
from .writers import names, spacing_of

pytestmark = pytest.mark.filterwarnings("ignore::cohort_eval.errors.InputWarning")

METRICS = ["dice", "reference_volume", "prediction_volume", "hausdorff", "hd95_pooled", "assd"]
STACKS = [form for form in FORMS if not form.planar]
ORIENTED = [form for form in FORMS if form.known == "orientation"]
ORIENTATIONS = [
    np.column_stack([order, signs])
    for order in itertools.permutations(range(3))
    for signs in itertools.product([1, -1], repeat=3)
]


class Spine:
    """A crop of a real pair: thick slices, several labels and no symmetry."""

    def __init__(self, data, folder):
        box = np.s_[230:290, 200:250, 3:14]
        images = [
            nib.load(data / f"pairs/spine_{role}.nii.gz").slicer[box] for role in ("reference", "prediction")
        ]
        self.reference, self.prediction = (np.asarray(image.dataobj).astype(np.int16) for image in images)
        self.affine = images[0].affine
        self.path = save(folder / "reference.nii.gz", self.reference, affine=self.affine)
        clean = save(folder / "prediction.nii.gz", self.prediction, affine=self.affine)
        self.results = compare(self.path, clean, metrics=METRICS)

    def assert_same(self, results):
        pd.testing.assert_frame_equal(results.metrics[METRICS], self.results.metrics[METRICS], rtol=1e-5)


@pytest.fixture(scope="module")
def spine(data, tmp_path_factory):
    return Spine(data, tmp_path_factory.mktemp("spine"))


def assert_as_medpy(found, reference, prediction, spacing):
    # MedPy is slow on whole scans, and nothing outside this box matters.
    box = tuple(slice(max(0, at.min() - 2), at.max() + 3) for at in np.nonzero(reference | prediction))
    pair = prediction[box], reference[box]
    assert found["dice"] == pytest.approx(binary.dc(*pair)) and 0 < found["dice"] < 1
    assert found["reference_volume"] == pytest.approx(reference.sum() * np.prod(spacing))
    for metric, oracle in [("hausdorff", binary.hd), ("hd95_pooled", binary.hd95), ("assd", binary.assd)]:
        assert found[metric] == pytest.approx(oracle(*pair, spacing)), metric


def test_the_crop_is_worth_comparing(spine):
    labels = np.intersect1d(spine.reference, spine.prediction)[1:]
    assert len(labels) >= 3
    for label in labels:
        masks = spine.reference == label, spine.prediction == label
        assert_as_medpy(row(spine.results, str(label)), *masks, spacing_of(spine.affine))


@pytest.mark.parametrize("form", STACKS, ids=names(STACKS))
def test_every_format_scores_alike(form, spine, tmp_path):
    reference = form.save(tmp_path / "reference", spine.reference, spine.affine)
    prediction = form.save(tmp_path / "prediction", spine.prediction, spine.affine)
    spine.assert_same(compare(spine.path, prediction, metrics=METRICS))
    spacing = {"spacing": spacing_of(spine.affine)} if form.known == "nothing" else {}
    spine.assert_same(compare(reference, prediction, metrics=METRICS, **spacing))


@pytest.mark.parametrize("number", range(48))
def test_every_axis_order_and_flip_scores_alike(number, spine, tmp_path):
    """As NIfTI, and in one of the other formats, which take turns."""
    orientation = ORIENTATIONS[number]
    array = apply_orientation(spine.prediction, orientation)
    affine = spine.affine @ inv_ornt_aff(orientation, spine.prediction.shape)
    for form in (ORIENTED[0], ORIENTED[1 + number % (len(ORIENTED) - 1)]):
        spine.assert_same(compare(spine.path, form.save(tmp_path, array, affine), metrics=METRICS))


def test_spine_pair(data):
    paths = [data / f"pairs/spine_{role}.nii.gz" for role in ("reference", "prediction")]
    results = compare(*paths, metrics=METRICS)
    reference, prediction = (np.asarray(nib.load(path).dataobj) for path in paths)
    spacing = spacing_of(nib.load(paths[0]).affine)
    labels = np.flatnonzero(np.bincount(reference.ravel("K")))[1:]
    for label in labels:
        assert row(results, str(label))["dice"] == pytest.approx(
            binary.dc(prediction == label, reference == label)
        )
    for label in labels[-2:]:  # MedPy's distances take a second a label
        assert_as_medpy(row(results, str(label)), reference == label, prediction == label, spacing)


def test_brainstem_pair(data):
    paths = [data / f"pairs/Brainstem_{role}.nrrd" for role in ("oncologist", "radiographer")]
    images = [sitk.ReadImage(path) for path in paths]
    masks = [sitk.GetArrayViewFromImage(image) > 0 for image in images]
    assert_as_medpy(row(compare(*paths, metrics=METRICS)), *masks, images[0].GetSpacing()[::-1])


@pytest.mark.parametrize(
    ("name", "merge", "split"),
    [("ws", 0.1845286, 1.64774412), ("seg1", 0.36488187, 0.30453861), ("seg4", 0.39504714, 0.2341758)],
)
def test_galas_published_figures(name, merge, split, data):
    paths = data / "em/test-gt.lzf.h5", data / f"em/test-{name}.lzf.h5"
    found = row(compare(*paths, instances=True, partition={"ignore_reference_background": True}), "all")
    assert (found["vi_merge"], found["vi_split"]) == pytest.approx((merge, split), abs=1e-7)


def test_slicer_segments_are_scored_by_name(data):
    plain, layered = (data / f"formats/Segmentation{kind}.seg.nrrd" for kind in ("", "Overlapping"))
    whole = compare(plain, layered, metrics="dice,fp")
    sphere = np.count_nonzero(nrrd.read(layered)[0][1])
    assert_matches(row(whole, "overlapping sphere"), {"dice": 0, "fp": sphere})
    assert row(whole, "right lung")["dice"] == 1
    results = compare(f"{plain}::ribs,left lung", f"{layered}::ribs,left lung", metrics="dice")
    assert row(results, "ribs")["dice"] == row(results, "left lung")["dice"] == 1


def test_notes_reach_the_user(tmp_path):
    image = nib.Nifti1Image(simulated(), np.eye(4))
    image.set_qform(np.diag([-1, 1, 1, 1]), code=1)
    image.to_filename(tmp_path / "a.nii")
    with pytest.warns(InputWarning, match="qform and the sform conflict"):
        compare(tmp_path / "a.nii", tmp_path / "a.nii", metrics="dice")


@pytest.mark.parametrize("form", FORMS, ids=names(FORMS))
def test_no_damaged_file_yields_numbers(form, tmp_path):
    array = simulated((30, 20) if form.planar else (30, 20, 10))
    good, bad = (form.save(tmp_path / folder, array, AFFINE) for folder in ("good", "bad"))
    victim = voxel_file(bad)
    content = victim.read_bytes()
    damages = [lambda: victim.write_bytes(content[: len(content) * 2 // 3]), lambda: victim.write_bytes(b"")]
    if form.checksum:
        damages.insert(0, lambda: flip_bit(victim, len(content) * 3 // 4))
    for damage in damages:
        damage()
        with pytest.raises(InputError, match=f"bad/{form.name}"):
            compare(good, bad, metrics="dice")

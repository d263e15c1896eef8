"""Raters are compared on the grid and extent of their scan, whichever volume gives it."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from cohort_eval import compare, evaluate
from cohort_eval.audit.observers.pairs import rater_pairs, tolerances

from ..helpers import invoke, save
from ..readers import dicom_writers as dicom
from .test_pairs import outline

pytestmark = pytest.mark.filterwarnings("ignore::cohort_eval.errors.InputWarning")
SPACING, METRICS = (0.8, 0.8, 2.5), ["dice", "hd95"]
AFFINE, RNG = np.diag([*SPACING, 1]), np.random.default_rng(0)
DRAWN = {name: (outline(RNG) > 0).astype(np.uint8) for name in ("a", "b", "reference", "prediction")}


def nifti(path, array):
    return save(path.with_suffix(".nii"), array, affine=AFFINE)


def npy(path, array):
    np.save(path := path.with_suffix(".npy"), array)
    return path


def contours(path, array):
    series = dicom.blank(array.shape, AFFINE, FrameOfReferenceUID="1.2.3")
    dicom.save(dicom.rtstruct(series, AFFINE, {"organ": dicom.outlined(array > 0)}), path.with_suffix(".dcm"))
    return path.with_suffix(".dcm")


def cropped(path, array):
    """To its own bounding box, with an origin that keeps it in place."""
    places = np.argwhere(array)
    affine, starts, stops = AFFINE.copy(), places.min(axis=0), places.max(axis=0) + 1
    affine[:3, 3] = starts * SPACING
    return save(path.with_suffix(".nii"), array[tuple(map(slice, starts, stops))], affine=affine)


def manifest(folder, arrays, **writers):
    columns = {"a": "rater_a", "b": "rater_b"}
    row = {columns.get(name, name): write(folder / name, arrays[name]) for name, write in writers.items()}
    pd.DataFrame([{"subject": "s", **row}]).to_csv(folder / "cohort.csv", index=False)
    return str(folder / "cohort.csv")


def check(results, arrays):
    scores = results.details["rater_scores"].set_index(["rater", "other", "metric"])["value"]
    for rater, other in (("a", "b"), ("a", ""), ("b", "")):
        whole = compare(arrays[rater], arrays[other or "prediction"], spacing=SPACING, metrics=METRICS)
        assert [scores[rater, other, name] for name in METRICS] == pytest.approx(
            whole.metrics[METRICS].iloc[0]
        )
    assert set(results.details["rater_comparisons"]["unit"]) == {"mm"}


@pytest.mark.parametrize(
    "writers",
    [
        {"a": contours, "b": contours, "prediction": nifti},
        {"a": contours, "b": contours, "prediction": contours, "reference": nifti},
        {"a": contours, "b": nifti, "prediction": contours},
        {"a": npy, "b": npy, "prediction": nifti},
        {"a": npy, "b": npy, "prediction": npy, "reference": nifti},
    ],
)
def test_any_volume_of_the_scan_lends_its_grid(tmp_path, writers):
    study = {"manifest": manifest(tmp_path, DRAWN, **writers), "labels": {"organ": [1, "organ"]}}
    check(evaluate(study, metrics=METRICS), DRAWN)


def test_a_cropped_rater_does_not_cut_the_others_once_there_is_a_reference(tmp_path):
    arrays = DRAWN | {"a": DRAWN["a"] * (np.arange(16) < 10).astype(np.uint8)}
    writers = {"a": cropped, "b": cropped, "prediction": nifti}
    settings = {"metrics": METRICS, "extent": "reference", "out": tmp_path / "out", "workers": 1}
    cut = evaluate(manifest(tmp_path, arrays, **writers), **settings)
    table = pd.read_csv(tmp_path / "cohort.csv")
    table.assign(reference=nifti(tmp_path / "reference", arrays["reference"])).to_csv(
        tmp_path / "cohort.csv", index=False
    )
    check(whole := evaluate(tmp_path / "cohort.csv", **settings), arrays)
    assert rater_pairs(whole)["dice"][0] < rater_pairs(cut)["dice"][0]


def test_a_pair_that_cannot_be_compared_does_not_fail_a_run_whose_methods_were_scored(tmp_path):
    """Only a region's mask has a grid, and raters are compared without regions."""
    writers = dict.fromkeys(("a", "b", "prediction"), contours) | {"mask_body": nifti}
    manifest(tmp_path, DRAWN | {"mask_body": DRAWN["reference"]}, **writers)
    (study := tmp_path / "study.yaml").write_text(
        "manifest: cohort.csv\nmetrics: dice\nregions: {inside: {include: body}}"
    )
    done = invoke("run", study, "--out", tmp_path / "out", "--workers", 1)
    assert done.exit_code == 0, done.output
    assert "these could not be compared: a with b" in " ".join(done.output.split())


def segments(names, path, array):
    """A label map that names its values, as Slicer does, if there are names."""
    sitk = pytest.importorskip("SimpleITK")
    image = sitk.GetImageFromArray(array)
    for i, name in enumerate(names):
        for key, value in {"ID": name, "Name": name, "LabelValue": i + 1, "Layer": 0}.items():
            image.SetMetaData(f"Segment{i}_{key}", str(value))
    sitk.WriteImage(image, path := path.with_suffix(".nrrd"))
    return path


@pytest.mark.parametrize(
    ("order", "named", "label"),
    [
        (["a", "b", "rater_c"], "a", "liver"),
        (["a", "b", "reference"], "reference", "liver"),
        (["b", "a"], "a", "1"),
    ],
)
def test_raters_have_the_labels_of_their_scan_if_only_some_files_name_them(tmp_path, order, named, label):
    writers = {name: partial(segments, ["liver"] if name == named else []) for name in [*order, "prediction"]}
    cohort = manifest(tmp_path, DRAWN | {"rater_c": DRAWN["reference"]}, **writers)
    results = evaluate(cohort, metrics=["dice"])
    assert set(results.metrics["label"]) == set(results.details["rater_scores"]["label"]) == {label}
    assert list(tolerances(results)["label"]) == [label]


def test_a_renamed_reference_renames_the_pairs_of_a_finished_run(tmp_path):
    writers = dict.fromkeys(["a", "b", "prediction"], partial(segments, []))
    for name in ("liver", "spleen"):
        cohort = manifest(tmp_path, DRAWN, **writers, reference=partial(segments, [name]))
        results = evaluate(cohort, tmp_path / "out", metrics=["dice"], workers=1)
        assert set(results.details["rater_scores"]["label"]) == {name}

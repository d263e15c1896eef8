"""Marks, exclusions and results from before scans went by their entities must find their cases.

The archive was written at commit d3f9489 and is never regenerated. It holds two studies of simulated rods,
each with its results and marks in `old`. There a file's whole name was the subject, and a run was part of
the session's name only where the session had several.
"""

import shutil
import tarfile
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from cohort_eval import evaluate, open_results
from cohort_eval.audit.diff.changes import Changes
from cohort_eval.audit.diff.run_pair import RunPair
from cohort_eval.reviews.exclusions import unheeded_marks
from cohort_eval.reviews.marks import read_reviews, reviews_of, save_review

from ..helpers import invoke

MARKS = {
    "folders": {
        ("sub-01", "ses-1"): "exclude",
        ("sub-01", "ses-2"): "fine",
        ("sub-02", "ses-1_run-2"): "reference wrong",
        ("sub-03", ""): "prediction wrong",
    },
    "bids": {
        ("sub-01", "ses-a"): "exclude",
        ("sub-01", "ses-a_run-2"): "fine",
        ("sub-02", "ses-a_run-2"): "exclude",
        ("sub-03", "ses-a_run-2"): "reference wrong",
        ("sub-04", "ses-a"): "prediction wrong",
    },
}
LISTED = {"folders": {("sub-02", "ses-1"): "cut off"}, "bids": {("sub-05", "ses-a"): "cut off"}}
SCANS = {"folders": 6, "bids": 7}

both = pytest.mark.parametrize("kind", MARKS)


@pytest.fixture(autouse=True)
def unpacked(kind, tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name("scan-names-1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path / kind)


def run(out, **more):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        evaluate("study.yaml", out, **more)
    return open_results(out)


def reasons(results):
    cases = zip(results.case_keys, results.cases["status"], results.cases["message"], strict=True)
    return {key[:2]: message for key, status, message in cases if status == "excluded"}


def marks(results):
    return {key[:2]: review.mark for key, review in reviews_of(results).items()}


def marked_out(kind):
    return {scan: "motion" for scan, mark in MARKS[kind].items() if mark == "exclude"}


def add(stem, length):
    for side in "rp":
        voxels = np.zeros((40, 2, 2), np.uint8)
        voxels[:length, 1, 1] = 1
        nib.save(nib.Nifti1Image(voxels, np.eye(4)), f"{side}/{stem[:6]}/{stem}_dseg.nii.gz")


@both
def test_a_run_into_the_old_folder_keeps_marks_and_exclusions(kind):
    stored = Path("old/reviews.csv").read_bytes()
    results = run("old")
    assert reasons(results) == LISTED[kind] | marked_out(kind)
    assert marks(results) == MARKS[kind]
    assert not results.provenance["warnings"] and not list(unheeded_marks(results))
    assert Path("old/reviews.csv").read_bytes() == stored


@both
def test_old_marks_as_the_table_of_exclusions(kind):
    assert reasons(run("new", exclude="old/reviews.csv")) == marked_out(kind)


@both
def test_an_old_mark_can_be_taken_back(kind):
    results = run("old")
    for key, review in reviews_of(results).items():
        save_review(results, key, "", "", review)
    assert sorted(read_reviews("old")) == [(*scan, "prediction") for scan in MARKS[kind]]
    assert reasons(run("old")) == LISTED[kind]


@both
def test_the_later_of_a_case_s_two_rows_counts(kind):
    renamed = [scan for scan in MARKS[kind] if (*scan, "prediction") not in read_reviews("old")]
    with open("old/reviews.csv", "a") as file:
        file.writelines(
            f"{subject},{session},prediction,fine,,2999-01-01,,1\n" for subject, session in renamed
        )
    results = run("old")
    assert reasons(results) == LISTED[kind] and marks(results) == MARKS[kind] | dict.fromkeys(renamed, "fine")


@both
@pytest.mark.parametrize("order", [("old", "new"), ("new", "old")])
def test_old_and_new_results_merge_and_compare_scan_for_scan(kind, order):
    new = run("new")
    runs = RunPair(*map(open_results, order))
    assert len(runs.paired) == SCANS[kind] - 1 and runs.cases.empty and runs.inputs.empty
    assert not runs.differing_metrics() and not [
        note for note in Changes(runs).notes if "Not compared" in note
    ]
    assert invoke("merge", *order, "--out", "all").exit_code == 0
    merged = open_results("all")
    assert merged.case_keys == sorted(new.case_keys)
    assert reasons(merged) == LISTED[kind] | marked_out(kind) and marks(merged) == MARKS[kind]


@pytest.mark.parametrize("kind", ["bids"])
def test_marks_stay_with_their_files_when_scans_come_and_go(kind):
    add("sub-03_ses-a_run-1", 3)  # takes the name that the marked run had
    add("sub-04_ses-a_acq-y", 4)  # makes the marked scan's name longer
    for side in "rp":  # its session's other run is left
        Path(f"{side}/sub-01/sub-01_ses-a_run-01_dseg.nii.gz").unlink()
    results = run("old")
    assert reasons(results) == LISTED[kind] | {("sub-02", "ses-a_run-2"): "motion"}
    found = marks(results)
    assert found["sub-03", "ses-a_run-2"] == "reference wrong" and ("sub-03", "ses-a") not in found
    assert found["sub-04", "ses-a_acq-x"] == "prediction wrong"
    assert found["sub-01", "ses-a_run-2"] == "fine"


@pytest.mark.parametrize("kind", ["bids"])
def test_an_exclusion_does_not_pass_to_the_run_that_takes_its_name(kind):
    add("sub-02_ses-a_run-1", 3)
    results = run("old")
    assert reasons(results) == LISTED[kind] | marked_out(kind)
    assert marks(results) == MARKS[kind] and not list(unheeded_marks(results))


@pytest.mark.parametrize("kind", ["folders"])
def test_padded_ids_of_two_results_are_named_side_by_side(kind):
    for side in "rp":
        shutil.move(f"{side}/sub-03_dseg.nii.gz", f"{side}/sub-3_dseg.nii.gz")
    notes = Changes(RunPair(open_results("old"), run("new"))).notes
    assert any("'sub-03' and 'sub-3'" in note for note in notes)
    assert "'sub-03' and 'sub-3'" in invoke("merge", "old", "new", "--out", "all").stderr

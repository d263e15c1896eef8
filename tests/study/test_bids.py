"""Masks, spaces and the tables of sessions in BIDS datasets."""

import nibabel as nib
import numpy as np
import pytest

import cohort_eval
from cohort_eval.study.load import load_study

from .support import refusal, touch, warned, write


def bids(predictions="d/derivatives/p", reference="d/derivatives/r", **more):
    return {"bids": {"reference": reference, "predictions": {"m": predictions}, **more}}


def files(here, side, *stems):
    touch(
        here / "d" / (side and f"derivatives/{side}"), *(f"{s.partition('_')[0]}/anat/{s}.nii" for s in stems)
    )


def rod(here, side, ending, start, value=1):
    """Ten voxels. Two rods that start one voxel apart have a Dice of 0.9."""
    voxels = np.zeros((24, 2, 2), np.uint8)
    voxels[start : start + 10, 0, 0] = value
    nib.save(
        nib.Nifti1Image(voxels, np.eye(4)), write(here / f"d/derivatives/{side}/sub-1/sub-1_{ending}.nii", "")
    )


def dice(study):
    metrics = cohort_eval.evaluate(study | {"metrics": ["dice"]}).metrics.dropna(subset="dice")
    return dict(zip(metrics["label"], metrics["dice"].round(9), strict=True))


@pytest.mark.parametrize(
    ("reference", "prediction", "label"),
    [
        ("label-L_mask", "label-L_mask", "L"),
        ("label-L_desc-manual_mask", "label-lesion_mask", "L"),
        ("label-L_mask", "desc-auto_mask", "L"),
        ("desc-manual_mask", "label-L_mask", "L"),
        ("desc-lesion_mask", "dseg", "1"),
        ("ses-a_run-1_dseg", "run-01_dseg", "1"),
    ],
)
def test_a_mask_is_scored(here, reference, prediction, label):
    rod(here, "r", reference, 0)
    rod(here, "p", prediction, 1)
    rod(here, "p", "desc-brain_mask", 12)
    assert dice(bids()) == {label: 0.9}


def test_masks_of_several_structures_go_by_name(here):
    for side, ending, start in (("r", "GM", 0), ("r", "tumour", 12), ("p", "gm", 1), ("p", "tumour", 14)):
        rod(here, side, f"label-{ending}_mask", start)
    rod(here, "p", "dseg", 5)
    assert dice(bids()) == {"gm": 0.9, "tumour": 0.8}
    assert dice(bids(reference="d/derivatives/r::label-tumour")) == {"tumour": 0.8}


@pytest.mark.parametrize(("masks", "numbered"), ["rp", "pr"])
def test_masks_against_a_label_map_need_its_values(here, masks, numbered):
    rod(here, masks, "label-L_mask", 0)
    rod(here, numbered, "dseg", 1, value=3)
    assert "which of its values are" in refusal(bids())
    assert dice(bids() | {"labels": {"L": 3}}) == {"L": 0.9}
    write(here / f"d/derivatives/{numbered}/dseg.tsv", "index\tname\n3\tLesion\n")
    assert list(dice(bids()).values()) == [0.9]


def test_a_brain_mask_is_scored_only_against_another_or_on_request(here):
    files(here, "r", "sub-1_dseg")
    files(here, "p", "sub-1_desc-brain_mask")
    assert "has no sub-*" in refusal(bids())
    assert not load_study(bids("d/derivatives/p::desc-brain")).cases[0].missing
    files(here, "r", "sub-1_desc-brain_mask")
    files(here, "p", "sub-1_dseg")
    assert load_study(bids()).cases[0].prediction.endswith("sub-1_dseg.nii")
    assert load_study(bids(reference="d/derivatives/r::desc-brain")).cases[0].prediction.endswith("mask.nii")


@pytest.mark.parametrize(
    ("reference", "chosen"),
    [("dseg", "dseg"), ("space-T1w_dseg", "dseg"), ("space-MNI305_dseg", "space-MNI305_dseg")],
)
def test_the_method_s_files_in_the_reference_s_space_are_taken(here, reference, chosen):
    files(here, "r", f"sub-1_{reference}")
    files(here, "p", "sub-1_dseg", "sub-1_space-MNI305_dseg", "sub-1_space-fsaverage_dseg")
    files(here, "", "sub-1_T1w")
    (case,) = load_study(bids(dataset="d")).cases
    assert case.prediction.endswith(f"sub-1_{chosen}.nii")
    assert bool(case.image) == (chosen == "dseg")


@pytest.mark.parametrize(("plain", "warped"), ["rp", "pr"])
def test_a_file_without_a_space_is_in_no_template(here, plain, warped):
    files(here, plain, "sub-1_dseg")
    files(here, warped, "sub-1_space-MNI305_dseg")
    assert "its scan's own space" in refusal(bids()) and "in space-MNI305" in refusal(bids())


def test_a_folder_names_the_session_and_a_selector_takes_a_padded_run(here):
    touch(here / "d/derivatives/r", "sub-1/ses-a/anat/sub-1_dseg.nii", "sub-1/ses-b/anat/sub-1_dseg.nii")
    files(here, "p", "sub-1_ses-b_run-1_dseg", "sub-1_ses-b_run-2_dseg")
    first, second = load_study(bids("d/derivatives/p::run-02")).cases
    assert first.missing and second.session == "ses-b" and "run-2" in second.prediction


@pytest.mark.parametrize("is_one_table", [False, True])
@pytest.mark.parametrize("more", [{}, {"dataset": "d"}])
def test_sessions_tables_give_each_run_its_session_s_cells(here, is_one_table, more):
    for side in "rp":
        files(here, side, *(f"sub-{s}_dseg" for s in ("1_ses-a", "1_ses-a_run-2", "1_ses-b", "2_ses-a")))
    write(
        here / "d/participants.tsv",
        "participant_id\tinstitution_id\tage\nsub-1\tnorth\t30\nsub-2\tsouth\t64\n",
    )
    if is_one_table:
        rows = "sub-1\tses-a\t31\nsub-1\tses-b\t32.5\nsub-2\tses-a\tn/a\n"
        write(here / "d/sessions.tsv", f"participant_id\tsession_id\tage\n{rows}")
    else:
        write(here / "d/sub-1/sub-1_sessions.tsv", "session_id\tage\r\nses-a\t31\r\nses-b\t32.5\r\n\r\n")
        write(here / "d/sub-2/sub-2_sessions.tsv", "session_id\tage\nses-a\tn/a\n")
    study = load_study(bids(**more) | {"site_column": "institution_id"})
    found = sorted((case.site, case.covariates["age"]) for case in study.cases)
    assert found == [("north", 31), ("north", 31), ("north", 32.5), ("south", 64)]
    assert not study.warnings


def test_sessions_tables_that_do_not_fit(here):
    for side in "rp":
        files(here, side, "sub-1_dseg", "sub-2_dseg", "sub-3_ses-c_dseg")
    write(here / "d/sub-1/sub-1_sessions.tsv", "session_id\tage\nses-a\t31\n")
    for subject in ("sub-2", "sub-3"):
        write(here / f"d/{subject}/{subject}_sessions.tsv", "session_id\tage\nses-a\t40\nses-b\t50\n")
    study = load_study(bids())
    assert [case.covariates["age"] for case in study.cases] == [31, None, None]
    assert warned(study, "sub-3_sessions.tsv", "'ses-c'")
    write(here / "d/sub-1/sub-1_sessions.tsv", "visit\tage\nses-a\t31\n")
    assert "sub-1_sessions.tsv: needs a column 'session_id'" in refusal(bids())

"""Scans that lack a reference, a rater or a prediction, in every kind of discovery but DICOM."""

import json

import pytest

from cohort_eval.study.cases import NO_METHOD
from cohort_eval.study.load import load_study

from .support import refusal, touch, warned, write

OPTIONAL = {"references": "optional"}
KINDS = ["manifest", "folders", "patterns", "bids", "nnunet"]


def study_of(kind, folder, **sides):
    """Each side is a string of subjects' numbers. All sides but `reference` are methods."""
    sides = {side: [f"sub-{number}" for number in numbers.split()] for side, numbers in sides.items()}
    name = "{0}/anat/{0}_dseg.nii.gz" if kind == "bids" else "{0}.nii.gz"
    for side, subjects in sides.items():
        (folder / side).mkdir()
        touch(folder / side, *map(name.format, subjects))
    methods = {side: side for side in sides if side != "reference"}
    reference = {"reference": "reference"} if "reference" in sides else {}
    if kind == "manifest":
        columns = [*reference, "prediction"]
        lines = [",".join(["subject", "method", *columns])]
        for subject in sorted(set().union(*sides.values())):
            for method in methods:
                files = (
                    f"{side}/{subject}.nii.gz" if subject in sides[side] else ""
                    for side in (*reference, method)
                )
                lines.append(",".join([subject, method, *files]))
        return {"manifest": str(write(folder / "m.csv", "\n".join(lines)))}
    if kind == "patterns":
        patterns = {side: f"{side}/{{subject}}.nii.gz" for side in sides}
        return {
            kind: {side: patterns[side] for side in reference}
            | {"prediction": {m: patterns[m] for m in methods}}
        }
    if kind == "nnunet":
        write(folder / "raw/dataset.json", json.dumps({"labels": {"background": 0, "organ": 1}}))
        touch(folder / "raw/imagesTs", *(f"{s}_0000.nii.gz" for s in set().union(*sides.values())))
        reference["dataset"] = "raw"
    return {kind: reference | {"predictions": methods}}


def states(study):
    def state(case):
        flags = {"unreferenced": case.is_unreferenced, "not run": case.is_not_run, "missing": case.missing}
        return ", ".join(name for name, flag in flags.items() if flag)

    return {f"{case.subject.removeprefix('sub-')} {case.method}": state(case) for case in study.cases}


@pytest.mark.parametrize("kind", KINDS)
def test_a_prediction_without_a_reference_is_a_scan_of_the_study(kind, here):
    study = study_of(kind, here, reference="1 2", a="1 2 3 4", b="1 3")
    referenced = {"1 a": "", "1 b": "", "2 a": "", "2 b": "missing"}
    others = dict.fromkeys(["3 a", "3 b", "4 a"], "unreferenced") | {"4 b": "unreferenced, missing"}
    assert states(load_study(study | OPTIONAL)) == referenced | others
    found = states(load_study(study | OPTIONAL | {"methods": {"b": {"partial": True}}}))
    assert (found["1 b"], found["2 b"], found["4 b"]) == ("", "not run", "unreferenced, not run")

    required = load_study(study)
    assert not any(case.is_unreferenced for case in required.cases)
    assert "references: optional" in " ".join(
        [*required.warnings, *(c.missing or "" for c in required.cases)]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_study_that_names_no_reference_needs_no_setting(kind, here):
    study = study_of(kind, here, a="1 2", b="1 2")
    loaded = load_study(study)
    assert loaded.settings.references == "optional" and not loaded.warnings
    assert list(states(loaded).values()) == ["unreferenced"] * 4
    assert all(case.image for case in loaded.cases) == (kind == "nnunet")
    assert "names no reference" in refusal(study | {"references": "required"})
    assert warned(
        load_study(study | {"gates": [{"metric": "dice", "at_least": 0.5}]}), "no gate can be judged"
    )
    assert warned(
        load_study(study | {"regions": {"r": {"include": "m"}}}), "regions", "no scan has a reference"
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sides", [{"reference": "01 2", "a": "1 2 3"}, {"a": "01 2", "b": "1 2"}])
def test_names_that_differ_in_padding_are_not_taken_for_two_scans(kind, sides, here):
    study = study_of(kind, here, **sides) | OPTIONAL
    if kind == "manifest":
        assert warned(load_study(study), "'sub-01', 'sub-1'", "look alike")
    else:
        assert "leading zeros" in refusal(study)


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize("sides", [{"reference": "1x 2x", "a": "1 2"}, {"a": "1 2", "b": "1x 2x"}])
def test_sides_that_share_no_name_are_refused(kind, sides, here):
    assert "is among the study's other scans" in refusal(study_of(kind, here, **sides) | OPTIONAL)


def test_partial_methods_may_share_no_scan(here):
    study = study_of("folders", here, a="1 2", b="3 4") | {"methods": {m: {"partial": True} for m in "ab"}}
    assert warned(load_study(study), "No scan of the method 'a'")


def test_a_reference_that_no_method_predicts_is_pointed_out(here):
    study = study_of("folders", here, reference="1 2old", a="1 2") | OPTIONAL
    assert warned(
        load_study(study | {"methods": {"a": {"partial": True}}}), "sub-2old", "correct their names"
    )


@pytest.mark.parametrize("kind", KINDS[1:])
def test_an_empty_or_mistyped_folder_of_references_stays_an_error(kind, here):
    study = study_of(kind, here, reference="", a="1 2") | OPTIONAL
    assert "reference" in refusal(study)
    (here / "reference").rmdir()
    assert "reference" in refusal(study)


@pytest.mark.parametrize("column", ["refrence", "truth"])
def test_a_column_of_references_under_another_name_is_not_ignored(column, here):
    manifest = write(here / "m.csv", f"subject,{column},prediction\na,r.nii.gz,p.nii.gz\n")
    assert column in refusal(manifest).partition(". ")[2]


def test_a_scan_with_a_reference_for_some_methods_is_not_unreferenced(here):
    manifest = write(here / "m.csv", "subject,method,reference,prediction\ns,a,r,p\ns,b,q,o\ns,c,,n\n")
    last = load_study(manifest, OPTIONAL).cases[-1]
    assert last.lacks_reference and not last.is_unreferenced


def test_only_scans_with_a_reference_need_a_mask(here):
    manifest = write(here / "m.csv", "subject,reference,prediction,mask_m\na,r,p,m\nb,,q,\nc,s,o,\n")
    study = load_study(manifest, OPTIONAL | {"regions": {"r": {"include": "m"}}})
    assert list(states(study).values()) == ["", "unreferenced", "missing"]


def test_a_partial_method_that_lacks_only_some_maps_misses(here):
    rows = "subject,reference,probability_1,probability_2\na,r,p,q\nb,s,o,\nc,t,,\n"
    study = load_study(write(here / "m.csv", rows), {"methods": {"prediction": {"partial": True}}})
    assert list(states(study).values()) == ["", "missing", "not run"]


def test_a_partial_method_needs_some_prediction(here):
    study = study_of("folders", here, reference="1", a="1", b="")
    assert "no prediction at all" in refusal(study | {"methods": {"b": {"partial": True}}})


def test_mask_folders_sessions_and_images_need_no_reference(here):
    scans = ["sub-1_ses-1", "sub-1_ses-2"]
    touch(
        here,
        *(f"a/{s}/liver.nii.gz" for s in scans),
        *(f"{d}/{s}.nii.gz" for s in scans for d in ("b", "ct")),
    )
    study = load_study({"folders": {"predictions": {"a": "a", "b": "b"}, "image": "ct"}})
    assert [case.key for case in study.cases] == [("sub-1", f"ses-{i}", m) for i in (1, 2) for m in "ab"]
    assert all(case.prediction and case.image for case in study.cases)


def test_known_methods_settle_the_names_of_scans_without_a_reference(here):
    touch(here, "truth/case_1.nii", "out/case_1_unet.nii", "out/case_2_unet.nii")
    patterns = {"prediction": "out/{subject}_{method}.nii"}
    study = load_study({"patterns": patterns | {"reference": "truth/{subject}.nii"}} | OPTIONAL)
    assert states(study) == {"case_1 unet": "", "case_2 unet": "unreferenced"}
    assert "can be read as" in refusal({"patterns": patterns})


def test_nnunet_joins_validation_and_test_predictions(here):
    write(here / "raw/dataset.json", json.dumps({"labels": {"background": 0, "organ": 1}}))
    touch(here / "raw", "labelsTr/c1.nii.gz", "imagesTr/c1_0000.nii.gz", "imagesTs/c2_0000.nii.gz")
    touch(here, "out/c1.nii.gz", "out/c2.nii.gz")
    study = load_study({"nnunet": {"dataset": "raw", "predictions": "out"}} | OPTIONAL)
    assert [(c.is_unreferenced, c.image.split("/")[-2]) for c in study.cases] == [
        (False, "imagesTr"),
        (True, "imagesTs"),
    ]


def raters_of(kind, folder, **sides):
    files = {name: {s: f"{name}/{s}.nii.gz" for s in subjects.split()} for name, subjects in sides.items()}
    touch(folder, *(file for found in files.values() for file in found.values()))
    columns = {name: name if name == "prediction" else f"rater_{name}" for name in sides}
    if kind == "folders":
        raters = {name: name for name in sides if name != "prediction"}
        return {kind: {"raters": raters} | ({"predictions": "prediction"} if "prediction" in sides else {})}
    if kind == "patterns":
        return {kind: {column: f"{name}/{{subject}}.nii.gz" for name, column in columns.items()}}
    lines = [["subject", *columns.values()]]
    lines += [
        [s, *(found.get(s, "") for found in files.values())] for s in sorted(set().union(*files.values()))
    ]
    return {kind: str(write(folder / "m.csv", "\n".join(map(",".join, lines))))}


@pytest.mark.parametrize("kind", KINDS[:3])
def test_raters_alone_are_a_study(kind, here):
    study = load_study(raters_of(kind, here, x="1 2", y="1 2 3", z="2"))
    assert [(case.method, "".join(case.raters)) for case in study.cases] == [
        (NO_METHOD, r) for r in ("xy", "xyz", "y")
    ]
    assert set(states(study).values()) == {""} and study.settings.references == "required"
    assert len(study.warnings) == 1 and warned(
        study, "Only one rater outlined 1 of the scans ('3')", "no pair"
    )


@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_method_is_scored_against_a_scans_only_rater(kind, here):
    study = load_study(raters_of(kind, here, x="1 2", y="1", prediction="1 2"))
    assert set(states(study).values()) == {""} and warned(study, "'2'", "scored against that rater")


@pytest.mark.parametrize("kind", KINDS[1:3])
@pytest.mark.parametrize(
    ("sides", "reason"),
    [
        ({"x": "01 2", "y": "1 2"}, "leading zeros"),
        ({"x": "1x 2x", "y": "1y 2y"}, "is among the study's other scans"),
        ({"x": "1 2"}, "is the only rater"),
    ],
)
def test_raters_that_cannot_be_paired_are_refused(kind, sides, reason, here):
    assert reason in refusal(raters_of(kind, here, **sides))

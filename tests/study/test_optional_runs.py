"""Studies whose scans may lack a reference or a prediction, from their files to merged results."""

import pandas as pd
import pytest

from cohort_eval import evaluate
from cohort_eval.audit.model import Audit
from cohort_eval.errors import StudyError
from cohort_eval.results.merging.merge import merged

from ..helpers import box, invoke, row, save
from .support import write

SHAPE = 12, 10, 8
SETTINGS = {"metrics": "dice", "labels": {"organ": 1}, "references": "optional"}
PARTIAL = {"methods": {"b": {"partial": True}}}
WIDTHS = {"reference": 6, "a": 4, "b": 5, "other": 3}


def folders(root, **sides):
    """Each side has a box of its own width for each of its subjects."""
    for side, subjects in sides.items():
        for subject in subjects:
            save(
                root / side / f"{subject}.nii.gz",
                box(SHAPE, (2, 2 + WIDTHS[side]), (2, 3 + int(subject)), (2, 6)),
            )
    reference = {"reference": str(root / "reference")} if "reference" in sides else {}
    return {"folders": reference | {"predictions": {m: str(root / m) for m in sides if m != "reference"}}}


def statuses(results):
    return {f"{case.subject}{case.method}": (case.status, case.fault) for case in results.cases.itertuples()}


def test_check_counts_references_and_what_a_partial_method_was_run_on(here):
    folders(here, reference="1", a="123", b="12")
    options = [
        "--reference",
        "reference",
        "--prediction",
        "a",
        "--prediction",
        "b",
        "--set",
        "references=optional",
    ]
    lacking = invoke("check", *options)
    assert lacking.exit_code == 1 and lacking.output.count("3 / b: ") == 1
    checked = invoke("check", *options, "--set", "methods.b.partial=true")
    assert checked.exit_code == 0 and "5 of 5 cases are ready to run" in checked.output
    assert "with a reference" in checked.output and "run by b" in checked.output
    assert checked.output.split("all sites")[1].split() == ["3", "3", "3", "1", "2"]


def test_check_reads_a_prediction_without_a_reference(here):
    folders(here, a="12")
    assert invoke("check", "--prediction", "unet=a").exit_code == 0
    write(here / "a/2.nii.gz", "no volume")
    checked = invoke("check", "--prediction", "unet=a")
    assert checked.exit_code == 1 and checked.output.count("2 / unet: ") == 1


def test_check_takes_raters_alone(here):
    folders(here, a="12", b="1")
    checked = invoke("check", "--rater", "x=a", "--rater", "b")
    assert checked.exit_code == 0 and "with two or more raters" in checked.output
    assert checked.output.split("all sites")[1].split() == ["2", "2", "2", "1"]


def test_a_file_that_is_named_stays_a_fault(here):
    folders(here, reference="1", b="123")
    rows = [
        "1,reference/1.nii.gz,gone.nii",
        "2,gone.nii,b/2.nii.gz",
        "3,,b/3.nii.gz",
        "4,reference/1.nii.gz,",
    ]
    manifest = write(
        here / "m.csv", "\n".join(["method,subject,reference,prediction", *(f"b,{r}" for r in rows)])
    )
    assert statuses(evaluate({"manifest": manifest} | SETTINGS | PARTIAL)) == {
        "1b": ("missing", "prediction"),
        "2b": ("missing", "reference"),
        "3b": ("unreferenced", ""),
        "4b": ("not_run", ""),
    }


def test_a_method_is_scored_against_a_scans_only_rater(here):
    study = folders(here, reference="12", other="1", a="12")["folders"]
    raters = {"x": study["reference"], "y": study["predictions"].pop("other")}
    results = evaluate(
        {"folders": {"raters": raters, "predictions": study["predictions"]}, "metrics": "dice"}
    )
    assert row(results, subject="2").dice == pytest.approx(2 * 4 / (4 + 6))


@pytest.mark.parametrize("setting", [{}, PARTIAL])
def test_merged_sites_equal_one_run(setting, tmp_path):
    north = evaluate(folders(tmp_path / "north", reference="1", a="12", b="12") | SETTINGS | setting)
    south = evaluate(folders(tmp_path / "south", reference="3", a="34") | SETTINGS)
    west = evaluate(folders(tmp_path / "west", a="5") | SETTINGS)
    whole = evaluate(folders(tmp_path / "all", reference="13", a="12345", b="12") | SETTINGS | setting)
    joined = merged([west, south, north])
    assert statuses(joined) == statuses(whole)
    assert statuses(joined)["4b"] == (("not_run", "") if setting else ("missing", "both"))
    assert joined.settings.methods == whole.settings.methods and not joined.provenance["warnings"]
    pd.testing.assert_frame_equal(Audit(joined).summary, Audit(whole).summary)
    for name in ("measures", "method_agreement"):
        pd.testing.assert_frame_equal(joined.details[name], whole.details[name])


def test_a_merge_says_what_one_run_would_have_done(tmp_path):
    first = evaluate(
        folders(tmp_path / "first", reference="12", a="12") | SETTINGS | {"references": "required"}
    )
    second = evaluate(folders(tmp_path / "second", b="12") | SETTINGS)
    joined = merged([first, second])
    warnings = " ".join(joined.provenance["warnings"])
    assert joined.settings.references == "optional"
    assert "have a reference in one run and none in another" in warnings
    assert "not measured on their own" in warnings and "not compared with each other" in warnings


def test_a_merge_refuses_two_predictions_for_one_case(tmp_path):
    first = evaluate(folders(tmp_path, a="1") | SETTINGS, out=tmp_path / "first")
    folders(tmp_path, other="1")
    second = evaluate(
        {"folders": {"predictions": {"a": tmp_path / "other"}}} | SETTINGS, out=tmp_path / "second"
    )
    assert len(merged([first, first]).cases) == 1
    with pytest.raises(StudyError, match="different inputs"):
        merged([first, second])

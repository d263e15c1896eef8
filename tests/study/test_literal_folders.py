"""Only what is typed in a `patterns` value is a pattern."""

import pytest

from cohort_eval.study.load import load_study

from .support import refusal, touch, write

STUDY = """
patterns:
  reference: "ABOVEr/{subject}.nii"
  prediction: "ABOVE*/{subject}_p.h5::x"
  mask_m: "ABOVEm.nii"
"""


@pytest.mark.parametrize("folder", ["a*", "a**", "a{site}", "a{1}", "a{", "a}", "a[1]", "a?"])
@pytest.mark.parametrize(("study", "above"), [("s.yaml", ""), ("s.yaml", "./"), ("inner/s.yaml", "../")])
def test_the_folder_of_the_study_file(here, folder, study, above):
    touch(here / folder, "r/1.nii", "p/1_p.h5", "m.nii")
    touch(here / "a1", "r/2.nii", "p/2_p.h5", "m.nii")
    (case,) = load_study(write(here / folder / study, STUDY.replace("ABOVE", above))).cases
    assert (case.subject, case.site) == ("1", None)
    assert (case.reference, case.prediction) == (f"{here}/{folder}/r/1.nii", f"{here}/{folder}/p/1_p.h5::x")


def test_the_working_folder_the_home_folder_and_the_target_of_a_link(here, monkeypatch):
    touch(here, "a*/r/1.nii", "a*/p/1.nii", "a1/r/2.nii", "a1/p/2.nii")
    (here / "link").symlink_to("a*/r")
    monkeypatch.chdir(here / "a*")
    monkeypatch.setenv("HOME", str(here / "a*"))
    for start in ("", "~/", f"{here}/link/../"):
        patterns = {"reference": start + "r/{subject}.nii", "prediction": start + "p/{subject}.nii"}
        assert [case.subject for case in load_study({"patterns": patterns}).cases] == ["1"]
    typed = {"reference": f"{here}/a*/r/{{subject}}.nii", "prediction": f"{here}/a*/p/{{subject}}.nii"}
    assert [case.subject for case in load_study({"patterns": typed}).cases] == ["1", "2"]


def test_messages_name_the_folder_as_it_is(here):
    touch(here / "{subject}", "r/1.nii", "r/2.nii", "p/1_p.h5", "m.nii")
    study = write(here / "{subject}/s.yaml", STUDY.replace("ABOVE", ""))
    assert load_study(study).cases[1].missing == f"No file matches {here}/{{subject}}/*/2_p.h5::x."
    (here / "{subject}/m.nii").unlink()
    assert f"no file matches {here}/{{subject}}/m.nii." in refusal(study)

import nibabel as nib
import numpy as np
import pytest

from cohort_eval import InputWarning, evaluate
from cohort_eval.audit.model import Audit
from cohort_eval.demo import anatomy, cohort
from cohort_eval.errors import CohortEvalError
from cohort_eval.study.load import load_study
from cohort_eval.views.riskiest import riskiest_cases


def voxels(path):
    return np.asarray(nib.load(path).dataobj)


def dice(a, b):
    return 2 * (a & b).sum() / (a.sum() + b.sum())


@pytest.fixture(scope="module")
def study_file(tmp_path_factory):
    return cohort.write_cohort(
        tmp_path_factory.mktemp("demo") / "new", subjects_per_site=3, unreferenced_per_site=1
    )


@pytest.fixture(scope="module")
def study(study_file):
    return load_study(study_file)


def test_the_cohort_is_a_clean_study_that_says_it_is_simulated(study):
    assert (len(study.cases), study.warnings) == (4 * 4 * 3, [])
    assert "Simulated" in study.settings.title
    assert all("simulated" in name for case in study.cases for name in (case.site, *case.raters))
    assert {len(case.raters) for case in study.cases} == {0, 3}
    assert {case.method for case in study.cases if case.probabilities} == {"mixture"}
    assert len({nib.load(case.image).header.get_zooms() for case in study.cases}) == 4


def test_one_file_is_damaged_one_is_absent_and_one_site_is_worse(study):
    faults, scores = {}, {}
    for case in study.cases:
        try:
            prediction = voxels(case.prediction)
        except (FileNotFoundError, EOFError) as error:
            faults[case.subject, case.method] = type(error)
            continue
        if case.reference and (case.subject, case.method) != cohort.FLIPPED:
            score = dice(
                voxels(case.reference) == 3, prediction == study.settings.labels_of(case.method)["wm"]
            )
            scores.setdefault(case.site, []).append(score)
    assert faults == {cohort.DAMAGED: EOFError, cohort.ABSENT: FileNotFoundError}
    worst = scores.pop("simulated-D")
    assert 0.6 < min(worst) < max(worst) < min(map(min, scores.values()))


@pytest.fixture(scope="module")
def audit(study_file):
    with pytest.warns(InputWarning, match="2 of 48 cases were not scored"):
        return Audit(evaluate(study_file, metrics="dice"))


def test_the_risk_finds_the_faults_in_the_scans_without_a_reference(audit):
    ranked = riskiest_cases(audit).query("not has_reference")
    first = ranked.head(2)
    assert len(ranked) == 4 * 3
    assert set(zip(first["subject"], first["method"], strict=True)) == {cohort.CUT_SHORT, cohort.SWAPPED}


def test_the_audit_finds_the_flip_and_the_leak(audit):
    findings = audit.findings
    grave = findings[
        findings["kind"].isin(["leak", "duplicate", "wrong_subject", "flip", "shift", "label_swap"])
    ]
    found = list(grave[["kind", "subject", "method"]].itertuples(index=False, name=None))
    assert found == [("leak", *cohort.LEAKED), ("flip", *cohort.FLIPPED)]


def test_the_maps_sum_to_one_and_the_raters_differ(study):
    case = next(case for case in study.cases if case.probabilities and case.raters)
    total = sum(voxels(path).astype(int) for path in case.probabilities.values())
    assert np.abs(total - 255 * (voxels(case.prediction) > 0)).max() <= 1
    first, *others = (voxels(path) == 2 for path in case.raters.values())
    assert all(0.7 < dice(first, other) < 0.98 for other in others)


def test_the_cohort_is_seeded(study, tmp_path):
    again = load_study(cohort.write_cohort(tmp_path, subjects_per_site=1, unreferenced_per_site=0)).cases[-1]
    (first,) = (case for case in study.cases if case.key == again.key)
    assert np.array_equal(voxels(first.prediction), voxels(again.prediction))


def test_without_nilearn_the_demo_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setattr(anatomy, "find_spec", lambda name: None)
    anatomy.template.cache_clear()
    with pytest.raises(CohortEvalError, match="'demo' extra"):
        cohort.write_cohort(tmp_path)

"""Predictions that are measured alone and compared with each other. The volumes are simulated."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cohort_eval import evaluate, open_results
from cohort_eval.audit.model import Audit
from cohort_eval.errors import InputWarning
from cohort_eval.kernels import boxes
from cohort_eval.results.viewer import open_case
from cohort_eval.sizes import SIZES
from cohort_eval.volumes.store import convert

from ..helpers import STREAMED, assert_same_results, blobs, invoke, save, watch_scoring, without_audit
from ..oracle import surface

SHAPE, SUBJECTS, METHODS = (12, 11, 10), "1234", "abc"
LABELS = {"x": 1, "y": 2, "z": 3}


@pytest.fixture(autouse=True)
def volumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, made = np.random.default_rng(0), {}
    for subject in SUBJECTS:
        made["reference", subject] = truth = blobs(rng, SHAPE)
        for method in METHODS:
            made[method, subject] = np.where(rng.random(SHAPE) < 0.2, blobs(rng, SHAPE), truth)
    for (folder, subject), array in made.items():
        save(tmp_path / folder / f"{subject}.nii.gz", array, (1, 2, 3))
    return made


def study(referenced="1", methods=METHODS, subjects=SUBJECTS, cells=(), **settings):
    rows = [
        {
            "subject": subject,
            "method": method,
            "reference": f"reference/{subject}.nii.gz" if subject in referenced else "",
            "prediction": f"{method}/{subject}.nii.gz",
        }
        | dict(cells).get((subject, method), {})
        for subject in subjects
        for method in methods
    ]
    pd.DataFrame(rows).to_csv("cohort.csv", index=False)
    return {"manifest": "cohort.csv", "references": "optional", "labels": LABELS} | settings


def agreement(results):
    return results.details["method_agreement"].set_index(["subject", "method", "other", "label", "metric"])[
        "value"
    ]


def test_a_scan_without_a_reference_is_measured_and_in_no_statistic_of_accuracy(volumes):
    results = evaluate(study("12"))
    assert list(results.cases["status"]) == ["ok"] * 6 + ["unreferenced"] * 6
    assert set(results.cases["spacing"]) == {"1x2x3"}
    for row in (measures := results.details["measures"]).itertuples():
        assert row.volume == 6 * (volumes[row.method, row.subject] == LABELS[row.label]).sum()
    assert len(measures) == 4 * 3 * 3
    required = evaluate(study("12", subjects="12", references="required"))
    assert required.details["measures"].empty and required.details["method_agreement"].empty
    pd.testing.assert_frame_equal(results.metrics, required.metrics)
    pd.testing.assert_frame_equal(Audit(results).summary, Audit(required).summary)


@pytest.mark.parametrize("sizes", [SIZES, STREAMED], ids=["in memory", "streamed"])
def test_agreement_is_the_ordinary_comparison(volumes, sizes):
    found = agreement(evaluate(study(subjects="12", chunk_size=5), sizes=sizes))
    assert len(found) == 2 * 3 * 3 * 2
    for (subject, method, other, label, metric), value in found.items():
        y, x = (volumes[side, subject] == LABELS[label] for side in (other, method))
        expected = surface(y, x, (1, 2, 3)) | {"dice": 2 * (y & x).sum() / (y.sum() + x.sum())}
        assert value == pytest.approx(expected[metric])


def test_the_judged_metrics_are_those_of_the_agreement():
    found = agreement(evaluate(study(subjects="2", audit={"metrics": ["assd"]})))
    assert set(found.index.get_level_values("metric")) == {"dice", "assd"}


def test_a_reference_changes_neither_measures_nor_agreement(volumes):
    """Not by its grid, its ignored voxels or the study's regions."""
    for subject in SUBJECTS:
        save(
            Path(f"reference/{subject}.nii.gz"),
            np.minimum(volumes["reference", subject] * 4, 9)[:9],
            (1, 2, 3),
        )
    settings = {"ignore_label": 9, "extent": "reference"}
    with_, without = (evaluate(study(referenced, **settings)) for referenced in (SUBJECTS, ""))
    assert set(with_.cases["status"]) == {"ok"}
    for name in ("measures", "method_agreement"):
        pd.testing.assert_frame_equal(with_.details[name], without.details[name], check_exact=True)


def renumbered(array):
    save(Path("own.nii.gz"), np.array([0, 30, 10, 20], np.uint8)[array], (1, 2, 3))
    return {"prediction": "own.nii.gz"}, {"labels": {"x": 30, "y": 10, "z": 20}}


def as_masks(array):
    for label, value in LABELS.items():
        save(Path(f"masks/{label}.nii.gz"), (array == value).astype(np.uint8), (1, 2, 3))
    return {"prediction": "masks"}, {}


def as_faint_maps(array):
    for label, value in LABELS.items():
        save(Path(f"{label}.nii.gz"), np.where(array == value, 0.3, 0.1).astype(np.float32), (1, 2, 3))
    return {"prediction": ""} | {f"probability_{x}": f"{x}.nii.gz" for x in LABELS}, {"threshold": 0.2}


def as_maps_beside_labels(array):
    cells, settings = as_faint_maps(array)
    return cells | {"prediction": "c/1.nii.gz"}, settings


@pytest.mark.parametrize("form", [renumbered, as_masks, as_faint_maps, as_maps_beside_labels])
@pytest.mark.parametrize("method", "ab")
def test_each_side_is_read_by_its_own_methods_settings(volumes, monkeypatch, form, method):
    without_audit(monkeypatch)
    expected = evaluate(study("", "ab", "2"))
    cells, settings = form(volumes[method, "2"])
    found = evaluate(study("", "ab", "2", {("2", method): cells}) | {"methods": {method: settings}}, "out")
    assert list(found.cases["status"]) == ["unreferenced"] * 2
    for name in ("measures", "method_agreement"):
        pd.testing.assert_frame_equal(found.details[name], expected.details[name])
    view = open_case(found, "2", method)
    shown = view.prediction(boxes.whole(view.shape))
    assert list(np.bincount(shown.ravel())) == list(np.bincount(volumes[method, "2"].ravel()))


def test_instances_agree_by_their_own_metrics(volumes):
    found = agreement(evaluate(study("", "ab", "2", labels=None, instances=True)))
    cells = {("2", "a"): {"reference": "b/2.nii.gz"}}
    expected = evaluate(study("2", "a", "2", cells, labels=None, instances=True)).metrics.iloc[0]
    assert dict(found["2", "a", "b", "all"]) == {name: expected[name] for name in ("vi", "rand_f_score")}


def test_each_file_is_still_read_once(monkeypatch):
    without_audit(monkeypatch)
    loaded, pieces = Counter(), convert.placed_pieces
    monkeypatch.setattr(convert, "placed_pieces", lambda s, *rest: loaded.update(s.files) or pieces(s, *rest))
    evaluate(study(subjects="12"), "out", workers=1)
    assert len(loaded) == 7 and set(loaded.values()) == {1}


def test_only_what_is_new_is_computed_and_pruning_keeps_it(monkeypatch):
    without_audit(monkeypatch)
    evaluate(study("1", "bc", "12"), "out")
    computed = []
    watch_scoring(
        monkeypatch, lambda case, _: computed.append((case.subject, case.method, case.kind, case.other))
    )
    evaluate(study("12", "bc", "12"), "out")
    assert sorted(computed) == [("2", "b", "accuracy", ""), ("2", "c", "accuracy", "")]
    computed.clear()
    evaluate(study("1", "abc", "12"), "out")
    assert {method for _, method, _, _ in computed} == {"a"} and len(computed) == 4 + 3
    computed.clear()
    assert invoke("prune", "out").exit_code == 0
    assert len(list(Path("out/records").iterdir())) == 9 + 6
    evaluate(study("1", "abc", "12"), "out")
    assert not computed


def test_shards_merge_into_the_whole():
    Path("study.yaml").write_text(str(study("13")))
    for shard in "12":
        assert invoke("run", "study.yaml", "--shard", f"{shard}/2", "--out", shard).exit_code == 0
    assert invoke("merge", "1", "2", "--out", "merged").exit_code == 0
    assert_same_results(open_results("merged"), evaluate("study.yaml"))


def test_a_lost_prediction_of_such_a_scan_is_reported_but_is_no_miss():
    Path("a/2.nii.gz").write_bytes(b"no volume")
    Path("study.yaml").write_text(str(study(cells={("3", "a"): {"prediction": ""}})))
    assert invoke("run", "study.yaml", "--out", "out").exit_code == 1
    results = open_results("out")
    lost = results.cases.query("method == 'a'")
    assert list(lost["status"]) == ["ok", "failed", "missing", "unreferenced"]
    assert list(lost["fault"]) == ["", "both", "both", ""]
    assert not Audit(results).summary["failed"].any() and not results.provenance["warnings"]
    assert set(agreement(results)["2"].index.droplevel(["label", "metric"])) == {("b", "c")}


def test_methods_on_different_grids_are_measured_and_the_lack_of_agreement_is_said(volumes):
    save(Path("a/2.nii.gz"), volumes["a", "2"], (2, 2, 2))
    with pytest.warns(InputWarning, match=r"In 1 scan.*could not be compared with each other.*resample"):
        results = evaluate(study("", "ab", "12"))
    assert set(results.cases["status"]) == {"unreferenced"} and len(results.details["measures"]) == 12
    assert set(results.details["method_agreement"]["subject"]) == {"1"}

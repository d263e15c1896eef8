import errno
import json
import os
import re

import nibabel as nib
import numpy as np
import pytest

from cohort_eval import RunError, StudyError, evaluate, open_results
from cohort_eval.engine.resume import folder, records
from cohort_eval.scan import files as scan_files
from cohort_eval.study.load import load_study
from cohort_eval.volumes.store import stored as store

from ..helpers import assert_same_results, save, watch_scoring, without_audit, write_cohort

EVERYTHING = ["001 / a", "001 / b", "002 / a", "002 / b"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a cohort once, then returns a function that runs it again and says which cases it computed."""
    without_audit(monkeypatch)
    manifest, computed = write_cohort(tmp_path / "in", subjects=2), []
    watch_scoring(monkeypatch, lambda case, _: computed.append(case.name))

    def again(manifest=manifest, out=tmp_path / "out", force=False, **settings):
        computed.clear()
        results = evaluate(manifest, out, force=force, **settings)
        names = sorted(computed)
        assert_same_results(results, evaluate(manifest, **settings))
        return names

    assert again() == EVERYTHING
    return again


def test_only_what_changed_is_computed(run, tmp_path):
    assert run() == []
    assert run(chunk_size=5, gates=[], title="another") == []
    assert run(methods={"b": {"labels": {"1": [1, 2]}}}) == ["001 / b", "002 / b"]
    assert run(force=True) == EVERYTHING
    write_cohort(tmp_path / "in", subjects=3)
    assert run() == ["003 / a", "003 / b"]


def test_another_version_of_the_computation(run, monkeypatch):
    monkeypatch.setattr(records, "COMPUTATION", records.COMPUTATION + 1)
    assert run() == EVERYTHING


def test_new_content_with_the_same_size_and_times(run, tmp_path):
    manifest, file = tmp_path / "in/cohort.csv", tmp_path / "in/a/002.nii"
    labels = np.asarray(nib.load(f"{file}.gz").dataobj)
    manifest.write_text(manifest.read_text().replace("a/002.nii.gz", "a/002.nii"))
    before = save(file, labels).stat()
    assert run() == ["002 / a"]
    os.utime(save(file, labels[::-1]), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert file.stat().st_size == before.st_size
    assert run() == ["002 / a"]
    file.unlink()
    assert run() == []
    assert list(open_results(tmp_path / "out").cases["status"]) == ["ok", "ok", "missing", "ok"]


def test_a_new_covariate_opens_no_volume(run, tmp_path, monkeypatch):
    manifest = tmp_path / "in/cohort.csv"
    manifest.write_text(manifest.read_text().replace("north,31", "south,99"))
    monkeypatch.setattr(scan_files, "open_any", None)
    assert evaluate(manifest, tmp_path / "out").metrics[["site", "age"]].iloc[0].tolist() == ["south", 99]
    assert (open_results(tmp_path / "out").cases["status"] == "ok").all()


def test_moved_inputs_and_results_are_reused(run, tmp_path):
    assert run(labels={"x": 1}) == EVERYTHING  # its warnings name the files
    inputs, out = (tmp_path / "in").rename(tmp_path / "there"), (tmp_path / "out").rename(tmp_path / "moved")
    assert run(inputs / "cohort.csv", out, labels={"x": 1}) == []


def test_lost_stores_and_damaged_records_are_rebuilt(run, tmp_path):
    stores = open_results(tmp_path / "out").details["inputs"].query("role == 'prediction'")["store"]
    (chunk := tmp_path / "out" / stores.iloc[0] / "c.0.0.0").unlink()
    assert run() == ["001 / a"] and chunk.exists()
    next((tmp_path / "out/records").iterdir()).write_text('{"recipe": ')
    assert len(run()) == 1


def test_a_record_with_any_digit_changed_is_computed_again(run, tmp_path):
    case, stored = load_study(tmp_path / "in/cohort.csv").cases[0], records.Records(str(tmp_path / "out"))
    file = tmp_path / "out/records" / f"{records.name_of(case.key)}.json"
    content = file.read_bytes()
    assert stored.read(case) and json.loads(content)["format"] == records.FORMAT
    for digit in list(re.finditer(rb"\d", content))[::7]:
        file.write_bytes(content[: digit.start()] + bytes([digit[0][0] ^ 1]) + content[digit.end() :])
        assert stored.read(case) is None
    assert run() == ["001 / a"]
    assert run() == []


@pytest.mark.parametrize("content", [b"", bytes(64), b"[]", b'{"format": null}'])
def test_a_damaged_marker_costs_nothing(run, tmp_path, content):
    (tmp_path / "out/.cohort-eval").write_bytes(content)
    assert run() == []
    assert json.loads((tmp_path / "out/.cohort-eval").read_text())["format"] == folder.FORMAT


def test_a_full_disk_stops_the_run_and_keeps_what_was_there(run, tmp_path, monkeypatch):
    def full(*args):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write_cohort(tmp_path / "in", subjects=3)
    monkeypatch.setattr(store.StoreWriter, "put", full)
    with pytest.raises(RunError, match="No space left"):
        run()
    assert len(open_results(tmp_path / "out").cases) == 4


def test_a_folder_that_is_not_ours(run, tmp_path):
    before = sorted((tmp_path / "in").iterdir())
    with pytest.raises(StudyError, match="not empty"):
        run(out=tmp_path / "in", force=True)
    assert sorted((tmp_path / "in").iterdir()) == before


def test_a_second_run_is_refused(run, tmp_path):
    with (
        folder.claimed(str(tmp_path / "out")),
        pytest.raises(StudyError, match=rf"another run \(process {os.getpid()}"),
    ):
        run()
    assert run() == []

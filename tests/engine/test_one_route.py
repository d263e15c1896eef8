"""A scan is scored as a whole, and its cases still stand alone. The volumes are simulated."""

import errno
import hashlib
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cohort_eval import evaluate, storage
from cohort_eval.scan.consensus import Assessment
from cohort_eval.sizes import SIZES
from cohort_eval.volumes import identity, opening
from cohort_eval.volumes.store import convert

from ..helpers import STREAMED, blobs, save, watch_scoring, without_audit

RATERS, METHODS = ["w", "x", "y", "z"], ["a", "b", "c"]
ONCE = dict.fromkeys([*RATERS, *METHODS, "image"], 1)


@pytest.fixture(autouse=True)
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    without_audit(monkeypatch)
    rng, shape = np.random.default_rng(0), (12, 11, 10)
    truth = blobs(rng, shape)
    for name in [*RATERS, *METHODS]:
        save(tmp_path / f"{name}.nii.gz", np.where(rng.random(shape) < 0.2, blobs(rng, shape), truth))
    save(tmp_path / "image.nii.gz", rng.normal(truth))


def manifest(methods=METHODS):
    shared = {"subject": "s", "image": "image.nii.gz"} | {
        f"rater_{name}": f"{name}.nii.gz" for name in RATERS
    }
    rows = [shared | {"method": name, "prediction": f"{name}.nii.gz"} for name in methods]
    pd.DataFrame(rows).to_csv("cohort.csv", index=False)
    return "cohort.csv"


def counted(monkeypatch, owner, name, files_of):
    """How often that function is called for each of the scan's files."""
    counts, function = Counter(), getattr(owner, name)

    def counting(first, *rest, **options):
        files = files_of(first)
        counts.update(Path(file).name.removesuffix(".nii.gz") for file in files if file.endswith(".nii.gz"))
        return function(first, *rest, **options)

    monkeypatch.setattr(owner, name, counting)
    return counts


@pytest.mark.parametrize("sizes", [SIZES, STREAMED], ids=["in memory", "streamed"])
@pytest.mark.parametrize("out", [None, "out"])
def test_each_file_is_read_once_and_the_raters_are_fused_once(monkeypatch, out, sizes):
    headers = counted(monkeypatch, opening, "open_header", lambda path: [path])
    hashed = counted(monkeypatch, identity, "_hashes", list)
    loaded = counted(monkeypatch, convert, "placed_pieces", lambda source: source.files)
    fused, fuse = [], Assessment.of
    monkeypatch.setattr(Assessment, "of", lambda *given: fused.append(1) or fuse(*given))
    results = evaluate(manifest(), out, metrics="overlap,spatial", sizes=sizes, workers=1)
    assert list(results.cases["status"]) == ["ok"] * 3
    assert (loaded, hashed, len(fused)) == (ONCE, ONCE if out else {}, 1)
    if sizes is SIZES:  # a worker that finds a scan too large for itself has read the headers too
        assert headers == ONCE


def test_further_methods_open_no_shared_file_again(monkeypatch):
    opened = counted(monkeypatch, storage, "open_binary", lambda path: [path])
    evaluate(manifest("a"), "one", metrics="dice")
    with_one = opened.copy()
    opened.clear()
    evaluate(manifest(), "three", metrics="dice")
    assert opened == with_one + Counter(b=with_one["a"], c=with_one["a"])


def test_each_case_has_the_numbers_that_it_has_alone():
    settings = {"metrics": "all", "methods": {"b": {"labels": {"1": [2], "2": [1], "3": [3]}}}}
    together = evaluate(manifest(), **settings).metrics
    for method in METHODS:
        alone = evaluate(manifest(method), **(settings if method == "b" else {"metrics": "all"})).metrics
        found = together[together["method"] == method].reset_index(drop=True)
        pd.testing.assert_frame_equal(found, alone, check_exact=True)


def test_a_file_that_cannot_be_hashed_fails_only_its_case(monkeypatch):
    digest = hashlib.file_digest

    def refusing(file, algorithm):
        if Path(file.name).name == "b.nii.gz":
            raise PermissionError(errno.EACCES, "Permission denied")
        return digest(file, algorithm)

    monkeypatch.setattr(hashlib, "file_digest", refusing)
    cases = evaluate(manifest(), "out", metrics="dice").cases
    assert "b.nii.gz: cannot be read (Permission denied)" in cases["message"][1]
    assert list(cases["status"]) == ["ok", "failed", "ok"]


def test_a_damaged_prediction_fails_alone_and_is_the_only_case_computed_again(monkeypatch):
    content, computed = Path("b.nii.gz").read_bytes(), []
    Path("b.nii.gz").write_bytes(content[:-40])
    assert list(evaluate(manifest(), "out").cases["status"]) == ["ok", "failed", "ok"]
    Path("b.nii.gz").write_bytes(content)
    watch_scoring(monkeypatch, lambda case, _: computed.append((case.method, case.rater)))
    assert list(evaluate(manifest(), "out").cases["status"]) == ["ok"] * 3
    assert computed == [("b", rater) for rater in ["", *RATERS]]

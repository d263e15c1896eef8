"""A bucket of which only a prefix is granted, and one that fails."""

import numpy as np
import pandas as pd
import pytest
import zarr

from cohort_eval import InputError, RunError, StudyError, compare, evaluate, open_results
from cohort_eval.reviews.marks import read_reviews, save_review

from ..helpers import assert_same_results, invoke, without_audit, write_cohort
from ..readers.reading import agree, opened, refusal, simulated, voxels
from ..readers.writers import hdf5, n5, ome_zarr, precomputed, sharding
from .buckets import RuledBucket

LABELS = simulated((16, 16, 8), np.uint32)
LABELS[:8, :8] = 0  # so that writers leave a chunk out
SPACING = np.diag([2e-3, 2e-3, 5e-3, 1])


def sparse_zarr(path, array, _):
    zarr.create_array(path, data=array, chunks=(8, 8, 8))


STORES = {
    "plain.zarr": sparse_zarr,
    "placed.ome.zarr": ome_zarr,
    "a.n5": n5,
    "chunks": precomputed,
    "shards": lambda *given: precomputed(*given, sharding=sharding()),
    "a.h5": hdf5,
}


@pytest.fixture
def bucket(s3_environment):
    return RuledBucket()


@pytest.mark.parametrize("hides_absence", [False, True])
def test_each_store_at_the_top_of_a_granted_prefix(bucket, tmp_path, hides_absence):
    for name, write in STORES.items():
        write(tmp_path / name, LABELS, SPACING)
    bucket.upload(tmp_path, "team")
    bucket.rule(prefix="team/", hides_absence=hides_absence)
    for name in STORES:
        source, local = opened(f"{bucket.root}/team/{name}"), opened(tmp_path / name)
        np.testing.assert_array_equal(voxels(source), voxels(local), name)
        assert (source.grid.to_json(), source.notes) == (local.grid.to_json(), local.notes)
    assert agree(compare(f"{bucket.root}/team/plain.zarr", tmp_path / "plain.zarr", metrics="dice"))
    assert agree(compare(f"{bucket.root}/team/a.n5::volumes/labels", tmp_path / "a.n5", metrics="dice"))
    bucket.rule(prefix="team/plain.zarr/", hides_absence=hides_absence)
    assert agree(compare(f"{bucket.root}/team/plain.zarr", tmp_path / "plain.zarr", metrics="dice"))


def test_every_command_within_a_granted_prefix(bucket, tmp_path):
    manifest, team = write_cohort(tmp_path / "in", subjects=3, methods="a"), f"{bucket.root}/team"
    (tmp_path / "in/a/002.nii.gz").unlink()
    bucket.upload(manifest.parent, "team/in")
    bucket.rule(prefix="team/", hides_absence=True)
    results = evaluate(f"{team}/in/cohort.csv", f"{team}/out", metrics="dice")
    assert list(results.cases["status"]) == ["ok", "missing", "ok"]
    pd.testing.assert_frame_equal(results.metrics, evaluate(manifest, metrics="dice").metrics)
    save_review(results, results.case_keys[0], "fine", "", None)
    assert len(read_reviews(f"{team}/out")) == 1
    for status, *command in (
        (0, "report", f"{team}/out"),
        (0, "prune", f"{team}/out"),
        (0, "errormap", f"{team}/out", "--out", f"{team}/maps"),
        (0, "convert", f"{team}/in/a/001.nii.gz", f"{team}/one.zarr"),
        (1, "merge", f"{team}/out", "--out", f"{team}/merged"),
    ):
        done = invoke(*command)
        assert done.exit_code == status and "Error" not in done.stderr, (command, done.stderr)
    pd.testing.assert_frame_equal(open_results(f"{team}/merged").metrics, results.metrics)


def test_the_granted_prefix_itself_takes_the_results(bucket, tmp_path, monkeypatch):
    without_audit(monkeypatch)
    manifest = write_cohort(tmp_path, subjects=1, methods="a")
    bucket.rule(prefix="team/")
    results = evaluate(manifest, f"{bucket.root}/team", metrics="dice")
    assert_same_results(open_results(f"{bucket.root}/team"), results)
    with pytest.raises(RunError, match=r"/other: cannot write \(HTTP 403\)"):
        evaluate(manifest, f"{bucket.root}/other", metrics="dice")
    with pytest.raises(StudyError, match="cannot be read"):
        open_results(f"{bucket.root}/other")


@pytest.mark.parametrize(
    ("name", "chunk"),
    [("plain.zarr", "*/c/1/1/0"), ("a.n5", "*/labels/0/1/1"), ("chunks", "*/8-16_8-16_0-8")],
)
def test_a_chunk_that_is_denied_or_fails_is_no_background(bucket, tmp_path, name, chunk):
    STORES[name](tmp_path / name, LABELS, SPACING)
    bucket.upload(tmp_path, "in")
    url = f"{bucket.root}/in/{name}"
    bucket.fail("GET", chunk, 403, "AccessDenied")
    assert "permission denied" in refusal(url)
    bucket.fail("GET", chunk)
    assert "its storage failed (HTTP 507)" in refusal(url)
    bucket.fail("GET", chunk, 503, "ServiceUnavailable", times=1)
    np.testing.assert_array_equal(voxels(url), voxels(tmp_path / name))


def test_a_group_that_is_denied_does_not_lose_the_voxel_size(bucket, tmp_path):
    ome_zarr(tmp_path / "a.ome.zarr", LABELS, SPACING)
    bucket.upload(tmp_path, "in")
    (level,) = (path.name for path in (tmp_path / "a.ome.zarr").iterdir() if path.name.endswith("0"))
    bucket.rule(prefix=f"in/a.ome.zarr/{level}/")
    assert "permission denied" in refusal(f"{bucket.root}/in/a.ome.zarr/{level}")


def test_a_store_of_ours_that_fails_is_neither_damaged_nor_plain_zarr(bucket, tmp_path):
    hdf5(file := tmp_path / "a.h5", LABELS, SPACING)
    store = f"{bucket.root}/a.zarr"
    assert invoke("convert", file, store).exit_code == 0
    for key, times in (("a.zarr/zarr.json", 1), ("a.zarr/c.*", 10**6)):
        bucket.fail("GET", key, times=times)
        with pytest.raises(InputError, match=r"a\.zarr: its storage failed \(HTTP 507\)"):
            compare(file, store, metrics="dice")


@pytest.mark.parametrize("key", ["out/records/*", "out/volumes/*"])
def test_a_failed_write_ends_the_run_and_counts_against_no_method(bucket, tmp_path, key):
    bucket.fail("PUT", key)
    with pytest.raises(RunError, match=r"cannot write \(HTTP 507\)"):
        evaluate(write_cohort(tmp_path, subjects=1, methods="a"), f"{bucket.root}/out", metrics="dice")

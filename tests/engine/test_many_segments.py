"""Contingency tables and tables of objects that go to files."""

import math
import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage.metrics import variation_of_information

from cohort_eval import InputError, InputWarning, compare
from cohort_eval.families.catalogue.registry import METRICS
from cohort_eval.kernels.objects import object_sums
from cohort_eval.kernels.partitions import exact_sum
from cohort_eval.sizes import Sizes
from cohort_eval.tallies import segments
from cohort_eval.tallies.bucket_files import BucketFile, shares
from cohort_eval.tallies.object_files import SharedMatching

from ..helpers import STREAMED, save

OBJECT_METRICS = [name for name, metric in METRICS.items() if metric.by_objects]
SWITCHES = ("per_slice", "ignore_reference_background", "split_background")


def instances(seed, dtype=np.int64):
    """With background, ties, ids beyond 2⁶³ and one segment that meets most others."""
    rng = np.random.default_rng(seed)
    ids = np.append(0, rng.integers(-(2**62), 2**62, 150)).astype(dtype)
    y, x = (rng.integers(0, len(ids), (4, 5, 6)).repeat(3, 0).repeat(3, 1).repeat(2, 2) for _ in range(2))
    y[rng.random(y.shape) < 0.05], x[:, ::4] = 0, 7
    return ids[y], ids[np.roll(x, 1, (0, 1, 2))]


@settings(max_examples=15)
@given(st.integers(0, 99), st.sets(st.sampled_from(SWITCHES)), st.sampled_from([np.int64, np.uint64]))
def test_files_change_no_count_and_blocks_no_bit(tmp_path_factory, seed, switches, dtype):
    folder = tmp_path_factory.mktemp("stores")
    options = {"instances": True, "partition": dict.fromkeys(switches, True), "volumes": str(folder)}
    whole, written, write = compare(*instances(seed, dtype), **options), [], BucketFile.write
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BucketFile, "write", lambda *given: written.append(1) or write(*given))
        found = []
        for most, chunk_size in ((20, None), (20, 7), (60, 5)):
            division = {"chunk_size": chunk_size, "sizes": Sizes(table_cells=most)}
            found.append(compare(*instances(seed, dtype), **division, **options))
    assert len(written) > 3 and not list(folder.iterdir())
    pd.testing.assert_frame_equal(found[0].metrics, whole.metrics, rtol=1e-13, atol=0)
    for results in found:
        pd.testing.assert_frame_equal(results.metrics, found[0].metrics, check_exact=True)
        for name in ("segments", "segment_parts"):
            pd.testing.assert_frame_equal(results.details[name], whole.details[name], check_exact=True)


def specks(seed):
    """Components of two classes, many of which cross seams or overlap several of the other side."""
    rng = np.random.default_rng(seed)
    y = rng.choice(3, (6, 7, 8), p=[0.7, 0.15, 0.15]).repeat(2, 1).repeat(2, 2)
    return y, np.where(rng.random(y.shape) < 0.25, rng.choice(3, y.shape, p=[0.8, 0.1, 0.1]), y)


@settings(max_examples=20)
@given(
    st.integers(0, 99),
    st.sampled_from([None, np.int64, np.uint64]),
    st.sampled_from([0.02, 0.1, 0.5, 0.7]),
    st.sampled_from([0, 5, 30]),
    st.sampled_from([(25, None), (25, 7), (60, 5)]),
)
def test_files_change_no_bit_of_the_objects(tmp_path_factory, seed, dtype, iou, smallest, division):
    folder, (most, chunk_size) = tmp_path_factory.mktemp("stores"), division
    volumes = instances(seed, dtype) if dtype else specks(seed)
    options = {"instances": bool(dtype), "metrics": OBJECT_METRICS, "volumes": str(folder), "spacing": 1}
    options["objects"] = {"iou": iou, "min_volume_mm3": smallest, **({} if dtype else {"connectivity": 6})}
    with (
        pytest.MonkeyPatch.context() as patch,
        warnings.catch_warnings(action="ignore", category=InputWarning),
    ):
        patch.setattr(object_sums, "MOST_LISTED", 40)
        whole, matchings = compare(*volumes, **options), SharedMatching.matchings
        patch.setattr(SharedMatching, "matchings", lambda *given: shared.append(1) or matchings(*given))
        shared = []
        found = compare(*volumes, chunk_size=chunk_size, sizes=Sizes(table_cells=most), **options)
    assert shared and not list(folder.iterdir())
    pd.testing.assert_frame_equal(found.metrics, whole.metrics, check_exact=True)
    for name in ("objects", "detections"):
        pd.testing.assert_frame_equal(found.details[name], whole.details[name], check_exact=True)


def test_the_entropies_are_scikit_images():
    y, x = (np.unique(ids, return_inverse=True)[1].reshape(ids.shape) for ids in instances(0))
    found = compare(y, x, instances=True, chunk_size=6, sizes=Sizes(table_cells=10)).metrics.iloc[0]
    assert [found["vi_split"], found["vi_merge"]] == pytest.approx(variation_of_information(y, x), rel=1e-12)


def test_a_sum_is_exact():
    rng = np.random.default_rng(0)
    values = np.append(rng.normal(size=500) * 10.0 ** rng.integers(-30, 5, 500), [0, 5e-324])
    assert exact_sum(values) == sum(map(Fraction, values))
    assert float(exact_sum(values)) == math.fsum(values) and exact_sum(values[:0]) == 0


def test_every_damaged_byte_of_a_file_is_noticed(tmp_path):
    rows = np.arange(9).reshape(3, 3)
    file = BucketFile.write(rows, 1, str(tmp_path))
    (path,) = tmp_path.iterdir()
    content = path.read_bytes()
    assert [share.rows([file], 2).tolist() for share in shares([file], 9)] == [rows.tolist()]
    for at in range(len(content)):
        for damaged in (content[:at], content[:at] + bytes([content[at] ^ 128]) + content[at + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match="is lost or damaged"):
                [share.rows([file], 2) for share in shares([file], 9)]


@pytest.mark.parametrize(
    ("flipped", "chunk_size", "deepest"), [(False, 140, 64), (False, 50, 50), (True, 100, 100)]
)
def test_stores_that_lie_alike_are_counted_a_tier_at_a_time(
    tmp_path, monkeypatch, flipped, chunk_size, deepest
):
    y, x = (np.tile(ids.T, 13)[..., :150] for ids in instances(1))
    expected = compare(y, x, instances=True)
    mirror = np.diag([1.0, 1, -1, 1]) + 149 * np.eye(4)[:, [2]] * np.eye(4)[3]
    files = (
        save(tmp_path / "y.nii", y),
        save(tmp_path / "x.nii", x[..., ::-1] if flipped else x, affine=mirror if flipped else None),
    )
    depths, chunk = [], segments.InstancePartitions.chunk
    monkeypatch.setattr(
        segments.InstancePartitions,
        "chunk",
        lambda own, block: depths.append(len(block.codes.reference)) or chunk(own, block),
    )
    found = compare(*files, instances=True, chunk_size=chunk_size, sizes=STREAMED)
    assert max(depths) == deepest
    pd.testing.assert_frame_equal(
        found.metrics[found.metric_names], expected.metrics[found.metric_names], check_exact=True
    )


@pytest.mark.parametrize("per_slice", [False, True])
def test_a_segments_parts_are_the_other_sides_largest_ids_in_it(per_slice):
    y, x = instances(1)
    details = compare(y, x, instances=True, partition={"per_slice": per_slice}).details
    parts = details["segment_parts"].groupby(["kind", "segment"], sort=False)
    assert list(parts.indices) == list(
        details["segments"][["kind", "segment"]].itertuples(index=False, name=None)
    )
    for (kind, segment), rows in parts:
        own, other = (y, x) if kind == "split" else (x, y)
        shares = pd.Series(other[own == int(segment)]).value_counts(normalize=True)
        assert rows["share"].tolist() == pytest.approx(shares.head(5).tolist())
        assert rows["share"].tolist() == pytest.approx(shares[rows["part"].map(int)].tolist())

"""Volumes beyond memory, converted as a task per slab. All data are simulated."""

import errno
import os
import pickle
from dataclasses import replace
from functools import partial

import cloudpickle
import dask
import h5py
import nibabel as nib
import nrrd
import numpy as np
import pandas as pd
import pytest
import zarr

from cohort_eval import InputError, RunError, evaluate
from cohort_eval.pool import Pool
from cohort_eval.scan.files import ScanFiles
from cohort_eval.scan.loading import Load, load_all
from cohort_eval.scan.settings import CaseSettings
from cohort_eval.study.cases import Case
from cohort_eval.study.load import load_settings
from cohort_eval.volumes.opening import open_any
from cohort_eval.volumes.source import Seekable
from cohort_eval.volumes.store import cache, convert
from cohort_eval.volumes.store import stored as store
from cohort_eval.volumes.store.slabs import unless_faulty

from ..helpers import STREAMED, blobs, save
from ..readers.forms import FORMS
from ..readers.reading import simulated
from ..readers.writers import names

SHAPE = 19, 18, 21
LABELS = blobs(np.random.default_rng(0), SHAPE)
MAPS = np.random.default_rng(0).random((*SHAPE, 3), np.float32)
# These must be read from their start, or whole.
SEQUENTIAL = (
    ".gz",
    ".mgz",
    ".mnc",
    ".bmp",
    ".mat",
    ".npz",
    ".png",
    ".dcm",
    "gzip.nrrd",
    "gzip.nhdr",
    "bzip2.nrrd",
    "text.nrrd",
)


# Slabs of eight planes, in tiers of four.
SLABS = replace(STREAMED, small_chunk_edge=4, instance_chunk_edge=4, shard_edge=4, chunk_edge=8)


class Cluster:
    """Its tasks and their results are pickled, and it takes the last task first."""

    def __init__(self):
        self.rounds = []

    def get(self, graph, keys):
        self.rounds.append(len(graph))
        copied = pickle.loads(cloudpickle.dumps(graph))
        return pickle.loads(pickle.dumps([dask.get(copied, key) for key in keys[::-1]][::-1]))


def load(paths, folder, pool, most_labels=300, **settings):
    """`paths` go by manifest column."""
    case = Case(
        "s",
        reference=paths.get("reference"),
        prediction=paths.get("prediction"),
        probabilities={"": paths["probability"]} if "probability" in paths else {},
    )
    stores = cache.StoreCache(str(folder), 2**30, most_labels, SLABS)
    own = CaseSettings.of(load_settings(settings), case.method, SLABS)
    sources = {role: open_any(path) for role, path in case.inputs().items()}
    digests = ScanFiles().digests(sources)
    loads = [Load(paths[role], role, source, digests[role], own, stores) for role, source in sources.items()]
    return dict(zip(sources, map(unless_faulty, load_all(loads, pool)), strict=True))


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def both_ways(path, folder, role="reference", **settings):
    """The store, which must be the one that streaming writes, and the number of tasks in each round."""
    cluster = Cluster()
    volume = load({role: str(path)}, folder / "spread", Pool(cluster.get), **settings)[role]
    load({role: str(path)}, folder / "streamed", Pool(), **settings)
    assert contents(folder / "spread") == contents(folder / "streamed")
    assert [str(own) for own in (folder / "spread").iterdir()] == [volume.store]
    return zarr.open_array(volume.store), cluster.rounds


@pytest.mark.parametrize("form", FORMS, ids=names(FORMS))
def test_a_part_of_a_source_is_those_planes_of_the_whole(form, tmp_path):
    source = open_any(form.save(tmp_path, simulated((13, 11) if form.planar else (13, 11, 7)), np.eye(4)))
    source = source.on(None)
    is_sequential = form.name.endswith(SEQUENTIAL) or form.name.startswith("zlib.") or source.link.series
    assert isinstance(source.pieces, Seekable) != bool(is_sequential)
    if not is_sequential:
        whole = np.concatenate([piece.copy() for piece in source.pieces()])
        for planes in (range(1), range(2, 5), range(5, len(whole))):
            part = pickle.loads(cloudpickle.dumps(source.pieces.part(0, planes)))
            np.testing.assert_array_equal(np.concatenate([piece.copy() for piece in part()]), whole[planes])


def with_h5py(path, array):
    with h5py.File(path, "w") as file:
        file.create_dataset("ids", data=array, chunks=(5, 7, 7), compression="gzip")


def as_slices(path, array):
    path.mkdir()
    for number, plane in enumerate(array):
        np.save(path / f"{number}.npy", plane)


def scaled(path, array):
    image = nib.Nifti1Image(array.astype(np.int16) * 2, np.eye(4))
    image.header.set_slope_inter(0.5, 0)
    image.to_filename(path)


@pytest.mark.parametrize(
    ("name", "write", "settings"),
    [
        ("v.npy", np.save, {}),
        ("v.npy", lambda path, array: np.save(path, np.asfortranarray(array, ">u8")), {"instances": True}),
        ("v.nii", scaled, {}),
        ("v.h5", with_h5py, {}),
        ("slices", as_slices, {}),
    ],
)
def test_slabs_give_the_store_that_streaming_does(tmp_path, name, write, settings):
    write(tmp_path / name, LABELS)
    stored, rounds = both_ways(tmp_path / name, tmp_path, **settings)
    np.testing.assert_array_equal(stored[:], LABELS)
    assert stored.attrs["cohort_eval"]["survey"]["values"] == ([] if settings else [0, 1, 2, 3])
    assert rounds == [3]


@pytest.mark.parametrize("name", ["planar.nii", "interleaved.npy", "chunked.zarr", "ours.zarr"])
def test_frames_and_their_sums(tmp_path, name):
    path, first = tmp_path / name, np.moveaxis(MAPS, -1, 0)
    {
        "planar.nii": partial(save, path, MAPS),
        "interleaved.npy": partial(np.save, path, np.asfortranarray(first)),
        "chunked.zarr": partial(zarr.create_array, path, data=first, chunks=(1, 12, 20, 20)),
        "ours.zarr": lambda: convert.convert(
            open_any(save(tmp_path / "m.nii", MAPS)), "probability", str(path), 9, SLABS
        ),
    }[name]()
    stored, rounds = both_ways(path, tmp_path, "probability")
    np.testing.assert_array_equal(stored[:], first if name == "chunked.zarr" else MAPS)
    survey = stored.attrs["cohort_eval"]["survey"]
    np.testing.assert_allclose(survey["sums"], MAPS.sum(axis=(0, 1, 2), dtype=float), rtol=1e-12)
    assert (survey["low"], survey["high"], rounds) == (MAPS.min(), MAPS.max(), [9])


def test_labels_are_widened_for_all_slabs_at_once(tmp_path):
    labels = LABELS.astype(np.int32) + 1
    labels[9, 0, 0], labels[-1, -1, -1] = -1, 40_000
    np.save(tmp_path / "v.npy", labels)
    stored, rounds = both_ways(tmp_path / "v.npy", tmp_path)
    np.testing.assert_array_equal(stored[:], labels)
    assert stored.attrs["cohort_eval"]["survey"]["values"] == np.unique(labels).tolist()  # no padding's 0
    assert (stored.dtype, rounds) == (np.int32, [3, 3])


def test_volumes_share_a_round_and_are_converted_once(tmp_path):
    paths = {
        "reference": str(save(tmp_path / "y.nii", LABELS)),
        "prediction": str(save(tmp_path / "x.nii.gz", LABELS)),
    }
    cluster = Cluster()
    for _ in range(2):
        load(paths, tmp_path / "stores", Pool(cluster.get))
    assert cluster.rounds == [3 + 1, 2]


@pytest.mark.parametrize("name", ["soft.npy", "segments.seg.nrrd"])
def test_what_is_recoded_is_not_read_past_its_recoding(tmp_path, name):
    if name == "soft.npy":
        np.save(tmp_path / name, MAPS[..., 0].copy())
        stored, rounds = both_ways(tmp_path / name, tmp_path, threshold=0.5)
    else:
        fields = {
            f"Segment{i}_{key}": v for i in (1, 2, 3) for key, v in (("Name", f"s{i}"), ("LabelValue", i))
        }
        nrrd.write(str(tmp_path / name), LABELS, fields | {"encoding": "raw"})
        stored, rounds = both_ways(f"{tmp_path / name}::s3", tmp_path)
    np.testing.assert_array_equal(stored[:], MAPS[..., 0] > 0.5 if name == "soft.npy" else LABELS == 3)
    assert rounds == [1]


def spoilt(value):
    labels = LABELS.astype(np.float32)
    labels[10, 3, 3] = value
    return labels


@pytest.mark.parametrize(
    ("array", "spare", "cause"),
    [
        (spoilt(np.nan), 0, "NaN"),
        (spoilt(0.5), 0, "whole numbers"),
        (np.indices(SHAPE)[0], 0, "more than 10 distinct"),  # though no slab has that many
        (LABELS, 600, "more voxels than its header says"),
    ],
)
def test_a_fault_reads_the_same_and_leaves_nothing(tmp_path, array, spare, cause):
    np.save(path := tmp_path / "v.npy", array)
    path.write_bytes(path.read_bytes() + bytes(spare))
    paths, messages = {"reference": str(path), "prediction": str(save(tmp_path / "x.nii", LABELS))}, []
    for pool in (Pool(), Pool(Cluster().get), Pool.threads(3)):
        with pytest.raises(InputError, match=cause) as caught:
            load(paths, tmp_path / "stores", pool, most_labels=10)
        messages.append(str(caught.value))
        (kept,) = (tmp_path / "stores").iterdir()  # the sound file's
        np.testing.assert_array_equal(zarr.open_array(kept)[:], LABELS)
    assert len(set(messages)) == 1 and str(path) in messages[0]


def test_a_lost_cluster_leaves_nothing(tmp_path):
    def get(graph, keys):
        dask.get(graph, keys[0])
        assert list(tmp_path.glob("stores/.*.partial/c.*"))
        raise ConnectionError

    with pytest.raises(ConnectionError):
        load({"reference": str(save(tmp_path / "y.nii", LABELS))}, tmp_path / "stores", Pool(get))
    assert not list((tmp_path / "stores").iterdir())


def test_workers_that_cannot_see_the_stores(tmp_path):
    def get(graph, keys):
        (tmp_path / "stores").rename(tmp_path / "unseen")
        done = dask.get(graph, keys)
        (tmp_path / "unseen").rename(tmp_path / "stores")
        return done

    with pytest.raises(RunError, match="stores: a worker cannot see"):
        load({"reference": str(save(tmp_path / "y.nii", LABELS))}, tmp_path / "stores", Pool(get))
    assert not list((tmp_path / "stores").iterdir())


def test_a_run_in_slabs_with_a_damaged_image_and_then_a_full_disk(tmp_path, monkeypatch):
    for name, array in {"y": LABELS, "x": np.roll(LABELS, 1, 0), "image": MAPS[..., 0]}.items():
        np.save(tmp_path / f"{name}.npy", np.ascontiguousarray(array))
    with (tmp_path / "image.npy").open("ab") as image:
        image.write(bytes(9000))
    (manifest := tmp_path / "m.csv").write_text(
        "subject,reference,prediction,image\n1,y.npy,x.npy,image.npy\n"
    )
    run = partial(evaluate, manifest, metrics="dice", spacing=1, sizes=SLABS)
    with pytest.warns(match="The image is left out"):
        found, expected = (run(tmp_path / f"out{workers}", workers=workers) for workers in (3, 1))
    pd.testing.assert_frame_equal(found.metrics, expected.metrics, check_exact=True)
    assert len(list((tmp_path / "out3/volumes").iterdir())) == 2

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(store.StoreWriter, "put", full)
    with pytest.raises(RunError, match="No space left"):
        run(tmp_path / "full", workers=3)
    assert not list(tmp_path.glob("full/volumes/*"))

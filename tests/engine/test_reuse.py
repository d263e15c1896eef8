"""A record is reused exactly when nothing that its family reads has changed."""

import hashlib
import os
import shutil
import time
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from pydantic import BaseModel

from cohort_eval import evaluate
from cohort_eval.families.catalogue import registry
from cohort_eval.study.load import merge
from cohort_eval.study.settings.model import Settings
from cohort_eval.study.settings.sources import Sources

from ..helpers import assert_same_results, blobs, save, watch_scoring, without_audit

EVERY = {"sizes", "overlap", "partition", "surface", "spatial", "probabilistic", "diagnosis"}
EVERY |= {"objects", "area", "contour", "topology", "calibration"}
BASE = {
    "metrics": "all",
    "labels": {"a": [1], "b": [2]},
    "regions": {"r": {"include": "m"}},
    "partition": {"per_slice": True},
    "pvee": {"enabled": True},
}
# For each setting: another value, the families that must be computed again, and what else the study needs.
CHANGES = {
    "labels": ({"a": [1, 3], "b": [2]}, EVERY),
    "groups": ({"g": ["a", "b"]}, EVERY),
    "methods.prediction.labels": ({"a": [2], "b": [1]}, EVERY),
    "methods.prediction.threshold": ({"a": 0.2}, EVERY),
    "methods.prediction.title": ("A network", set()),
    "methods.prediction.partial": (True, set()),
    "references": ("optional", {"measures"}),
    "repeats": ("sessions", {"measures"}, {"manifest": "session.csv"}),
    "regions.r.include": ("n", EVERY),
    "regions.r.exclude": ("n", EVERY, {"regions": {"r": {"include": None, "exclude": "m"}}}),
    "regions.r.values": ([2], EVERY),
    "ignore_label": (3, EVERY),
    "round_labels": (True, EVERY),
    "background_values": ([3], EVERY),
    "methods.prediction.background_values": ([3], EVERY),
    "instances": (True, {"sizes", "partition", "objects"}, {"manifest": "pair.csv", "labels": None}),
    "binary_masks": ("components", EVERY),
    "frame_of_reference": ("ignore", set()),
    "spacing": ([1, 2, 3], EVERY),
    "resample": ("nearest", EVERY),
    "extent": ("union", EVERY),
    "pair_by": ("index", EVERY),
    "labels_as_found": (True, EVERY, {"labels": {"c": [9]}, "probability": {"frames": ["a", "b"]}}),
    "threshold": (0.2, EVERY),
    "probability.exclusive": (False, EVERY),
    "probability.scale": (2, EVERY),
    "probability.frames": (["b", "a"], EVERY),
    "consensus.method": ("majority", EVERY),
    "consensus.mrf": (
        3,
        EVERY - {"probabilistic", "calibration"},
        {"manifest": "raters.csv", "labels": {"a": [1, 2], "b": None}},
    ),
    "fuzzy.reference": ("mean", EVERY),
    "fuzzy.floor": (0.2, {"overlap"}),
    "pvee.enabled": (False, {"overlap", "partition"}),
    "pvee.background_as": ("a", {"overlap", "partition"}),
    "partition.alpha": (0.2, {"partition"}),
    "partition.log_base": ("e", {"partition"}),
    "partition.per_slice": (False, {"partition"}),
    "partition.slice_axis": (1, {"partition"}),
    "partition.ignore_reference_background": (True, {"partition"}),
    "partition.split_background": (True, {"partition"}),
    "surface.tolerance_mm": (2, {"surface", "area"}),
    "objects.connectivity": (6, {"objects"}),
    "objects.min_volume_mm3": (3, {"objects"}),
    "objects.iou": (0.1, {"objects"}),
    "objects.matching": ("picai", {"objects"}),
    "objects.ignore_duplicates": (True, {"objects"}),
    "objects.dilation": (0, {"objects"}),
    "objects.lesion_volume_mm3": (1e6, {"objects"}),
    "objects.penalty_mm": (10, {"objects"}),
    "contour.tolerance_mm": (1, {"contour"}),
    "contour.slice_axis": (1, {"contour"}),
    "contour.band_mm": (1, {"contour"}),
    "topology.max_box_voxels": (1, {"topology"}),
    "calibration.bins": (4, {"calibration"}),
    "spatial.intensity_penalty": (3, {"spatial"}),
    "spatial.intensity_curve": ("peak", {"spatial"}),
    "spatial.weights": ([1, 0, 0, 0, 0], {"spatial"}),
    "metrics": (["overlap", "partition", "hd95"], {"surface"}),
    "diagnosis.enabled": (False, set()),
    "compare_raters": (False, set()),
    "surface.tolerance_table": ("tolerances.csv", {"surface", "area"}),
    "surface.other_labels_mm": (2, {"surface", "area"}, {"surface": {"tolerance_mm": {}}}),
    "contour.tolerance_table": ("tolerances.csv", {"contour"}),
    "contour.other_labels_mm": (1, {"contour"}, {"contour": {"tolerance_mm": {}}}),
    "format": (1, set()),
    "title": ("another", set()),
    "chunk_size": (5, set()),
    "volumes": ("elsewhere", set()),
    "gates": ([{"metric": "dice", "at_least": 0.1}], set()),
    "audit": ({"seed": 1}, set()),
    "cluster": ({"workers": 1}, set()),
    "limits": ({"labels": 9}, set()),
}
_OF_OTHER_INPUTS = (
    "resample",
    "extent",
    "pair_by",
    "round_labels",
    "binary_masks",
    "background_values",
    "methods.prediction.background_values",
    "probability.exclusive",
    "references",
    "repeats",
    "objects.matching",
    "objects.ignore_duplicates",
    "surface.tolerance_table",
    "contour.tolerance_table",
)  # they change no number of this case
_NAMES = {"methods": "prediction", "regions": "r"}


def declared():
    """Every setting of the models, dotted, but those that say where the cases come from."""
    for key, kind in Settings.top_level().items():
        inner = next(
            (k for k in (kind, *get_args(kind)) if isinstance(k, type) and issubclass(k, BaseModel)), None
        )
        if key in Sources.model_fields:
            continue
        if inner is None or (key in CHANGES and not CHANGES[key][1]):
            yield key
        else:
            yield from (".".join(filter(None, [key, _NAMES.get(key), name])) for name in inner.model_fields)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a case with every kind of input, and returns the families that it computed and its results."""
    monkeypatch.chdir(tmp_path)
    without_audit(monkeypatch)
    rng, shape = np.random.default_rng(0), (9, 10, 11)
    truth = blobs(rng, shape)
    for name in ("x", "y", "z", "prediction"):
        np.save(name, np.where(rng.random(shape) < 0.3, blobs(rng, shape), truth))
    np.save("m", blobs(rng, shape)), np.save("n", blobs(rng, shape)), np.save("image", rng.normal(truth))
    np.save("maps", rng.random((2, *shape)) * [truth == 1, truth == 2] / 2 + rng.random((2, *shape)) / 4)
    columns = {"subject": "s", "prediction": "prediction.npy", "mask_m": "m.npy", "mask_n": "n.npy"}
    raters = {f"rater_{name}": f"{name}.npy" for name in "xyz"}
    manifests = {"pair": {"reference": "x.npy"}, "raters": raters}
    manifests["all"] = raters | {"image": "image.npy", "probability": "maps.npy"}
    manifests["session"] = manifests["pair"] | {"session": "1"}
    for name, more in manifests.items():
        (tmp_path / f"{name}.csv").write_text(
            "\n".join(map(",".join, zip(*(columns | more).items(), strict=True)))
        )
    computed = set()
    # The comparisons with raters are not counted, but their tables must equal those of a fresh run too.
    watch_scoring(monkeypatch, lambda case, families: computed.update(() if case.rater else families))

    def again(settings=BASE, afresh=True):
        study = {"manifest": "all.csv"} | settings
        if study["labels"]:
            study["labels"] = {name: values for name, values in study["labels"].items() if values}
        computed.clear()
        results, families = evaluate(study, "out"), set(computed)
        assert list(results.cases["status"]) == ["ok"], results.cases["message"][0]
        return families, results, afresh and evaluate(study)

    return again


@pytest.mark.parametrize("key", list(declared()))
def test_every_setting(run, key):
    assert key in CHANGES, "say here what a new setting changes"
    change, expected, *needs = CHANGES[key]
    for part in reversed(key.split(".")):
        change = {part: change}
    base = merge(BASE, needs[0] if needs else {})
    _, before, _ = run(base, afresh=False)
    families, after, fresh = run(merge(base, change))
    assert families == expected
    if key == "chunk_size":  # sums are taken in another order
        fresh = before
    assert_same_results(after, fresh)
    assert after.metrics.equals(before.metrics) == (not expected or key in _OF_OTHER_INPUTS)


def test_the_order_of_labels(run):
    run(BASE | {"probability": {"frames": ["a", "b"]}})
    assert run(BASE | {"probability": {"frames": ["a", "b"]}, "labels": {"b": [2], "a": [1]}})[0] == EVERY


def test_one_more_family_is_the_only_one_computed(run):
    assert run(BASE | {"metrics": ["overlap"]})[0] == {"sizes", "overlap", "diagnosis"}
    families, results, fresh = run(BASE | {"metrics": ["overlap", "surface"]})
    assert families == {"surface"}
    assert_same_results(results, fresh)
    assert run(BASE | {"metrics": ["partition"]})[0] == {"partition"}
    assert run(BASE | {"metrics": ["surface", "overlap"]})[0] == set()


def test_another_version_of_a_family(run, monkeypatch):
    run()
    monkeypatch.setitem(registry.FAMILIES, "surface", replace(registry.FAMILIES["surface"], version=2))
    assert run()[0] == {"surface"}


def test_another_image_matters_only_where_it_is_read(run, tmp_path):
    run()
    np.save("image", np.load("image.npy") ** 2)
    families, results, fresh = run()
    assert families == {"spatial"}
    assert_same_results(results, fresh)
    assert hashlib.sha256((tmp_path / "image.npy").read_bytes()).hexdigest() in set(
        results.details["inputs"]["digest"]
    )

    save(tmp_path / "image.nii", np.load("image.npy"), spacing=(1, 2, 3))  # it lends the others its spacing
    (tmp_path / "all.csv").write_text((tmp_path / "all.csv").read_text().replace("image.npy", "image.nii"))
    families, results, fresh = run()
    assert families == EVERY and results.cases["unit"][0] == "mm"
    assert_same_results(results, fresh)


@pytest.mark.parametrize("clock", ["coarse", "ahead"])
def test_a_file_rewritten_on_a_file_system_with_a_poor_clock(run, monkeypatch, clock):
    """Whole seconds would hide a change that follows at once. A clock that is ahead tells nothing."""
    stat, ahead = os.stat, time.time_ns() + 3600 * 10**9

    def poor(path, **options):
        found = stat(path, **options)
        if not str(path).endswith(".npy"):
            return found
        shown = found.st_ctime_ns // 10**9 * 10**9 if clock == "coarse" else ahead
        return os.stat_result(tuple(found), {"st_mtime_ns": shown, "st_ctime_ns": shown})

    monkeypatch.setattr(os, "stat", poor)
    shutil.copyfile("y.npy", "prediction.npy")
    run(afresh=False)
    shutil.copyfile("x.npy", "prediction.npy")
    families, results, fresh = run()
    assert families == EVERY
    assert_same_results(results, fresh)

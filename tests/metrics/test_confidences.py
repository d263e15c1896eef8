"""The confidence of predicted objects, against whole arrays and on every route."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from cohort_eval import evaluate
from cohort_eval.sizes import SIZES
from cohort_eval.tallies.object_files import SharedMatching

from ..helpers import STREAMED, assert_same_results, blobs, box, save

SHAPE = (13, 14, 15)


def scored(folder, volumes, **settings):
    paths = [str(save(folder / f"{column}.nii", volume)) for column, volume in volumes.items()]
    (folder / "cohort.csv").write_text(f"subject,{','.join(volumes)}\ns,{','.join(paths)}")
    results = evaluate(folder / "cohort.csv", **{"metrics": "object_f1"} | settings)
    assert results.cases["status"].tolist() == ["ok"], results.cases["message"][0]
    return results


@pytest.fixture(scope="module")
def volumes():
    """A label file, with a map of floats and one of bytes beside it."""
    random = np.random.default_rng(0)
    y, x = (blobs(random, SHAPE, 2, 0.8) * (blobs(random, SHAPE, 1, 1) > 0) for _ in "yx")
    return {
        "reference": y,
        "prediction": np.where(blobs(random, SHAPE, 1, 2), y, x),
        "probability_a": random.random(SHAPE, np.float32) / 2,
        "probability_b": random.integers(140, size=SHAPE, dtype=np.uint8),
        "mask_m": blobs(random, SHAPE, 1, 3),
    }


SETTINGS = {
    "labels": {"a": [1], "b": [2]},
    "groups": {"both": ["a", "b"]},
    "regions": {"part": {"include": "m"}},
    "objects": {"iou": 0.1, "connectivity": 6, "min_volume_mm3": 2},
}


def test_a_confidence_is_the_maximum_of_the_map(tmp_path, volumes):
    details = scored(tmp_path, volumes, **SETTINGS).details
    a, b = volumes["probability_a"], volumes["probability_b"] / 255
    structures = {"a": ([1], a), "b": ([2], b), "both": ([1, 2], np.minimum(a + b, 1))}
    for (region, label), listed in details["objects"].groupby(["region", "label"]):
        values, probability = structures[label]
        inside = volumes["mask_m"] > 0 if region == "part" else True
        y, x = (
            ndimage.label((np.isin(volumes[side], values) & inside).T)[0].T
            for side in ("reference", "prediction")
        )
        y, x = (ids * (np.bincount(ids.ravel())[ids] >= 2) for ids in (y, x))
        highest = {str(i): float(probability[x == i].max()) for i in np.unique(x[x > 0])}
        candidate = listed["id"].where(listed["side"] == "prediction", listed["partner"])
        np.testing.assert_array_equal(listed["confidence"], candidate.map(highest))
        counts = details["confidences"].query("region == @region and label == @label")
        assert len(highest) > 5
        every = np.repeat(counts["confidence"], counts["prediction_objects"])
        assert every.tolist() == sorted(highest.values(), reverse=True)
        hits = [[highest[str(i)] for i in x[y == lesion] if i] for lesion in np.unique(y[y > 0])]
        found = np.repeat(counts["confidence"], counts["reference_hit"])
        assert found.tolist() == sorted((max(own) for own in hits if own), reverse=True)
    assert details["objects"].groupby(["region", "label"]).ngroups == 6


@pytest.mark.parametrize(
    "route",
    [
        {"chunk_size": 5},
        {"sizes": replace(SIZES, slab_voxels=300)},
        {"sizes": replace(STREAMED, table_cells=30), "chunk_size": 7},
    ],
    ids=["blocks", "slabs", "files"],
)
def test_every_route_gives_the_same(tmp_path, volumes, route, monkeypatch):
    shared, matchings = [], SharedMatching.matchings
    monkeypatch.setattr(SharedMatching, "matchings", lambda *given: shared.append(1) or matchings(*given))
    assert_same_results(scored(tmp_path, volumes, **SETTINGS, **route), scored(tmp_path, volumes, **SETTINGS))
    assert bool(shared) == (route.get("sizes", SIZES).table_cells == 30)


def test_a_label_without_a_map_has_no_confidence(tmp_path, volumes):
    given = {column: volume for column, volume in volumes.items() if column != "probability_b"}
    details = scored(tmp_path, given, **SETTINGS).details
    assert set(details["objects"].dropna(subset="confidence")["label"]) == {"a"}
    assert set(details["confidences"]["label"]) == set(details["confidence_maps"]["label"]) == {"a"}


def test_confidences_are_kept_where_the_list_is_cut(tmp_path):
    detections = np.zeros((24, 24, 24), np.float32)
    detections[::2, ::2, ::2] = np.linspace(0.01, 1, 12**3).reshape(12, 12, 12)
    volumes = {"reference": box(detections.shape, (1, 2)), "probability_1": detections}
    details = scored(tmp_path, volumes, threshold=0).details
    assert len(details["objects"]) == 1001
    assert details["confidences"]["confidence"].tolist() == detections[detections > 0][::-1].tolist()


@pytest.mark.parametrize("chunk_size", [None, 4])
@pytest.mark.parametrize(
    ("second", "threshold", "expected"),
    [(0.25, None, ["detection", 0.25]), (0.25, 0, ["detection", 0]), (0.125, None, ["probability", 0])],
)
def test_a_detection_map_that_loses_lesions_is_noticed(tmp_path, second, threshold, expected, chunk_size):
    """The one step that makes it a probability map lies on a seam."""
    values = np.zeros((10, 3, 3), np.float32)
    values[:, 1, 1] = [0.75, 0, 0, 0.25, second, 0, 0, 0, 0, 0]
    volumes = {"reference": box(values.shape, (1, 2)), "probability_1": values}
    results = scored(tmp_path, volumes, threshold=threshold, chunk_size=chunk_size)
    assert results.details["confidence_maps"][["kind", "left_out"]].to_numpy().tolist() == [expected]
    assert ("threshold: 0" in results.cases["message"][0]) == (expected[1] > 0)
    assert pd.notna(results.details["objects"]["confidence"]).any()

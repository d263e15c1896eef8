"""The objects family against StarDist and against whole arrays, on real masks and at any chunking."""

from math import nan

import nibabel as nib
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from skimage import measure

from cohort_eval import compare
from cohort_eval.kernels.objects.assignment import best_matching
from cohort_eval.sizes import Sizes

from ..helpers import assert_matches, assert_same_results, blobs, row, save

pytestmark = pytest.mark.filterwarnings("ignore::cohort_eval.InputWarning")

CENTROID = ["centroid_x", "centroid_y", "centroid_z"]


def components(mask, connectivity=26):
    return measure.label(mask, connectivity=min(mask.ndim, {6: 1, 18: 2, 26: 3}[connectivity]))


def share(part, whole):
    return part / whole if whole else nan


def dense_matches(iou, threshold):
    allowed = iou >= threshold
    taken = iou[linear_sum_assignment(allowed * (len(iou) + 1 + iou), maximize=True)]
    return taken[taken >= threshold]


def expected(y, x, threshold=0.5, smallest=0, voxel=1):
    """From two whole arrays of ids, by a dense table."""
    y, x = (np.unique(np.append(0, ids), return_inverse=True)[1][1:] for ids in (y, x))
    y, x = (ids * (np.bincount(ids)[ids] * voxel >= smallest) for ids in (y, x))
    table = np.zeros((y.max() + 1, x.max() + 1))
    np.add.at(table, (y, x), 1)
    a, b = table.sum(axis=1)[1:], table.sum(axis=0)[1:]
    shared, a, b = table[1:, 1:][a > 0][:, b > 0], a[a > 0], b[b > 0]
    union, n, m = a[:, None] + b - shared, len(a), len(b)
    iou, hit, real = shared / union, shared.any(axis=1), shared.any(axis=0)
    tp = len(matches := dense_matches(iou, threshold))
    best = [(i, max(range(m), key=lambda j: (iou[i, j], shared[i, j]))) for i in np.flatnonzero(hit)]
    untaken = a[~hit].sum() + np.delete(b, [j for _, j in best]).sum()
    found = [len(dense_matches(iou, k / 20)) for k in range(10, 20)]
    return {
        "reference_objects": n,
        "prediction_objects": m,
        "object_tp": tp,
        "object_fp": m - tp,
        "object_fn": n - tp,
        "object_precision": share(tp, m),
        "object_recall": share(tp, n),
        "object_f1": share(2 * tp, n + m),
        "segmentation_quality": share(matches.sum(), tp),
        "panoptic_quality": share(matches.sum(), (n + m) / 2),
        "object_accuracy": np.mean([share(t, n + m - t) for t in found]),
        "seg_score": share(iou[shared > a[:, None] / 2].sum(), n),
        "aggregated_jaccard": share(sum(shared[p] for p in best), sum(union[p] for p in best) + untaken),
        "lesion_recall": share(hit.sum(), n),
        "lesion_precision": share(real.sum(), m),
        "lesion_f1": share(2 * hit.sum(), 2 * hit.sum() + (~hit).sum() + (~real).sum()),
        "false_positive_volume": b[~real].sum() * voxel,
        "false_negative_volume": a[~hit].sum() * voxel,
    }


def assert_as_stardist(found, y, x, threshold=0.5):
    matching = pytest.importorskip("stardist.matching").matching
    peer, *steps = matching(y, x, thresh=[threshold, *(k / 20 for k in range(10, 20))])
    names = {f"object_{name}": name for name in ("tp", "fp", "fn", "precision", "recall", "f1")}
    names |= {"segmentation_quality": "mean_matched_score", "panoptic_quality": "panoptic_quality"}
    values = {ours: getattr(peer, theirs) for ours, theirs in names.items()}
    values["object_accuracy"] = np.mean([step.accuracy for step in steps])
    assert_matches(found, values, rel=1e-6)  # it works in float32


def test_the_spine(data):
    paths = [data / "objects" / f"spine_{side}.nii.gz" for side in ("ref", "pred")]
    found = row(compare(*paths, instances=True, metrics="objects"), "all")
    known = {"object_tp": 19, "object_fp": 3, "object_fn": 3}
    known |= {"segmentation_quality": 0.832818, "panoptic_quality": 0.719252, "seg_score": 0.783143}
    assert {name: found[name] for name in known} == pytest.approx(known, abs=5e-7)
    assert_as_stardist(found, *(np.asarray(nib.load(path).dataobj).astype(np.int32) for path in paths))


def test_cells_against_a_moved_copy(data):
    y = tifffile.imread(data / "objects" / "unet.tif").astype(np.int32)
    x = np.roll(y, 3, axis=-1)
    found = row(compare(y, x, instances=True, metrics="objects", chunk_size=200), "all")
    assert found["object_tp"] > 1
    y, x = measure.label(y), measure.label(x)  # the file is a mask of 255
    assert_as_stardist(found, y, x)
    assert_matches(found, expected(y, x))


@pytest.mark.parametrize(("number", "connectivity", "chunk_size"), [(1, 26, None), (4, 18, 64), (5, 6, None)])
def test_lesions_against_perturbed_copies(data, tmp_path, number, connectivity, chunk_size):
    image, rng = nib.load(path := data / "objects" / f"ms_lesions_{number}.nii.gz"), np.random.default_rng(0)
    y = np.asarray(image.dataobj) > 0
    x = np.roll(y, 1, axis=1) & (rng.random(y.shape, np.float32) < 0.9)
    x[tuple(rng.integers(y.shape, size=(20, 3)).T)] = True
    prediction = save(tmp_path / "x.nii", x.view(np.uint8), affine=image.affine)
    options = {"connectivity": connectivity}
    results = compare(path, prediction, metrics="objects", objects=options, chunk_size=chunk_size)

    (crop,) = ndimage.find_objects((y | x).view(np.uint8))
    y, x = (components(mask[crop], connectivity) for mask in (y, x))
    voxel = np.linalg.norm(image.affine[:3, :3], axis=0).prod()
    assert row(results)["object_tp"] > 0 and row(results)["object_fp"] > 0
    assert_as_stardist(row(results), y, x)
    assert_matches(row(results), expected(y[y + x > 0], x[y + x > 0], voxel=voxel))
    centres = [np.add(lesion.centroid, [side.start for side in crop]) for lesion in measure.regionprops(y)]
    listed = results.details["objects"].query("side == 'reference'")[CENTROID].to_numpy()
    world = nib.affines.apply_affine(image.affine, centres)
    assert np.sort(listed, axis=0) == pytest.approx(np.sort(world, axis=0))


@pytest.mark.parametrize("seed", range(8))
def test_the_matching_is_the_best(seed):
    rng = np.random.default_rng(seed)
    for _ in range(100):
        shape = rng.integers(1, 40, 2)
        scores = rng.integers(1, 5, shape) / 4 if seed % 2 else rng.random(shape)
        scores *= rng.random(shape) < rng.uniform(0.01, 0.3)
        rows, columns = np.nonzero(scores)
        taken, best = best_matching(rows, columns, scores[rows, columns]), dense_matches(scores, 1e-12)
        assert len(set(rows[taken])) == len(set(columns[taken])) == taken.sum() == len(best)
        assert scores[rows, columns][taken].sum() == pytest.approx(best.sum())


def test_one_more_pair_is_worth_giving_up_a_long_chain_of_good_ones():
    rows, columns = np.arange(9999) // 2, np.arange(1, 10000) // 2
    assert (best_matching(rows, columns, np.where(rows == columns, 0.01, 1)) == (rows == columns)).all()


def threads(rng, shape):
    """Simulated labels: random walks that step across faces, edges and corners, among specks."""
    labels = rng.integers(1, 3, shape, np.uint8) * (rng.random(shape) < 0.03)
    for label in (1, 2, 1):
        walk = rng.integers(shape) + rng.integers(-1, 2, (60, len(shape))).cumsum(axis=0)
        labels[tuple((walk % shape).T)] = label
    return labels


@pytest.mark.parametrize("seed", range(12))
def test_labels_groups_and_regions_at_any_chunking(seed):
    rng, connectivity = np.random.default_rng(seed), (6, 18, 26)[seed % 3]
    shape = (23, 19) if seed % 4 == 3 else tuple(rng.integers(7, 12, 3))
    y, inside = threads(rng, shape), blobs(rng, shape) > 0
    x = np.where(rng.random(shape) < 0.25, threads(rng, shape), y)
    y[: seed % 5] = x[: seed % 5] = 0
    threshold, smallest = rng.choice([0.05, 0.3, 0.5]), rng.choice([0, 2])
    settings = {
        "spacing": 1,
        "metrics": "objects",
        "objects": {"connectivity": connectivity, "iou": threshold, "min_volume_mm3": smallest},
        "groups": {"both": ["1", "2"]},
        "masks": {"m": inside},
        "regions": {"part": {"include": "m"}},
    }
    whole = compare(y, x, **settings)
    for region, kept in (("whole", True), ("part", inside)):
        for label, values in (("1", [1]), ("2", [2]), ("both", [1, 2])):
            ids = [components(np.isin(side, values) & kept, connectivity) for side in (y, x)]
            assert_matches(row(whole, label, region=region), expected(*ids, threshold, smallest))
            listed = whole.details["objects"].query("region == @region and label == @label")
            for _, entry in listed.iterrows():
                own, other = ids if entry["side"] == "reference" else ids[::-1]
                voxels = np.argwhere(mask := own == int(entry["id"]))
                if not smallest:
                    assert (entry["status"] in ("missed", "spurious")) == (not other[mask].any())
                if entry["side"] == "reference":
                    partner = other == int(entry["partner"] or -1)
                    assert entry["dice"] == pytest.approx(
                        2 * (mask & partner).sum() / (mask.sum() + partner.sum())
                    )
                assert entry["volume"] == len(voxels)
                assert entry[CENTROID[: len(shape)]].tolist() == pytest.approx(voxels.mean(axis=0))

    assert_same_results(compare(y, x, chunk_size=3 + seed % 4, workers=1 + seed % 2, **settings), whole)
    settings["sizes"] = Sizes(slab_voxels=100)
    assert_same_results(compare(y, x, chunk_size=(None, 7)[seed % 2], **settings), whole)


@pytest.mark.parametrize("chunk_size", [1, 2])
def test_diagonals_that_touch_only_at_the_corners_of_blocks(chunk_size):
    y, steps = np.zeros((4, 4, 4), np.uint8), np.arange(4)
    for a, b in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        y[:] = 0
        y[steps, steps[::a], steps[::b]] = 1
        assert row(compare(y, y, metrics="objects", chunk_size=chunk_size))["reference_objects"] == 1


@pytest.mark.parametrize("seed", range(4))
def test_instances_at_any_chunking(seed):
    rng, shape = np.random.default_rng(seed), (30, 28) if seed % 2 else (10, 11, 12)
    y, inside = blobs(rng, shape, labels=25) * np.uint32(2**27), blobs(rng, shape) > 0
    x = np.roll(y, 1, axis=seed % 2) // 2**20
    settings = {"instances": True, "metrics": "objects", "objects": {"iou": 0.1}}
    settings |= {"masks": {"m": inside}, "regions": {"part": {"include": "m"}}}
    whole = compare(y, x, **settings)
    assert_matches(row(whole, "all"), expected(y, x, 0.1))
    assert_matches(row(whole, "all", region="part"), expected(y * inside, x * inside, 0.1))
    settings["sizes"] = Sizes(slab_voxels=30)
    assert_same_results(compare(y, x, chunk_size=4 + seed, workers=1 + seed % 2, **settings), whole)


def test_overlapping_structures_are_masks_of_their_own(tmp_path):
    rng = np.random.default_rng(0)
    y = {name: threads(rng, (8, 9, 10)) > 0 for name in "abc"}
    x = {name: mask ^ (rng.random(mask.shape) < 0.03) for name, mask in y.items()}
    for side, masks in (("y", y), ("x", x)):
        for name, mask in masks.items():
            save(tmp_path / side / f"{name}.nii.gz", mask.view(np.uint8))
    results = compare(tmp_path / "y", tmp_path / "x", metrics="objects", chunk_size=4)
    assert (y["a"] & y["b"]).any()
    for name in y:
        assert_matches(row(results, name), expected(components(y[name]), components(x[name])))


def test_ignored_voxels_belong_to_no_object():
    y, x = np.array([[1, 1, 9, 1, 0, 9]]), np.array([[1, 1, 1, 1, 0, 1]])
    found = row(compare(y, x, metrics="objects", ignore_label=9))
    assert_matches(found, {"object_tp": 2, "object_fp": 0, "panoptic_quality": 1})

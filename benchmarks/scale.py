"""Volumes beyond memory, ten million segments, and a hundred thousand cases."""

import argparse
import math
import tempfile
from pathlib import Path

import numpy as np

from cohort_eval import compare, open_results
from cohort_eval.volumes.geometry.grid import Grid
from cohort_eval.volumes.nifti_writer import write_nifti

from . import workloads
from .harness import report, use_two_cores, watched_run, write_manifest

SIDES = ("reference", "prediction")
LIMITED = ("--workers", 2, "--set", "cluster.memory=2GB")
METRICS = "overlap,partition,surface,reference_components,prediction_components,connected_boundary_jaccard"
COUNTS = ["tp", "fp", "fn", "tn", "reference_components", "prediction_components"]


def write_pair(folder, name, shape, dtype, planes_by_side):
    grid = Grid.of(shape[::-1], affine=np.eye(4), transposed=True)
    files = {side: folder / f"{name}_{side}.nii.gz" for side in SIDES}
    for side, planes in zip(SIDES, planes_by_side, strict=True):
        write_nifti(str(files[side]), True, grid, np.dtype(dtype), 1, planes)
    return write_manifest(folder / f"{name}.csv", [files])


def tiled(folder, manifest):
    """A margin of background keeps the tiles from touching, so every count is a multiple of one tile's."""
    pair = workloads.base_pairs(manifest, 1)[0]
    tiles = [np.pad(workloads.voxels(pair[side]).T, 1).astype(np.uint8) for side in SIDES]
    one = compare(*tiles, spacing=1, metrics=METRICS, pvee=True).metrics
    across = math.ceil((2**32 / tiles[0].size) ** (1 / 3))
    deep = 2**32 // (tiles[0].size * across * (across - 1)) + 1
    large, per_voxel = (deep, across - 1, across), []
    small = (3, 3, round(math.prod(large) / 90))
    for name, counts in (("small", small), ("large", large)):

        def planes(tile, counts=counts):
            return (np.tile(plane, (1, *counts[1:])) for _ in range(counts[0]) for plane in tile)

        shape = tuple(np.multiply(tiles[0].shape, counts).tolist())
        study = write_pair(folder, name, shape, np.uint8, map(planes, tiles))
        options = "--metrics", METRICS, "--set", "pvee=true", *LIMITED
        seconds, driver, worker, _ = watched_run(study, folder / name, *options)
        found = open_results(folder / name).metrics
        np.testing.assert_array_equal(found[COUNTS], one[COUNTS] * math.prod(counts))
        ratios = ["dice", "vi", "boundary_jaccard", "connected_boundary_jaccard", "surface_dice"]
        np.testing.assert_allclose(found[ratios], one[ratios], rtol=1e-9)
        per_voxel.append(seconds / math.prod(shape))
        measured = f"{seconds:.0f} s, driver {driver:.2f} GB; counts are those of {math.prod(counts)} tiles"
        report(f"{math.prod(shape):,} voxels, peak GB of a worker", measured, worker, at_most=2)
    report("Time per voxel, over that of a tenth the size", "", per_voxel[1] / per_voxel[0], at_most=1.3)


def cubes(folder, across):
    """Cubes of edge 5 with sparse ids, against the same moved by two voxels around every axis."""
    ids = np.arange(1, across**3 + 1, dtype=np.uint64) * np.uint64(2**40 + 9)
    ids, edge = np.random.default_rng(0).permutation(ids).reshape((across,) * 3), 5 * across

    def planes(shift):
        index = (np.arange(edge) + shift) % edge // 5
        return (ids[z][np.ix_(index, index)][None] for z in index)

    return write_pair(folder, "instances", (edge,) * 3, np.uint64, (planes(0), planes(2)))


def report_peaks(work, run):
    report(f"{work}, peak GB of a worker", f"{run.seconds:.0f} s", run.worker, at_most=2)
    report(f"{work}, peak GB of the driver", "", run.driver, at_most=2)


def many_segments(folder):
    across = 216
    measured = watched_run(cubes(folder, across), folder / "out", "--set", "instances=true", *LIMITED)
    row = open_results(folder / "out").metrics.iloc[0]
    lost = -3 * (0.4 * math.log2(0.4) + 0.6 * math.log2(0.6))
    expected = {"vi_split": lost, "vi_merge": lost, "reference_entropy": 3 * math.log2(across)}
    expected["rand_f_score"] = (0.4**2 + 0.6**2) ** 3
    np.testing.assert_allclose(row[list(expected)].astype(float), list(expected.values()), rtol=1e-12)
    report_peaks(f"{across**3:,} segments", measured)


def many_objects(folder):
    options = "--metrics", "objects", "--set", "instances=true", "--set", "objects.iou=0.1"
    for across in (100, 216):
        measured = watched_run(cubes(folder, across), out := folder / f"out{across}", *options, *LIMITED)
        row = open_results(out).metrics.iloc[0]
        np.testing.assert_allclose(
            [row["object_tp"], row["panoptic_quality"]], [across**3, 27 / 223], rtol=1e-9
        )
        report_peaks(f"{across**3:,} objects", measured)


def many_cases(folder):
    rows, per_case = workloads.tiny_cases(100_000, folder / "small"), []
    for count in (10_000, 100_000):
        manifest = write_manifest(folder / "many.csv", rows[:count])
        run = watched_run(manifest, folder / f"many{count}")
        report_peaks(f"{count:,} cases", run)
        report(f"{count:,} cases, peak GB of the driver while scoring", "", run.scoring_driver, at_most=1)
        per_case.append(run.seconds / count)
    measured = f"{per_case[1] * 1000:.1f} ms against {per_case[0] * 1000:.1f} ms"
    report("Time per case of 100,000, over that of 10,000", measured, per_case[1] / per_case[0], at_most=1.2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--manifest", help="tile its first pair instead of the demo's anatomy")
    parser.add_argument("--only", choices=["tiled", "segments", "objects", "cases"])
    arguments = parser.parse_args()
    use_two_cores()
    parts = {
        "tiled": lambda folder: tiled(folder, arguments.manifest),
        "segments": many_segments,
        "objects": many_objects,
        "cases": many_cases,
    }
    for name, part in parts.items():
        if arguments.only in (None, name):
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder))


if __name__ == "__main__":
    main()

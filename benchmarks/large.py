"""Brains, CT, EM and tiny cases, against exacta and against an earlier commit, with the values checked."""

import argparse
import compileall
import json
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pandas as pd

from . import workloads
from .harness import (
    CORES,
    OURS,
    faster,
    fresh_run_time,
    inflate,
    process_time,
    read,
    report,
    timed,
    use_two_cores,
    write_manifest,
)

RELEASE = "38d8c19"
FOUR = "dice,hausdorff,hd95,assd"
# Otherwise the short run of a difference could do without a cluster, whose start would count as work.
WORKERS = ("--workers", CORES)
USUAL = ("--metrics", FOUR, *WORKERS)
SIDES = ("reference", "prediction")
FEW = 2


class Bench:
    """Each way to score takes a list of pairs, and returns the seconds of its whole process."""

    def __init__(self, folder, exacta, repeats):
        self.folder, self._exacta, self._repeats = folder, exacta, repeats
        (folder / "release").mkdir()
        archive = subprocess.run(["git", "archive", RELEASE, "cohort_eval"], check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder / "release"], input=archive.stdout, check=True)
        for package in (folder / "release", "cohort_eval"):  # as an installation does
            compileall.compile_dir(package, quiet=1)

    def ours(self, rows, *options):
        pvee = (
            () if "instances=true" in options else ("--set", "pvee=true")
        )  # which that release always scores
        return fresh_run_time(self._manifest(rows), self.folder / "ours", *(options or USUAL), *pvee)

    def undiagnosed(self, rows):
        return self.ours(rows, *USUAL, "--set", "diagnosis=false")

    def released(self, rows, *options):
        arguments = self._manifest(rows), self.folder / "released", *(options or USUAL)
        return fresh_run_time(*arguments, cwd=self.folder / "release")

    def exacta(self, rows):
        labels = np.union1d(*(workloads.voxels(nib.load(rows[0][side])) for side in SIDES))[1:].tolist()
        arguments = "exacta_surface", self._manifest(rows), labels, self.folder / "exacta.json"
        return process_time(self._exacta, "-m", "benchmarks.peer", *arguments)

    def medians(self, *calls, more=1):
        """They take turns, so that a slow spell of the machine falls on all alike."""
        rounds = [[call() for call in calls] for _ in range(more * self._repeats)]
        return list(map(statistics.median, zip(*rounds, strict=True)))

    def added(self, *ways):
        """Seconds per added pair of each way, given with its pairs. The long runs' results are left."""
        for score, rows in ways:
            score(rows[:FEW])  # first use compiles the kernels
        calls = [partial(score, own) for score, rows in ways for own in (rows[:FEW], rows)]
        times = np.reshape(self.medians(*calls), (-1, 2))
        return [(many - few) / (len(rows) - FEW) for (few, many), (_, rows) in zip(times, ways, strict=True)]

    def check_release(self):
        ours, theirs = self._table("ours"), self._table("released")
        pd.testing.assert_frame_equal(ours.loc[theirs.index, theirs.columns], theirs, check_exact=True)

    def check_exacta(self):
        ours = self._table("ours").xs("strict", level="scoring")
        for subject, by_label in json.loads((self.folder / "exacta.json").read_text()).items():
            for label, scores in by_label.items():
                found = ours.loc[(subject, label), list(scores)].to_numpy(float)
                np.testing.assert_allclose(
                    found, list(scores.values()), rtol=1e-6, err_msg=f"{subject}, {label}"
                )

    def _manifest(self, rows):
        """The files are read first, or whoever came after a pause could alone pay for the disk."""
        read([row[side] for row in rows for side in SIDES])
        return write_manifest(self.folder / "pairs.csv", rows)

    def _table(self, name):
        table = pd.read_csv(self.folder / name / "metrics.csv", dtype={"subject": str, "label": str})
        return table.set_index(["subject", "scoring", "label"])


def inflating(rows):
    """Core-seconds for a pair."""
    return min(timed(inflate, [row[side] for row in rows for side in SIDES])[0] for _ in range(3)) / len(rows)


def brains(bench, arguments):
    rows = workloads.copies(workloads.base_pairs(arguments.manifest), 48, bench.folder / "brains")

    ways = (bench.undiagnosed, rows), (bench.ours, rows), (bench.released, rows), (bench.exacta, rows[:24])
    bare, ours, released, exacta = bench.added(*ways)
    bench.check_release()
    bench.check_exacta()
    faster("An added brain pair", ours, exacta, "exacta", 8)
    faster("An added brain pair", ours, released, RELEASE, 1)
    measured = f"{2 * bare:.3f} core-seconds against {(floor := inflating(rows)):.3f}"
    report("The same without diagnosis, over inflating its files", measured, 2 * bare / floor, at_most=5)


def ct(bench, arguments):
    images = (workloads.upsampled(nib.load(file), (512, 512, 320)) for file in arguments.ct)
    rows = workloads.copies([dict(zip(SIDES, images, strict=True))], 10, bench.folder / "ct")
    ours, released, exacta = bench.added(
        (bench.ours, rows), (bench.released, rows[:6]), (bench.exacta, rows[:4])
    )
    bench.check_release()
    bench.check_exacta()
    faster("An added CT pair", ours, exacta, "exacta", 8)
    faster("An added CT pair", ours, released, RELEASE, 3)
    print(f"Inflating its files takes {inflating(rows):.3f} core-seconds", flush=True)


def em(bench, arguments):
    """Start-up is the time of the same command on a pair of 8³."""
    small, large = ({side: bench.folder / f"{side}{edge}.npy" for side in SIDES} for edge in (8, 512))
    for side, path in zip(SIDES, arguments.em, strict=True):
        with h5py.File(path) as file:
            (ids,) = (dataset[:] for dataset in file.values())
        np.save(small[side], workloads.mosaic(ids, (8,) * 3))
        np.save(large[side], workloads.mosaic(ids, (512,) * 3))
    os.sync()
    ways = bench.ours, bench.released
    options = "--set", "instances=true", *WORKERS
    calls = [partial(score, [row], *options) for score in ways for row in (small, large)]
    bench.medians(*calls[::2])
    ours, released = np.diff(np.reshape(bench.medians(*calls), (2, 2)))[:, 0]
    bench.check_release()
    faster("A 512³ uint64 pair", ours, released, RELEASE, 3)


def tiny(bench, _):
    rows = workloads.tiny_cases(600, bench.folder / "tiny")
    bare, ours, released = bench.added(
        *((way, rows) for way in (bench.undiagnosed, bench.ours, bench.released))
    )
    bench.check_release()
    faster("An added tiny case", ours, released, RELEASE, 3)
    print(f"Without diagnosis, which {RELEASE} lacks, it takes {bare:.3g} s", flush=True)
    compare = partial(process_time, *OURS, "compare", *(rows[0][side] for side in SIDES), "--metrics", FOUR)
    commands = {
        "run on four tiny cases": [
            partial(way, rows[:4], "--metrics", FOUR) for way in (bench.ours, bench.released)
        ],
        "compare on one": (compare, partial(compare, cwd=bench.folder / "release")),
    }
    for name, calls in commands.items():
        ours, released = bench.medians(*calls, more=5)  # so short a time is the least steady
        report(
            f"{name}, over {RELEASE}", f"{ours:.2f} s against {released:.2f} s", ours / released, at_most=0.6
        )


def main():
    parts = {part.__name__: part for part in (brains, ct, em, tiny)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exacta", default=sys.executable, metavar="PYTHON", help="one that has exacta")
    parser.add_argument("--manifest", help="brain pairs to use instead of the demo's anatomy")
    parser.add_argument("--ct", nargs=2, metavar=SIDES, help="NIfTI label maps, to be upsampled")
    parser.add_argument("--em", nargs=2, metavar=SIDES, help="HDF5 files of one dataset, to be tiled")
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    use_two_cores()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.exacta, arguments.repeats)
        for name in arguments.only:
            if getattr(arguments, name, True):
                parts[name](bench, arguments)
            else:
                print(f"{name}: left out, for lack of --{name}", flush=True)


if __name__ == "__main__":
    main()

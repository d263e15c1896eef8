"""Time cohort-eval beside mikan-rs and MedPy as whole processes, and check that the numbers agree.

An added pair is the difference between a long and a short run, over the difference in pairs.
"""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np

from cohort_eval import open_results
from tests import oracle

from . import workloads
from .harness import (
    OURS,
    faster,
    fresh_run_time,
    inflate,
    process_time,
    report,
    timed,
    use_two_cores,
    watched_run,
    write_manifest,
)

FOUR = "dice,hausdorff,hd95,hd95_pooled,assd"  # the peers mean different things by HD95, so we give both
HD95 = {"mikan": "hd95", "medpy": "hd95_pooled"}
PAIRS, FEW = 24, 2


class Race:
    """One set of pairs, and the time that each tool takes on its first few."""

    def __init__(self, rows, folder):
        self.rows, self.folder = rows, folder
        self.labels = [int(v) for v in np.unique(workloads.voxels(nib.load(rows[0]["reference"]))) if v]

    def manifest(self, count, columns=("reference", "prediction")):
        return write_manifest(
            self.folder / "pairs.csv", [{c: row[c] for c in columns} for row in self.rows[:count]]
        )

    def ours(self, count, metrics=FOUR, workers=2, columns=("reference", "prediction")):
        options = (
            self.manifest(count, columns),
            self.folder / "out",
            "--metrics",
            metrics,
            "--workers",
            workers,
            "--set",
            f"pvee={metrics == 'all'}",
        )
        return statistics.median(fresh_run_time(*options) for _ in range(5))

    def ours_added(self, **options):
        """Seconds per added pair, and for the whole run."""
        few, whole = (self.ours(count, **options) for count in (FEW, len(self.rows)))
        return (whole - few) / (len(self.rows) - FEW), whole

    def peer(self, name, count):
        """Call after `ours_added`, whose numbers it is checked against."""
        out = self.folder / "peer.json"
        seconds = process_time(
            sys.executable, "-m", "benchmarks.peer", name, self.manifest(count), self.labels, out
        )
        table = (
            open_results(self.folder / "out")
            .metrics.query("scoring == 'strict'")
            .set_index(["subject", "label"])
        )
        for subject, scores in json.loads(out.read_text()).items():
            for label, theirs in scores.items():
                ours = table.loc[(subject, label), ["dice", "hausdorff", HD95[name], "assd"]].to_numpy(float)
                if name == "mikan" and not np.isclose(ours[2], theirs[2], rtol=1e-6):
                    # It rounds a rank where we interpolate, so each answers to its own definition.
                    linear, ranked = plain_hd95(self.rows[int(subject)], int(label))
                    np.testing.assert_allclose(ours[2], linear, rtol=1e-9)
                    ours = [*ours[:2], ranked, ours[3]]
                np.testing.assert_allclose(
                    ours, theirs, rtol=1e-6, err_msg=f"{name}, {subject}, label {label}"
                )
        return seconds

    def peer_added(self, name, count):
        few, whole = (self.peer(name, n) for n in (FEW, count))
        return (whole - few) / (count - FEW), whole


def plain_hd95(row, label):
    """Interpolated, and as the round(0.95 n)-th smallest of n distances, which is not numpy's `nearest`."""
    images = [nib.load(row[side]) for side in ("reference", "prediction")]
    y, x = (oracle.boundary(workloads.voxels(image) == label) for image in images)
    spacing = nib.affines.voxel_sizes(images[0].affine)
    both = oracle.distances(y, x, spacing), oracle.distances(x, y, spacing)
    ranked = max(np.sort(d)[int(0.95 * len(d) + 0.5) - 1] for d in both)
    return max(np.percentile(d, 95) for d in both), ranked


def ordinary_pairs(race, with_medpy):
    """Returns seconds per added pair: ours, ours for every metric."""
    race.ours(1, "all", columns=("reference", "prediction", "image"))  # first use compiles the kernels
    added, whole = race.ours_added()
    mikan_added, mikan_whole = race.peer_added("mikan", PAIRS)
    faster("Added pair", added, mikan_added, "mikan-rs", 6)
    faster(f"{PAIRS} pairs, whole process", whole, mikan_whole, "mikan-rs", 4)
    if with_medpy:
        faster("Added pair", added, race.peer_added("medpy", 4)[0], "MedPy", 50)
    floor, _ = timed(inflate, [row[side] for row in race.rows for side in ("reference", "prediction")])
    print(f"Floor: inflating a pair takes {floor / PAIRS / 2:.3f} s of two cores", flush=True)

    first = race.rows[0]
    command = *OURS, "compare", first["reference"], first["prediction"], "--metrics", FOUR
    single = statistics.median(process_time(*command) for _ in range(5))
    faster(
        "One pair, whole process",
        single,
        statistics.median(race.peer("mikan", 1) for _ in range(3)),
        "mikan-rs",
        1,
    )

    alone, alone_whole = race.ours_added(workers=1)
    measured = f"{added:.3f} s against {alone:.3f} s; whole process {whole:.2f} s against {alone_whole:.2f} s"
    report("Added pair, two workers against one", measured, alone / added, 1.7)
    everything, _ = race.ours_added(metrics="all")
    faster("Added pair, every label metric with PVEE", everything, mikan_added, "mikan-rs's four", 1.5)
    with_image, _ = race.ours_added(metrics="all", columns=("reference", "prediction", "image"))
    faster("The same with an image", with_image, mikan_added, "mikan-rs's four", 1.5)

    worker = watched_run(race.manifest(PAIRS), out := race.folder / "watched", "--metrics", FOUR).worker
    report("Peak memory of a worker, GB", "", worker, at_most=1)
    reruns = [
        statistics.median(
            process_time(*OURS, "run", race.manifest(n), "--out", out, "--metrics", FOUR) for _ in range(5)
        )
        for n in (FEW, PAIRS)
    ]
    rerun = (reruns[1] - reruns[0]) / (PAIRS - FEW)
    measured = f"{rerun:.4f} s against {added:.3f} s; whole process {reruns[1]:.2f} s"
    report("Added pair of a rerun, share of the first run", measured, rerun / added, at_most=0.1)
    return added, everything


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--manifest", help="pairs to use instead of the demo's anatomy")
    parser.add_argument("--gross", nargs=2, metavar=("REFERENCE", "PREDICTION"), help="a real gross failure")
    parser.add_argument("--parcellation", metavar="FILE", help="a real parcellation, with values under 256")
    parser.add_argument("--no-medpy", action="store_true", help="it takes minutes")
    arguments = parser.parse_args()
    use_two_cores()
    pairs = workloads.base_pairs(arguments.manifest)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = workloads.copies(pairs, PAIRS, folder / "ordinary", tuple(pairs[0]))
        race = Race(rows, folder)
        added, everything = ordinary_pairs(race, not arguments.no_medpy)

        failure = workloads.gross_failure(pairs[0])
        if arguments.gross:
            failure = dict(zip(("reference", "prediction"), map(nib.load, arguments.gross), strict=True))
        gross = Race(workloads.copies([failure], 18, folder / "gross"), folder)
        faster("Added gross failure", gross.ours_added()[0], gross.peer_added("mikan", 8)[0], "mikan-rs", 2)
        slow, _ = gross.ours_added(metrics="all")
        report(
            "Gross failure over an ordinary pair, every metric", f"{slow:.3f} s", slow / everything, at_most=5
        )

        atlas = workloads.parcellation(arguments.parcellation and nib.load(arguments.parcellation), pairs[0])
        many = Race(workloads.copies([atlas], 18, folder / "parcellation"), folder)
        parcels, _ = many.ours_added()
        work = f"Added parcellation of {len(many.labels)} labels"
        report(f"{work} over a pair of {len(race.labels)}", f"{parcels:.3f} s", parcels / added, at_most=3)
        start_up = process_time(sys.executable, "-c", "import mikan")  # a second run would take minutes more
        faster(work, parcels, (many.peer("mikan", 2) - start_up) / 2, "mikan-rs", 10)
    print("\nEvery peer's numbers agree with ours to 1e-6.")


if __name__ == "__main__":
    main()

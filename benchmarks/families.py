"""Time the optional families beside the tools that have them, per added pair, and check that they agree."""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np

from cohort_eval import open_results
from cohort_eval.families.catalogue import registry

from . import workloads
from .harness import fresh_run_time, process_time, report, use_two_cores, write_manifest

FEW = 2
MATCHES = "object_tp,object_fp,object_fn,object_f1,segmentation_quality,panoptic_quality,matched_dice"


class Heat(NamedTuple):
    metrics: str  # all that we compute, which is never less than the peer
    workload: str
    peer: str  # a function of `family_peers`
    target: float
    pairs: int  # in our long run
    peer_pairs: int


HEATS = [
    Heat("area", "brains", "surface_distance", 20, 24, 6),
    Heat("area", "brains", "exacta_area", 1, 24, 24),
    Heat("area", "lesions", "surface_distance", 20, 48, 10),
    Heat("area", "lesions", "exacta_area", 1, 48, 48),
    Heat("objects", "lesions", "panoptica", 20, 48, 24),
    Heat(MATCHES, "lesions", "panoptica_overlap", 20, 48, 24),
    Heat(MATCHES, "lesions", "exacta_matches", 1, 96, 96),
    Heat("objects", "lesions", "exacta_lesions", 1, 48, 24),
    Heat("topology", "brains", "exacta_topology", 1, 10, 6),
    Heat("topology", "lesions", "exacta_topology", 1, 48, 24),
    Heat("calibration", "maps", "exacta_calibration", 1, 24, 24),
]


def family_of(heat):
    return registry.family_of(heat.metrics.split(",")[0]).name


def added(seconds, count, repeats):
    few, many = (statistics.median(seconds(n) for _ in range(repeats)) for n in (FEW, count))
    return (many - few) / (count - FEW)


def race(heat, rows, python, folder):
    labels = [int(v) for v in np.unique(workloads.voxels(nib.load(rows[0]["reference"]))) if v]

    def manifest(count):
        return write_manifest(folder / "pairs.csv", rows[:count])

    def ours(count):
        return fresh_run_time(manifest(count), folder / "out", "--metrics", heat.metrics, "--workers", 2)

    def theirs(count):
        return process_time(
            python, "-m", "benchmarks.peer", heat.peer, manifest(count), labels, folder / "json"
        )

    ours(FEW)  # first use compiles the kernels
    own, peer = added(ours, heat.pairs, 3), added(theirs, heat.peer_pairs, 3)
    table = open_results(folder / "out").metrics.groupby(["subject", "label"]).first()
    for subject, by_label in json.loads((folder / "json").read_text()).items():
        for label, scores in by_label.items():
            found, where = (
                table.loc[(subject, label), list(scores)].to_numpy(float),
                (heat.peer, subject, label),
            )
            np.testing.assert_allclose(found, list(scores.values()), rtol=1e-6, err_msg=str(where))
    work = f"{family_of(heat)} on {heat.workload}, times faster than {heat.peer}"
    report(work, f"{own:.3f} s against {peer:.3f} s", peer / own, heat.target)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--manifest", help="pairs to use instead of the demo's anatomy")
    parser.add_argument("--lesions", nargs="+", default=[None], help="real masks, instead of a simulated one")
    parser.add_argument("--only", help="a family")
    for peer in ("exacta", "panoptica"):
        parser.add_argument(
            f"--{peer}", metavar="PYTHON", required=True, help="of the environment that has it"
        )
    given = parser.parse_args()
    use_two_cores()
    brains = workloads.base_pairs(given.manifest)
    pairs = {
        "brains": [{side: pair[side] for side in ("reference", "prediction")} for pair in brains],
        "lesions": [workloads.lesions(path and nib.load(path), brains[0]) for path in given.lesions],
        "maps": list(map(workloads.soft_prediction, brains)),
    }
    heats = [heat for heat in HEATS if given.only in (None, family_of(heat))]
    with tempfile.TemporaryDirectory() as name:
        rows = {}
        for workload in {heat.workload for heat in heats}:
            count, own = max(heat.pairs for heat in heats if heat.workload == workload), pairs[workload]
            rows[workload] = workloads.copies(own, count, Path(name, workload), tuple(own[0]))
        for heat in heats:
            python = vars(given).get(heat.peer.partition("_")[0], sys.executable)
            race(heat, rows[heat.workload], python, Path(name))
    print("\nEvery peer's numbers agree with ours to 1e-6. clDice is not compared.")


if __name__ == "__main__":
    main()

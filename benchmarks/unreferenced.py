"""What a scan without a reference costs, against one with it in an ordinary study. The runs take turns."""

import argparse
import statistics
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np

from . import workloads
from .harness import fresh_run_time, report, use_two_cores

FEW, MANY = 4, 24


def write_scans(pairs, methods, folder):
    """Each copy is moved, or equal files would share a store. So are further methods, from the first."""
    folder.mkdir()
    for scan in range(MANY):
        pair = pairs[scan % len(pairs)]
        for number, name in enumerate(["reference", *methods]):
            image = pair["prediction" if number else "reference"]
            shift = max(number - 1, 0), *divmod(scan // len(pairs), 5)
            array = np.roll(workloads.voxels(image), shift, (0, 1, 2))
            nib.save(workloads.like(image, array), folder / f"{name}{scan}.nii.gz")


def write_study(folder, scans, methods, has_references):
    columns = ["subject", "method", "prediction", *(["reference"] if has_references else [])]
    rows = [
        [f"s{scan}", method, f"{method}{scan}.nii.gz", f"reference{scan}.nii.gz"][: len(columns)]
        for scan in range(scans)
        for method in methods
    ]
    (folder / "cohort.csv").write_text("".join(",".join(row) + "\n" for row in [columns, *rows]))
    return folder / "cohort.csv"


def added_scan(folder, methods, has_references):
    few, many = (
        fresh_run_time(write_study(folder, scans, methods, has_references), folder / "out", "--workers", 2)
        for scans in (FEW, MANY)
    )
    return (many - few) / (MANY - FEW)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--manifest", help="pairs to use instead of the demo's anatomy")
    pairs = workloads.base_pairs(parser.parse_args().manifest)
    use_two_cores()
    with tempfile.TemporaryDirectory() as name:
        write_scans(pairs, "abc", folder := Path(name, "scans"))
        for has_references in (False, True):  # first use compiles the kernels
            fresh_run_time(write_study(folder, 1, "abc", has_references), folder / "out")
        for methods in ("a", "abc"):
            rounds = [[added_scan(folder, methods, has) for has in (False, True)] for _ in range(3)]
            without, with_ = map(statistics.median, zip(*rounds, strict=True))
            work = f"Added scan of {len(methods)} method(s), without a reference over with one"
            report(work, f"{without:.3f} s against {with_:.3f} s", without / with_, at_most=1)


if __name__ == "__main__":
    main()

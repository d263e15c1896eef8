"""Time a folder with a mask per structure beside the label map of the same structures."""

import argparse
import statistics
import warnings
from pathlib import Path

import pandas as pd

from cohort_eval import InputWarning, compare

from .harness import OURS, inflate, process_time, report, timed, use_two_cores


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", help="a label map that names its structures")
    parser.add_argument("label_map", help="the prediction as one file")
    parser.add_argument("folder", type=Path, help="the same as .nii.gz masks")
    given = parser.parse_args()
    use_two_cores()
    warnings.simplefilter("ignore", InputWarning)
    files = sorted(given.folder.glob("*.nii.gz"))
    sides = given.label_map, given.folder
    pd.testing.assert_frame_equal(
        *(compare(given.reference, side).metrics for side in sides), check_exact=True
    )
    routes = {
        "the command": lambda side: process_time(*OURS, "compare", given.reference, side),
        "a call in a warm process": lambda side: timed(compare, given.reference, side)[0],
    }
    for route, seconds in routes.items():
        rounds = [[*map(seconds, sides), timed(inflate, files)[0]] for _ in range(15)]
        one, many, floor = map(statistics.median, zip(*rounds, strict=True))
        measured = f"{many:.3f} s against {one:.3f} s, and {floor:.3f} s to inflate"
        name = f"{len(files)} masks, less inflating, over their label map, as {route}"
        report(name, measured, (many - floor) / one, at_most=1.5)


if __name__ == "__main__":
    main()

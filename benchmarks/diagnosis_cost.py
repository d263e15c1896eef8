"""What diagnosis adds to an added pair, from runs with it and without it in turn."""

import argparse
import statistics
import tempfile
from pathlib import Path

from . import workloads
from .harness import fresh_run_time, report, use_two_cores
from .peers import FEW, FOUR, PAIRS, Race


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--manifest", help="pairs to use instead of the demo's anatomy")
    pairs = workloads.base_pairs(parser.parse_args().manifest)
    use_two_cores()
    with tempfile.TemporaryDirectory() as name:
        race = Race(workloads.copies(pairs, 2 * PAIRS, Path(name, "pairs")), Path(name))

        def added(enabled):
            options = "--metrics", FOUR, "--workers", 2, "--set", f"diagnosis.enabled={enabled}"
            few, many = (
                fresh_run_time(race.manifest(n), Path(name, "out"), *options) for n in (FEW, 2 * PAIRS)
            )
            return (many - few) / (2 * PAIRS - FEW)

        added("true")  # first use compiles the kernels
        rounds = [(added("true"), added("false")) for _ in range(9)]
    on, off = map(statistics.median, zip(*rounds, strict=True))
    report(
        "Added pair with diagnosis over one without",
        f"{on:.3f} s against {off:.3f} s",
        on / off,
        at_most=1.15,
    )


if __name__ == "__main__":
    main()

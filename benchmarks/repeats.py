"""How often the intervals of repeated scans cover, in simulated cohorts: python -m benchmarks.repeats"""

from collections.abc import Iterator
from itertools import product

import click
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from cohort_eval.audit.repeats.sites import offsets_of
from cohort_eval.audit.repeats.variances import STATISTICS, repeatability_of
from cohort_eval.audit.repeats.volumes import Volumes

ERRORS = ("normal", "growing", "heavy", "failures")
DESIGNS = ("complete", "pairs", "noisy site")
_POPULATION = 200_000  # subjects, from whom the true values are taken
_FAILING, _LOST = 0.05, 0.3  # the share of scans that fail, and of the volume that they lose


def simulated(random: np.random.Generator, errors: str, sessions: np.ndarray, cohorts: int) -> Volumes:
    """Each label is a cohort. Volumes are near 4,000 mm³, and errors near 3% of that."""
    subject = np.repeat(np.arange(len(sessions)), sessions)
    sizes = random.normal(size=(len(sessions), cohorts))[subject]
    true = 4000 * np.exp(0.4 * sizes) if errors == "growing" else 4000 + 500 * sizes
    noise = random.standard_t(5, true.shape) if errors == "heavy" else random.normal(size=true.shape)
    values = true + 0.03 * noise * (true if errors == "growing" else 4000)
    if errors == "failures":
        values *= 1 - _LOST * (random.random(true.shape) < _FAILING)
    return Volumes(pd.DataFrame({"subject": subject}), list(map(str, range(cohorts))), values)


def coverage(errors: str, subjects: int, most_sessions: int, cohorts: int) -> dict[str, float]:
    """The true values come from plain formulas, on two sessions of a great many subjects."""
    random = np.random.default_rng(0)
    first, second = simulated(random, errors, np.full(_POPULATION, 2), 1).values.reshape(-1, 2).T
    sd = np.sqrt(np.mean((first - second) ** 2) / 2)
    cv = np.sqrt(np.mean(2 * ((first - second) / (first + second)) ** 2))
    true = sd, cv, 1.96 * np.sqrt(2) * sd, np.corrcoef(first, second)[0, 1]
    sessions = np.resize(np.arange(2, most_sessions + 1), subjects)
    found = repeatability_of(simulated(random, errors, sessions, cohorts))
    covered = {
        name: float(np.mean((found[f"{name}_low"] <= value) & (value <= found[f"{name}_high"])))
        for name, value in zip(STATISTICS, true, strict=True)
    }
    return covered | {"high / low": float(np.median(found["within_sd_high"] / found["within_sd_low"]))}


def offset_coverage(design: str, subjects: int, cohorts: int) -> float:
    """Of the first of four sites. In `pairs` each subject visits two. A noisy site has thrice the SD."""
    random, offsets, covered = np.random.default_rng(0), np.array([150, -100, 0, -50]), []
    visited = np.ones((subjects, 4), bool)
    if design == "pairs":
        visited = (np.arange(4) - np.arange(subjects)[:, None]) % 4 < 2
    spread = np.array([3 if design == "noisy site" else 1, 1, 1, 1]) * 0.02
    for _ in range(cohorts):
        sizes = np.exp(random.normal(-0.02, 0.2, (subjects, 1)))  # their mean is 1
        cells = sizes * (4000 + offsets + 4000 * spread * random.normal(size=visited.shape))
        found = offsets_of(np.where(visited, cells, np.nan))
        covered.append(found["offset_low"][0] <= offsets[0] <= found["offset_high"][0])
    return float(np.mean(covered))


def _rows(cohorts: int) -> Iterator[dict[str, object]]:
    for errors, most, subjects in product(ERRORS, (2, 4), (5, 10, 30, 100)):
        design = {"errors": errors, "sessions": "2" if most == 2 else f"2 to {most}", "subjects": subjects}
        yield design | coverage(errors, subjects, most, cohorts)


@click.command()
@click.option("--cohorts", default=2000, show_default=True)
def main(cohorts: int) -> None:
    with threadpool_limits(1):
        print(pd.DataFrame(_rows(cohorts)).drop(columns="repeatability").round(3).to_string(index=False))
        for design, subjects in product(DESIGNS, (3, 8, 30)):
            if design != "pairs" or subjects > 3:
                covered = offset_coverage(design, subjects, cohorts)
                print(f"site offset, {design}, {subjects} subjects: {covered:.3f}")


if __name__ == "__main__":
    main()

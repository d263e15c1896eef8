"""How often findings of outliers and sites are false, and how often a real fault is found. All simulated."""

import argparse

import numpy as np

from cohort_eval.audit.findings.sites import site_effects
from tests.audit import simulations as simulate


def outliers(random, effort):
    print("shape, labels, sites: false outliers per 1,000 scans; Dice 0.3 found; HD95 40 mm found")
    tries = round(40 * effort)
    for shape in simulate.SHAPES:
        for labels in (3, 150):
            for sites in ((4,), (5, 5), (10, 10, 10), (50, 50, 100)):
                cohorts = max(round(effort * 2000 / sum(sites)), tries)
                tables = [simulate.scores(random, sites, labels, shape=shape) for _ in range(cohorts)]
                false = sum(len(simulate.outlying(table)) for table in tables) / cohorts / sum(sites)
                tried = tables[:tries]
                found = [
                    np.mean(["s0000" in simulate.outlying(simulate.with_failure(t, **fault)) for t in tried])
                    for fault in ({"dice": 0.3}, {"hd95": 40.0})
                ]
                print(f"{shape}, {labels}, {sites}: {1000 * false:.1f}; {found[0]:.0%}; {found[1]:.0%}")


def gaps(random, effort):
    print("labels, sites: null cohorts with a site finding; of those by a gap; a flipped site found")
    cohorts = round(200 * effort)
    for labels in (3, 150):
        for sites in ((2, 2), (3, 3), (5, 5), (3, 12), (5, 5, 5), (8, 8, 8)):
            false = by_gap = found = 0
            for i in range(cohorts):
                table = simulate.scores(random, sites, labels, shape=simulate.SHAPES[i % 5])
                messages = [finding.message for finding in site_effects(simulate.audit_of(table))]
                false += bool(messages)
                by_gap += any("no test could" in message for message in messages)
                if i < cohorts // 4:
                    found += "A" in simulate.blamed(simulate.audit_of(simulate.flipped(random, table, "A")))
            shares = false / cohorts, by_gap / cohorts, found / (cohorts // 4)
            print(f"{labels}, {sites}: " + "; ".join(f"{share:.1%}" for share in shares))


def adjusting(random, effort):
    print("age effect, share of ages unknown, sites: blamed unadjusted; adjusted; adjusted if 1.5 SD worse")
    cohorts = round(200 * effort)
    for effect, unknown in (("linear", 0), ("curved", 0), ("U-shaped", 0), ("linear", 0.2)):
        for sites in ((10, 10, 10), (30, 30, 30), (200, 200)):
            last, shares = "ABC"[len(sites) - 1], []
            for adjust, harm, n in (
                ([], 0, cohorts // 4),
                (["age"], 0, cohorts),
                (["age"], 1.5, cohorts // 4),
            ):
                drawn = (simulate.aged(random, sites, effect, harm, unknown) for _ in range(n))
                found = [simulate.blamed(simulate.audit_of(table, adjust, age=age)) for table, age in drawn]
                shares.append(np.mean([last in names if harm else bool(names) for names in found]))
            print(f"{effect}, {unknown}, {sites}: " + "; ".join(f"{share:.1%}" for share in shares))


def explaining(random, effort):
    print("sites: findings that name a covariate which does not differ; that name age, which does")
    for sites in ((5, 5), (10, 10, 10), (30, 30, 30)):
        messages, n = [], sum(sites)
        for _ in range(round(200 * effort)):
            table, age = simulate.aged(random, sites, harm=6)
            alike = {"sex": random.choice(list("FM"), n), "coil": random.choice(list("wxyz"), n)}
            audit = simulate.audit_of(table, age=age, weight=random.normal(70, 10, n), **alike)
            messages += [finding.message for finding in site_effects(audit)]
        false = np.mean([any(f"{name} (" in m for name in ("sex", "coil", "weight")) for m in messages])
        print(f"{sites}: {false:.1%}; {np.mean(['age (' in message for message in messages]):.1%}")


def main():
    parts = {part.__name__: part for part in (outliers, gaps, adjusting, explaining)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--effort", type=float, default=1, help="scales the number of cohorts")
    arguments = parser.parse_args()
    for name, part in parts.items():
        if arguments.only in (None, name):
            part(np.random.default_rng(0), arguments.effort)


if __name__ == "__main__":
    main()

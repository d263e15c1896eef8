"""How often a simulated method is called worse than the raters: `python -m benchmarks.observers [COHORTS]`.

A method that errs just as the raters do must be called worse, in any label or overall, in at most 5% of
cohorts. One with twice their errors must be found in at least 80%.
"""

import sys

import numpy as np

from cohort_eval.audit.observers.outcomes import observers, standings
from tests.observers.simulated import METHOD, blank, cohort

MOST_FALSE, LEAST_FOUND = 0.05, 0.8
NO_MARGINS = {"dice": 0, "hd95": 0}
DESIGNS = {
    "30 scans, 3 raters": {},
    "8 scans, 2 raters": {"scans": 8, "raters": 2},
    "20 labels": {"labels": 20},
    "20 labels, no margins": {"labels": 20, "margins": NO_MARGINS},
    "4 incomplete raters, 5 labels": {"raters": 4, "labels": 5, "outlined": 0.7},
    "400 scans, 5 raters, no margins": {"scans": 400, "raters": 5, "margins": NO_MARGINS},
    "twice the error": {"worse": 2},
    "twice the error, incomplete raters": {"worse": 2, "raters": 4, "labels": 5, "outlined": 0.7},
}


def main(cohorts: int = 200) -> int:
    template, missed = blank(), 0
    for seed, (name, design) in enumerate(DESIGNS.items()):
        rng, found = np.random.default_rng(seed), []
        for _ in range(cohorts):
            audit = cohort(template, rng, **design)
            called = {standings(audit)[METHOD].outcome, *observers(audit)["outcome"]}
            found.append(["worse" in called, "better" in called])
        worse, better = np.mean(found, axis=0)
        is_met = worse >= LEAST_FOUND if "worse" in design else worse <= MOST_FALSE
        missed += not is_met
        print(
            f"{name:36} worse {worse:6.1%}  better {better:6.1%}  {'ok' if is_met else 'MISSED'}", flush=True
        )
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

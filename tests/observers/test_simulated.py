"""A few of the cohorts that benchmarks/observers.py simulates."""

import numpy as np
import pytest

from cohort_eval.audit.observers.outcomes import observers, standings

from .simulated import METHOD, blank, cohort


def called(audit):
    return {standings(audit)[METHOD].outcome, *observers(audit)["outcome"]}


def test_a_rater_is_seldom_called_worse():
    template, rng = blank(), np.random.default_rng(0)
    cohorts = (cohort(template, rng, raters=4, labels=5, outlined=0.7) for _ in range(20))
    assert sum("worse" in called(audit) for audit in cohorts) <= 1


def test_skewed_errors_do_not_add_up_to_a_difference_in_a_large_cohort():
    audit = cohort(blank(), np.random.default_rng(0), scans=1500, raters=4, labels=6)
    assert standings(audit)[METHOD].outcome == "equivalent"
    assert called(audit) <= {"equivalent", "unclear"}


@pytest.mark.parametrize(("factor", "outcome"), [(2, "worse"), (0.2, "better")])
def test_a_real_difference_is_found(factor, outcome):
    audit = cohort(blank(), np.random.default_rng(0), scans=60, labels=3, worse=factor)
    assert standings(audit)[METHOD].outcome == outcome
    assert set(observers(audit)["outcome"]) <= {outcome, "unclear"}

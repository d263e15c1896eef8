"""Studies that would mislead without a word."""

import numpy as np
import pytest

from cohort_eval import compare
from cohort_eval.audit.model import Audit
from cohort_eval.views.doubts import doubts

from .cohorts import results_of


@pytest.mark.parametrize("shift", [0, 7])
def test_ids_that_were_scored_as_labels(shift):
    ids = np.arange(1, 31, dtype=np.uint8).repeat(16).reshape(30, 4, 4)
    found = doubts(Audit(compare(ids, np.roll(ids, shift, 0), spacing=1, metrics="dice")))
    assert ["set instances: true" in doubt for doubt in found] == [True] * bool(shift)


@pytest.mark.parametrize(("metric", "good", "bad"), [("yasnoff", 3e-4, 13e-4), ("area_assd", 0.17, 0.5)])
def test_a_threefold_error_is_not_equivalent(metric, good, bad):
    rows = [
        {"subject": f"s{i}", "method": method, metric: value * (1 + i / 100)}
        for i in range(12)
        for method, value in {"a": good, "b": bad}.items()
    ]
    assert set(Audit(results_of(rows)).comparisons["outcome"]) == {"better"}


@pytest.mark.parametrize("groups", [{}, {"both": ["a", "b"]}])
def test_a_group_does_not_hide_an_outlier_among_three_cases(groups):
    rows = [
        {"subject": subject, "label": label, "dice": dice + i / 100}
        for subject, dice in {"s1": 0.08, "s2": 0.73, "s3": 0.8}.items()
        for i, label in enumerate(["a", "b", "c", "d", *groups])
    ]
    labels = dict(zip("abcd", range(1, 5), strict=True))
    assert "outlier" in set(Audit(results_of(rows, labels=labels, groups=groups)).findings["kind"])

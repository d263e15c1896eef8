"""Grouping by dates, and the audit of a subgroup."""

import numpy as np
import pandas as pd
import pytest

from cohort_eval.audit.levels import levels_of
from cohort_eval.audit.model import Audit
from cohort_eval.audit.subgroups import Condition, conditions, subgroup
from cohort_eval.audit.summary import summarise
from cohort_eval.views.report import render_anonymous

from .cohorts import cohort, results_of

DAYS = pd.Timestamp("2012-01-01") + pd.to_timedelta(np.random.default_rng(0).permutation(40) * 83, "D")


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%-m/%-d/%y",
        "%d-%b-%Y",
        "%Y-%m-%d %H:%M:%S",
    ],
)
def test_dates_fall_into_four_ranges_however_they_are_written(form):
    levels = levels_of(pd.Series([*DAYS.strftime(form), "", "n/a", "pending"]), cuts_dates=True)
    quarters = np.sort(DAYS.strftime("%Y-%m-%d")).reshape(4, 10)
    assert list(levels.categories) == [
        *(f"{own[0]} to {own[-1]}" for own in quarters),
        "(unknown)",
        "pending",
    ]
    assert levels.codes.tolist() == [*(DAYS.argsort().argsort() // 10), 4, 4, 5]


@pytest.mark.parametrize(
    "texts",
    [
        [f"{month:02}/0{day}/2020" for month in range(1, 6) for day in (1, 2)],  # the day may be the month
        [f"1.{i}.2" for i in range(12)],
        [f"{10_450_000 + 77 * i}" for i in range(12)],
        list(DAYS[:8].strftime("%Y-%m-%d")),
    ],
)
def test_other_texts_and_a_few_dates_keep_a_level_each(texts):
    assert list(levels_of(pd.Series(texts), cuts_dates=True).categories) == sorted(texts)


def test_a_gate_for_each_date_still_holds_on_each():
    results = results_of(cohort(), gates=[{"metric": "dice", "at_least": 0.1, "per": "date"}])
    results.cases["date"] = DAYS.strftime("%Y-%m-%d")[pd.factorize(results.cases["subject"])[0]]
    audit = Audit(results)
    assert audit.gates["group"].nunique() == 24
    assert summarise(audit.scores, audit.settings, "date")["group"].nunique() == 1 + 4


def test_a_subgroup_is_audited_as_a_study_of_those_scans_alone():
    table = cohort(sites=(14, 14, 14), drop=1.0)
    table["status"] = np.where((table["subject"] == "s001") & (table["method"] == "b"), "failed", "ok")
    table["age"] = 20 + pd.factorize(table["subject"])[0] % 12
    audit = Audit(results_of(table))
    young, *_ = ages = [own for own in conditions(audit) if own.covariate == "age"]
    found = subgroup(audit, [young, ages[1], Condition("site", "A"), Condition("site", "C")])
    oldest = int(ages[1].level.split()[-1])
    expected = Audit(results_of(table[(table["age"] <= oldest) & (table["site"] != "B")]))
    assert 0 < len(found.scores.cases) < len(audit.scores.cases) / 2 and found.summary["failed"].any()
    for name in ("summary", "comparisons", "sites", "findings"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name))


def test_a_site_is_set_apart_by_its_range_of_dates_which_an_anonymous_report_withholds():
    results = results_of(cohort(sites=(20, 20, 20), drop=1.5))
    # Three subjects share each date, so that the dates are not taken for record numbers.
    days = pd.date_range("2015-03-01", periods=20, freq="17D").strftime("%Y-%m-%d")
    results.cases["date"] = days[pd.factorize(results.cases["subject"])[0] // 3]
    assert f"'date' ('{days[15]} to {days[19]}' for 75% of subjects here and 0% elsewhere)" in " ".join(
        Audit(results).findings["message"]
    )
    assert "2015-" not in render_anonymous(results).partition("<script>")[0]

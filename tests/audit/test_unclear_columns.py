"""Stored covariates that are misspelt, coded or not quite numbers, as older results and merges hold them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cohort_eval.audit.model import Audit
from cohort_eval.audit.subgroups import Condition, conditions, subgroup
from cohort_eval.views.anonymous import Anonymous
from cohort_eval.views.overview import cautions
from cohort_eval.views.report import render, render_anonymous

from ..helpers import blobs, invoke, save
from . import simulations as simulate
from .cohorts import cohort, results_of


@pytest.fixture(scope="module")
def aged():
    table, age = simulate.aged(np.random.default_rng(1), (15, 15, 15))
    return table, age.round().astype(int)


@pytest.mark.parametrize("odd", [-9999, 999, "89+", "<5", "63 y"])
def test_an_unclear_column_enters_nothing(aged, odd):
    table, age = aged
    cells = [odd, *age[1:]] if isinstance(odd, int) else [odd, *map(str, age[1:])]
    audit = simulate.audit_of(table, ["age"], age=cells)
    without = simulate.audit_of(table)
    pd.testing.assert_frame_equal(audit.sites, without.sites)
    pd.testing.assert_frame_equal(audit.findings, without.findings)
    assert {condition.covariate for condition in conditions(audit)} == {"site"}
    said = " ".join(cautions(audit))
    assert all(
        word in said for word in (f"'{odd}'", "s0000", "missing_values", "Nothing is adjusted for age")
    )
    assert "age" not in subgroup(audit, [Condition("site", "C")]).covariates


def test_clear_readings_give_the_statistics_of_a_clean_sheet(aged):
    table, age = aged
    sex, icv = np.array(list("FMM") * 15), np.linspace(900.5, 1780.5, 45)[np.arange(45) * 7 % 45]
    clean = simulate.audit_of(table, ["age", "sex", "icv"], age=[np.nan, *age[1:]], sex=sex, icv=icv)
    misspelt = table.assign(site=table["site"].mask(table["subject"] == "s0001", "a"))
    messy = simulate.audit_of(
        misspelt,
        ["age", "sex", "icv"],
        age=["-", *map(str, age[1:])],
        sex=[*sex[:30], *({"F": "female", "M": "male"}[letter] for letter in sex[30:])],
        icv=[f"{volume:,.1f}" for volume in icv],
    )
    assert clean.sites["p_adjusted"].notna().all()
    pd.testing.assert_frame_equal(messy.sites, clean.sites)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%Y%m%d"])
def test_dates_are_adjusted_for_as_days(aged, form):
    table, age = aged
    days = 200 * age + np.arange(45)
    dates = (pd.Timestamp("1960-01-01") + pd.to_timedelta(days, "D")).strftime(form)
    by_date = simulate.audit_of(table, ["when"], when=dates.astype(int) if form == "%Y%m%d" else dates)
    assert by_date.sites["p_adjusted"].notna().all()
    pd.testing.assert_frame_equal(by_date.sites, simulate.audit_of(table, ["when"], when=days).sites)
    anonymous = Audit(Anonymous.of(by_date.results).results).sites
    keys = ["method", "group", "label", "metric"]
    found, expected = (own.sort_values(keys)["p_adjusted"].tolist() for own in (anonymous, by_date.sites))
    assert found == pytest.approx(expected)


def test_a_gate_on_an_unclear_column_does_not_pass_and_an_anonymous_report_names_no_cell():
    results = results_of(cohort(), gates=[{"metric": "dice", "at_least": 0.1, "per": "age"}])
    ages = np.array(["189+", *map(str, range(40, 63))])[pd.factorize(results.cases["subject"])[0]]
    results = replace(results, cases=results.cases.assign(age=ages))
    audit = Audit(results)
    assert audit.gates_failed and "is unclear" in audit.gates["reason"][0]
    assert "189+" in render(audit).partition("<script>")[0]
    anonymous = render_anonymous(results).partition("<script>")[0]
    assert "is unclear" in anonymous and "189+" not in anonymous


def test_a_run_scores_beside_an_unclear_column_and_keeps_it_as_written(tmp_path):
    save(tmp_path / "r.nii.gz", truth := blobs(np.random.default_rng(0), (8, 8, 8)))
    save(tmp_path / "p.nii.gz", np.roll(truth, 1, 0))
    rows = [f"s{n},{age},r.nii.gz,p.nii.gz" for n, age in enumerate([61, -9999, 70])]
    (tmp_path / "m.csv").write_text("\n".join(["subject,age,reference,prediction", *rows]))
    assert invoke("run", tmp_path / "m.csv", "--out", tmp_path / "out", "--metrics", "dice").exit_code == 0
    assert pd.read_csv(tmp_path / "out/cases.csv")["age"].tolist() == [61, -9999, 70]
    assert invoke("summary", tmp_path / "out").stderr.count("'-9999'") == 1
    by_age = invoke("summary", tmp_path / "out", "--by", "age")
    assert by_age.exit_code == 2 and "m.csv, row 3" in by_age.stderr

"""The short cuts that a large cohort takes, or one of many methods and labels, on simulated scores."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cohort_eval.audit import summary
from cohort_eval.audit.methods import compare
from cohort_eval.audit.model import Audit
from cohort_eval.audit.scores import ScoreMatrix
from cohort_eval.audit.statistics import bootstrap, ranks
from cohort_eval.audit.summary import name_groups, summarise
from cohort_eval.results.files.text import frame_to_csv, to_csv
from cohort_eval.study.settings.gates import AuditSettings
from cohort_eval.views.files import publish_audit

from .cohorts import cohort, results_of


def test_a_summary_in_strips_is_that_of_each_series():
    small = ScoreMatrix.of(results_of(cohort(sites=(400, 400, 400), methods="a")))
    wide = small.columns(np.tile(np.arange(4), 220))
    assert len(list(wide.strips())) > 1
    settings = AuditSettings(resamples=200)
    expected = pd.concat([summarise(small, settings)] * 220, ignore_index=True)
    pd.testing.assert_frame_equal(summarise(wide, settings), expected, rtol=1e-6)


def test_means_of_more_weights_than_are_widened_at_once():
    subjects = 3400
    cases = pd.DataFrame({"subject": np.arange(subjects).astype(str), "site": np.arange(subjects) % 2})
    resampling = bootstrap.Bootstrap(cases, AuditSettings(resamples=10_000))
    assert resampling.weights.size > bootstrap._WEIGHTS_AT_ONCE
    assert (resampling.weights.reshape(10_000, 2, -1).sum(axis=2) == subjects / 2).all()
    values = np.random.default_rng(0).random((subjects, 1), np.float32)
    expected = [row @ values[:, 0] / subjects for row in resampling.weights]
    np.testing.assert_allclose(resampling.means(values, np.ones_like(values))[0], expected, rtol=1e-6)


def test_median_limits_are_those_of_the_resamples_written_out():
    rng = np.random.default_rng(0)
    cases = pd.DataFrame({"subject": np.arange(3001).astype(str), "site": np.arange(3001) % 3})
    values = np.column_stack([rng.normal(size=3001), rng.normal(size=3001).round(2)])
    resampling = bootstrap.Bootstrap(cases, AuditSettings(resamples=200))
    drawn = resampling.totals(values)
    medians = np.sort([np.median(drawn.repeat(row, axis=0), axis=0) for row in resampling.weights], axis=0)
    np.testing.assert_array_equal(resampling.median_interval(values), medians[[4, -5]])


def uneven_challenge(folder=None):
    """Some references lack a label, some cases are missing, and one method never entered one site."""
    table = cohort(sites=(4, 5, 4), methods="abcde", labels=("x", "y", "z"))
    lacking = (table["label"] == "z") & (table["subject"] < "s003")
    table.loc[lacking, ["dice", "hd95", "reference_volume"]] = 0, np.nan, 0
    table["status"] = np.where((table["method"] + table["subject"]).isin(["bs001", "es007"]), "missing", "ok")
    table = table[(table["method"] != "d") | (table["site"] != "B")]
    lost = {"subject": "s001", "method": "b", "label": "z"}
    return results_of(table, folder, {"lacking_labels": [lost]})


def test_each_pair_among_many_methods_is_compared_as_it_is_alone():
    audit = Audit(uneven_challenge())
    pairs = audit.comparisons.drop(columns="p_holm").groupby(["method", "other"])
    assert len(pairs) == 10
    for both, rows in pairs:
        alone = compare(audit.judged.select(method=list(both)), audit.settings, "site")
        pd.testing.assert_frame_equal(rows.reset_index(drop=True), alone.drop(columns="p_holm"))


def test_files_written_in_parts_hold_the_whole_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(summary, "_PART_ROWS", 10)
    audit = publish_audit(uneven_challenge(tmp_path))
    assert not {"summary", "comparisons"} & vars(audit).keys()
    for name in ("summary", "comparisons"):
        table = name_groups(getattr(audit, name), "site")
        assert (tmp_path / f"{name}.csv").read_text() == to_csv(list(table), table.to_numpy(object).tolist())


def test_a_column_of_numbers_is_written_as_python_writes_each():
    rng = np.random.default_rng(0)
    edges = [0.0, -0.0, 1e-4, 9.999999999999999e-5, 1e15, 1e16, 10.0, 100.05, np.inf, -np.inf, 5e-324]
    values = [*edges, *(rng.normal(size=20_000) * 10.0 ** rng.integers(-9, 19, 20_000)).tolist()]
    table = pd.DataFrame({"a": "x", "b": np.nan, "value": values, "c": 1, "d": -0.0})
    expected = [f"x,,{repr(value).removesuffix('.0')},1,-0" for value in values]
    assert frame_to_csv(table).splitlines()[1:] == expected
    assert frame_to_csv(pd.DataFrame({"mixed": [1, True, None, "a"]})) == "mixed\n1\nTrue\n\na\n"


@pytest.mark.parametrize("sessions", [1, 2])
def test_few_subjects_get_the_limits_that_many_would(sessions, monkeypatch):
    rng = np.random.default_rng(0)
    subject = np.arange(20).repeat(sessions)
    cases = pd.DataFrame({"subject": subject.astype(str), "site": subject % 2})
    values = np.where(rng.random((len(cases), 600)) < 0.1, np.nan, rng.random((len(cases), 600)).round(2))

    def limits():
        resampling = bootstrap.Bootstrap(cases, AuditSettings())
        ends = np.zeros(600), np.ones(600)
        return resampling.median_interval(values), resampling.bounded_mean_interval(values, *ends)

    quick = limits()
    monkeypatch.setattr(bootstrap, "_FEW_SUBJECTS", 0)
    monkeypatch.setattr(bootstrap, "_MOST_SKIPPED", -1)
    np.testing.assert_array_equal(quick, limits())


def test_distinct_columns_are_told_apart_beyond_64_bits():
    numbers = np.random.default_rng(0).integers(0, 100, (50, 1)).repeat(6, axis=1)
    numbers[0, [1, 4]] += 64
    numbers[-1, 2] += 1
    distinct, places = ranks.distinct_columns(numbers)
    assert distinct.shape[1] == 3 and (distinct[:, places] == numbers).all()


def test_many_sign_tests_at_once_are_scipys():
    hits, others = np.random.default_rng(0).integers(0, 7, (2, 200))
    np.testing.assert_allclose(ranks.sign_test(hits, others), stats.binom.sf(hits - 1, hits + others, 0.5))

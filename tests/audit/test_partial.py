"""Methods that were run on only some scans, with and without the setting that says so."""

import numpy as np
import pandas as pd
import pytest

from cohort_eval.audit import partial
from cohort_eval.audit.diff.changes import Changes
from cohort_eval.audit.diff.run_pair import RunPair
from cohort_eval.audit.model import Audit
from cohort_eval.audit.sites import site_effects
from cohort_eval.audit.subgroups import Condition, subgroup
from cohort_eval.views import glance, overview, verdict

from .cohorts import cohort, one, results_of, verdict_of

PARTIAL = {"methods": {"a": {"partial": True}}}
GATE = {"metric": "dice", "at_least": 0.5, "per": "site"}


def lacking(status, names="ab", drop=0.0, kept=0, **study):
    """Method `a` lacks site C, but for `kept` of its 20 scans."""
    rows = cohort(sites=(20, 20, 20), methods=names, drop=drop)
    lost = (rows["method"] == "a") & (rows["subject"] >= f"s{40 + kept:03}")
    return rows, Audit(results_of(rows.assign(status=np.where(lost, status, "ok")), **study))


def cautions(audit):
    return " ".join(partial.cautions(audit.results, audit.scores, audit.names))


def test_a_partial_method_is_summarised_over_its_own_scans():
    rows, audit = lacking("not_run", **PARTIAL)
    row = one(audit.summary, method="a", group="", label="gm", metric="dice")
    expected = rows.query("method == 'a' and site != 'C' and label == 'gm'")["dice"]
    assert (row["n"], row["failed"], row["median"]) == (40, 0, pytest.approx(expected.median()))
    assert not audit.findings["kind"].isin(["missing", "site_effect"]).any()
    assert "not comparable" in " ".join(overview.cautions(audit))
    assert "not comparable" in " ".join(glance.headline(audit))


def test_methods_are_compared_and_ranked_on_the_scans_that_they_share():
    rows, audit = lacking("not_run", names="abc", drop=1.5, **PARTIAL)
    shared = Audit(results_of(rows[rows["site"] != "C"]))

    def whole(table):
        return table[table["group"] == ""].reset_index(drop=True)

    pd.testing.assert_frame_equal(whole(audit.ranking), whole(shared.ranking))
    for other in "bc":
        found, expected = (
            one(whole(a.comparisons), method="a", other=other, label="gm", metric="dice")
            for a in (audit, shared)
        )
        assert found[["n", "difference", "p"]].tolist() == expected[["n", "difference", "p"]].tolist()
    assert one(whole(audit.comparisons), method="b", other="c", label="gm", metric="dice")["n"] == 60
    assert "a was run on only 40 of the 60 scans, and on none at site C." in verdict.sentence(audit)
    assert "a and b are compared on the 40 scans that they share." in verdict.caveats(audit)
    assert "The ranking is over the 40 scans" in cautions(audit)


def test_methods_that_share_no_scan_are_not_called_equivalent():
    rows = cohort(sites=(20, 20), methods="a")
    rows = pd.concat([rows.assign(method=method) for method in "abc"], ignore_index=True)
    skipped = (rows["method"] + rows["site"]).isin(["aA", "bB"])
    audit = Audit(results_of(rows.assign(status=np.where(skipped, "not_run", "ok"))))
    assert {pair.outcome for pair in audit.verdict.pairs} == {"equivalent"}
    assert "are equivalent" not in verdict.sentence(audit)
    assert "a and b share no scan" in verdict_of(audit)
    assert "not ranked" in cautions(audit) and not (audit.ranking["group"] == "").any()


def test_scans_that_no_method_was_run_on_are_counted():
    _, audit = lacking("not_run", names="a", **PARTIAL)
    assert "No method was run on 20 of the 60 scans" in cautions(audit)


def test_a_site_without_the_partial_method_can_be_audited_alone():
    _, audit = lacking("not_run", names="abc", **PARTIAL)
    there = subgroup(audit, [Condition("site", "C")])
    assert "a was run on none of the 20 scans." in verdict.sentence(there)
    assert set(there.ranking["method"]) == {"b", "c"}


def test_gates_count_misses_but_not_scans_that_were_not_run():
    assert lacking("missing", gates=[GATE])[1].gates_failed
    _, audit = lacking("not_run", gates=[GATE], **PARTIAL)
    assert not audit.gates_failed and "and gates are over those alone" in cautions(audit)


def test_gates_are_not_taken_to_cover_a_site_without_references():
    rows = cohort()
    partly = rows.assign(status=np.where(rows["site"] == "C", "unreferenced", "ok"))
    audit = Audit(results_of(partly, gates=[GATE | {"per": None}]))
    assert not audit.gates_failed and "The gates say nothing of site C" in cautions(audit)
    gates = Audit(results_of(partly, gates=[GATE | {"per": "site"}])).gates
    assert set(gates["group"][~gates["passed"]]) == {"C"}
    assert Audit(results_of(rows.assign(status="unreferenced"), gates=[GATE])).gates_failed


@pytest.mark.parametrize("kept", [0, 3])
def test_a_site_is_not_blamed_for_a_method_that_lacks_it(kept):
    rows, audit = lacking("missing", kept=kept)
    elsewhere = Audit(results_of(rows[rows["site"] != "C"]))
    for by in ("site", "age"):
        found, expected = (site_effects(a.judged.select(method="a"), by) for a in (audit, elsewhere))
        assert found["n"].sum() == expected["n"].sum() > 0
    found, expected = (a.sites.query("method == 'a'") for a in (audit, elsewhere))
    assert (
        found[["group", "effect", "p"]].to_numpy().tolist()
        == expected[["group", "effect", "p"]].to_numpy().tolist()
    )
    assert "site_effect" not in set(audit.findings["kind"])
    assert "`methods.a.partial: true`" in one(audit.findings, kind="missing")["message"]
    assert "`methods.a.partial: true`" in verdict_of(audit) and "worse at site C" not in verdict_of(audit)
    assert one(audit.summary, method="a", group="", label="gm", metric="dice")["failed"] == 20 - kept


@pytest.mark.parametrize(("status", "kept"), [("missing", 10), ("failed", 0)])
def test_other_misses_still_count_at_their_site(status, kept):
    _, audit = lacking(status, kept=kept)
    assert one(audit.sites, method="a", group="C", metric="")["failed"] == 20 - kept
    assert "partial" not in " ".join(audit.findings["message"])


def test_a_site_that_is_worse_for_another_method_is_still_named():
    _, audit = lacking("missing", drop=1.5)
    finding = one(audit.findings, kind="site_effect")
    assert (finding["site"], finding["method"]) == ("C", "b")


def test_lost_predictions_of_scans_without_a_reference_are_a_finding():
    rows = cohort()
    lost = (rows["method"] == "a") & (rows["site"] == "C")
    rows = rows.assign(status=np.where(lost, "missing", "unreferenced"), fault=np.where(lost, "both", ""))
    message = one(Audit(results_of(rows)).findings, kind="missing")["message"]
    assert "a has no prediction in 8 of 24 cases" in message and "`methods.a.partial: true`" in message


def test_a_diff_takes_the_setting_for_no_change_of_scoring():
    old, new = lacking("missing")[1].results, lacking("not_run", **PARTIAL)[1].results
    new.metrics.loc[0, "dice"] -= 0.1
    for results in (old, new):
        results.provenance.update(versions={}, computation=1, families={})
    changes = Changes(RunPair(old, new))
    assert set(changes.paired.query("method == 'a'")["n"]) == {40}
    assert "scoring changed" not in " ".join(changes.notes)

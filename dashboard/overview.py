"""The cohort at a glance: completeness, the best method, findings and the main table."""

from dataclasses import replace
from functools import lru_cache

import pandas as pd
import streamlit as st

from cohort_eval.audit.summary import name_groups, summarise
from cohort_eval.views import figures, markup, overview

from . import widgets
from .filters import View

_LEADING_FINDINGS = 6


def show(view: View) -> None:
    audit = view.audit
    st.html(markup.part("counts", overview.counts(audit)))
    if verdict := overview.overall_verdict(audit):
        widgets.note(verdict, "verdict")
    for caution in overview.cautions(audit):
        widgets.note(caution, "caution")
    _findings(view)
    if view.metric:
        _results(view)
    if len(audit.gates):
        widgets.heading("Acceptance gates")
        widgets.table(overview.gate_verdicts(audit), "gates", audit.gates)
    widgets.heading("Cases scored")
    widgets.table(overview.completeness(audit), "cases", audit.results.cases)


def _findings(view: View) -> None:
    findings = view.audit.findings
    if view.site is not None:
        findings = findings[findings["site"].isin([view.site, ""])]
    widgets.heading("Findings", "" if len(findings) else "Nothing stands out.")
    with st.container(key="leading"):
        for i, finding in enumerate(findings.head(_LEADING_FINDINGS).itertuples()):
            text, link = st.columns([10, 1], vertical_alignment="top")
            text.html(markup.part("finding", finding.kind, finding.message))
            if finding.Index >= 0:
                with link:
                    widgets.open_button(f"finding-{i}", finding.Index, finding.label)
    if len(findings) > _LEADING_FINDINGS:
        rest = st.expander(f"All {len(findings):,} findings", on_change="rerun")
        if rest.open:
            with rest:
                widgets.table(findings[["kind", "message"]], "findings", findings, findings["label"].tolist())


def _results(view: View) -> None:
    scores, summary = view.scores(), _summary(replace(view, label="", method=""))
    by = figures.sites_if_few(scores)
    rows = summarise(scores, view.audit.settings, by) if by else summary[summary["label"] == view.label]
    widgets.heading(view.subject, f"{figures.DISTRIBUTION} {widgets.click_hint(len(scores.cases))}")
    widgets.chart(figures.distribution(scores, rows, by, view.title, view.colours), "cohort")
    widgets.heading(f"Median {view.title} by label", "With its 95% interval. Failures count as worst.")
    widgets.table(overview.method_by_label(summary), "summary", name_groups(summary, None))


@lru_cache(maxsize=16)
def _summary(view: View) -> pd.DataFrame:
    return summarise(view.scores(label=None), view.audit.settings)

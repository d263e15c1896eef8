"""How each rater does against the consensus, and how far raters agree."""

import pandas as pd
import streamlit as st

from cohort_eval.audit import words
from cohort_eval.views import soft_figures, tables

from . import widgets
from .filters import View


def show(view: View) -> None:
    performance, agreement = _once_per_scan(view, "raters"), _once_per_scan(view, "agreement", "other")
    if agreement.empty:
        widgets.note(f"No case here has raters for {words.label_name(view.label)}.", "caution")
        return
    left, right = st.columns(2, gap="large")
    if len(performance):
        with left:
            explanation = "A point per scan and rater. Click one to open the scan."
            widgets.heading(f"Against the consensus, {words.label_name(view.label)}", explanation)
            widgets.chart(soft_figures.raters(performance), "raters")
    with right if len(performance) else left:
        widgets.heading("Against each other", "Median Dice of each pair.")
        widgets.chart(soft_figures.rater_agreement(agreement), "agreement")
    if len(performance):
        groups = performance.groupby("rater")
        medians = groups[["sensitivity", "specificity"]].median().add_prefix("median ")
        widgets.heading("Each rater")
        shown = pd.concat([groups.size().rename("scans"), medians], axis=1).reset_index()
        widgets.table(
            tables.rounded(shown), "rater_performance", performance.drop(columns=["case", "method"])
        )


def _once_per_scan(view: View, name: str, *more: str) -> pd.DataFrame:
    """Every method's case repeats its scan's raters."""
    table = view.detail(name)
    keys = [key for key in view.audit.results.keys if key != "method"]
    return table[table["label"] == view.label].drop_duplicates([*keys, "rater", *more])

"""Probability maps: ROC and threshold curves, and the beta mixture over one case's histogram."""

import pandas as pd
import streamlit as st

from cohort_eval.audit import words
from cohort_eval.results.curves import best_thresholds
from cohort_eval.views import soft_figures, tables

from . import widgets
from .filters import View, choose


def show(view: View) -> None:
    histograms = view.detail("histograms")
    if histograms.empty:
        widgets.note("No case here has probability maps.", "caution")
        return
    label = view.label if (histograms["label"] == view.label).any() else histograms["label"].iloc[0]
    if label != view.label:
        widgets.note(
            f"{words.label_name(view.label)} has no map, so this is {words.label_name(label)}.", "caution"
        )
    histograms = histograms[histograms["label"] == label]
    curves = soft_figures.pooled_curves(histograms, "method")
    widgets.heading(
        f"Curves of {words.label_name(label)}", "The voxels of all cases are pooled; dots mark the peaks."
    )
    left, middle, right = st.columns(3)
    with left:
        widgets.chart(soft_figures.roc(curves, view.colours), "roc")
    with middle:
        widgets.chart(soft_figures.thresholds(curves, "dice", "dice", view.colours), "dice")
    with right:
        widgets.chart(soft_figures.thresholds(curves, "mi", "mutual information (bits)", view.colours), "mi")

    by = ("method", "label") if view.site is None else ("method", "site", "label")
    best = best_thresholds(view.audit.results, by=by)
    best = best[(best["region"] == view.region) & (view.site is None or best["site"] == view.site)]
    widgets.heading("The best single threshold", "A voxel is foreground when its value is above it.")
    widgets.table(tables.rounded(best.drop(columns="region")), "best_thresholds", best)

    cases = view.audit.scores.cases.loc[histograms["case"].unique()]
    names = {
        f"{words.scan_name(case)}, {case['method']}": i
        for i, case in zip(cases.index, cases.to_dict("records"), strict=True)
    }
    widgets.heading("Fitted densities", _DENSITIES)
    case = names[choose("Case", "fit", list(names), width=320)]
    _densities(view, histograms[histograms["case"] == case], case, label)


_DENSITIES = "Bars are the data and lines the fitted betas. Where they part, trust the empirical metrics."


def show_case(view: View, case: int) -> None:
    histogram = view.detail("histograms")
    histogram = histogram[histogram["case"] == case]
    if len(histogram := histogram[histogram["label"] == view.label]):
        widgets.heading(f"Probabilities of {words.label_name(view.label)}", _DENSITIES)
        _densities(view, histogram, case, view.label)


def _densities(view: View, histogram: pd.DataFrame, case: int, label: str) -> None:
    scores = view.audit.scores
    fuzzy = scores.rows(scores.cases.index == case).select(scoring="fuzzy", label=label, region=view.region)
    shapes = pd.Series(fuzzy.values[0], fuzzy.series["metric"])
    widgets.chart(soft_figures.densities(histogram, shapes), "densities")

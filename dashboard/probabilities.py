"""Probability maps: ROC and threshold curves, reliability, and the beta mixture over one case's histogram."""

from itertools import cycle

import pandas as pd
import streamlit as st

from cohort_eval.audit import words
from cohort_eval.results.curves import best_thresholds
from cohort_eval.results.reliability import pooled_bins
from cohort_eval.views import charts, markup, soft_figures, tables
from cohort_eval.views.reliability import reliability_diagram

from . import widgets
from .filters import View, choose


def show(view: View) -> None:
    histograms, bins = view.detail("histograms"), view.detail("calibration_bins")
    if histograms.empty and bins.empty:
        widgets.note("No case here has probability maps.", "caution")
        return
    label = view.label_among(pd.concat([histograms["label"], bins["label"]]), "map")
    histograms, bins = (table[table["label"] == label] for table in (histograms, bins))
    if len(histograms):
        _curves(view, histograms, label)
    if len(bins):
        _reliability(view, bins, label)
    if len(histograms):
        _fits(view, histograms, label)


def _curves(view: View, histograms: pd.DataFrame, label: str) -> None:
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


def _reliability(view: View, bins: pd.DataFrame, label: str) -> None:
    widgets.heading(
        f"Reliability of {words.label_name(label)}", f"The voxels of all cases are pooled. {_DIAGONAL}"
    )
    left, right = st.columns(2, gap="large")
    with left:
        st.html(markup.part("heading", "Each method"))
        widgets.chart(reliability_diagram(bins, "method", view.colours), "reliability")
    if bins["site"].nunique() > 1:
        with right:
            st.html(markup.part("heading", f"{view.method} at each site"))
            if len(own := bins[bins["method"] == view.method].sort_values("site")):
                sites = view.audit.scores.levels("site").categories
                colours = {site: colour for site, (colour, _) in zip(sites, cycle(charts.SITE_STYLES))}
                widgets.chart(reliability_diagram(own, "site", colours), "reliability-sites")
            else:
                widgets.note(f"{view.method} has no map of {words.label_name(label)}. Choose another method.")
    pooled = pooled_bins(bins, ["method", "label"])
    widgets.table(
        tables.rounded(pooled.drop(columns=["label", "region", "probability_sum"])), "reliability", pooled
    )


def _fits(view: View, histograms: pd.DataFrame, label: str) -> None:
    cases = view.audit.scores.cases.loc[histograms["case"].unique()]
    names = {
        f"{words.scan_name(case)}, {case['method']}": i
        for i, case in zip(cases.index, cases.to_dict("records"), strict=True)
    }
    widgets.heading("Fitted densities", _DENSITIES)
    case = names[choose("Case", "fit", list(names), width=320)]
    _densities(view, histograms[histograms["case"] == case], case, label)


_DENSITIES = "Bars are the data and lines the fitted betas. Where they part, trust the empirical metrics."
_DIAGONAL = "A calibrated map follows the diagonal. Marks grow with their voxels."


def show_case(view: View, case: int) -> None:
    histogram = view.detail("histograms")
    histogram = histogram[histogram["case"] == case]
    if len(histogram := histogram[histogram["label"] == view.label]):
        widgets.heading(f"Probabilities of {words.label_name(view.label)}", _DENSITIES)
        _densities(view, histogram, case, view.label)
    bins = view.detail("calibration_bins")
    if len(bins := bins[(bins["case"] == case) & (bins["label"] == view.label)]):
        widgets.heading(f"Reliability of {words.label_name(view.label)}", _DIAGONAL)
        with st.columns(2)[0]:
            widgets.chart(reliability_diagram(bins, "method", view.colours), "reliability")


def _densities(view: View, histogram: pd.DataFrame, case: int, label: str) -> None:
    scores = view.audit.scores
    fuzzy = scores.rows(scores.cases.index == case).select(scoring="fuzzy", label=label, region=view.region)
    shapes = pd.Series(fuzzy.values[0], fuzzy.series["metric"])
    widgets.chart(soft_figures.densities(histogram, shapes), "densities")

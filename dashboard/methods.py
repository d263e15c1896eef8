"""Which method is best, and the views that the papers use to compare them."""

from functools import partial

import pandas as pd
import streamlit as st

from cohort_eval.audit import methods, words
from cohort_eval.audit.summary import name_groups
from cohort_eval.families.registry import METRICS
from cohort_eval.views import figures, overview, tables, verdict

from . import widgets
from .filters import View, choose

_MOST_LABELS = 8  # side by side; with more, only the chosen one


def show(view: View) -> None:
    if paragraph := overview.overall_verdict(view.audit):
        widgets.note(paragraph, "verdict")
    sections = {"Ranking": _ranking, "Pairs": _pairs} if len(view.colours) > 1 else {}
    if paragraph:
        sections["Verdict"] = _verdict
    if len(view.scores(scoring=None, region=None).series) > 1:
        sections["Scorings and regions"] = _side_by_side
    sections["Two measures"] = _two_measures
    widgets.tabs({name: partial(section, view) for name, section in sections.items()})


def _verdict(view: View) -> None:
    widgets.heading("Each pair of methods, over the whole cohort", verdict.EXPLANATION)
    widgets.table(verdict.table(view.audit), "verdict")


def _can_rank(view: View) -> bool:
    if METRICS[view.metric].better == "neither":
        widgets.note(
            f"No value of {view.metric} is better than another, so it cannot rank methods.", "caution"
        )
    return METRICS[view.metric].better != "neither"


def _ranking(view: View) -> None:
    if not _can_rank(view):
        return
    site = view.audit.site if view.site is None else None
    ranking = methods.rank(view.scores(), view.audit.settings, site)
    ranking = ranking[ranking["metric"] != ""]
    if ranking.empty:
        widgets.note("No scan has values for two methods or more, so there is no ranking.")
        return
    left, right = st.columns(2, gap="large")
    with left:
        widgets.heading(f"Ranking on {view.subject}", verdict.RANKS)
        widgets.table(tables.ranking(ranking[ranking["group"] == ""]), "ranking", name_groups(ranking, site))
    if ranking["group"].nunique() > 2:
        with right:
            widgets.heading("At each site", "Mean rank; 1 is best.")
            widgets.chart(figures.ranking(ranking), "ranks")


def _pairs(view: View) -> None:
    if not _can_rank(view):
        return
    pairs = _comparisons(view)
    if pairs.empty:
        widgets.note("No scan has values for two methods, so there are no pairs.")
        return
    explanation = "Method minus other. Wins and losses count subjects; p is Wilcoxon's."
    widgets.heading(f"Paired differences in {view.subject}", explanation)
    widgets.table(tables.comparisons(pairs), "comparisons", name_groups(pairs, None))
    other = choose("Compare with", "other", [name for name in view.colours if name != view.method], width=260)
    widgets.chart(figures.paired_plot(view.scores(), view.method, other, view.title), "paired")


def _comparisons(view: View) -> pd.DataFrame:
    """An outcome allows for the other labels and judged metrics, so it is worked out beside them."""
    audit = view.audit
    plain = view.region == "whole" and view.scoring == METRICS[view.metric].plain_scoring
    if plain and view.metric in audit.judged_metrics:
        table = audit.comparisons[audit.comparisons["group"] == (view.site or "")]
    else:
        table = methods.compare(view.scores(label=None), audit.settings)
    return table[(table["metric"] == view.metric) & (table["label"] == view.label)]


def _side_by_side(view: View) -> None:
    label = None if len(view.scores(label=None).series) <= _MOST_LABELS else view.label
    explanations = {
        "scoring": "PVEE forgives errors of one voxel: a wide gap means that they hug the boundary.",
        "region": "A gap shows how much of the error lies in what a region leaves out.",
    }
    matrices = {column: view.scores(label=label, **{column: None}) for column in explanations}
    matrices = {column: scores for column, scores in matrices.items() if scores.series[column].nunique() > 1}
    for place, (column, scores) in zip(
        st.columns(len(matrices) or 1, gap="large"), matrices.items(), strict=False
    ):
        with place:
            widgets.heading(f"Each {column} side by side", explanations[column])
            widgets.chart(figures.side_by_side(scores, column, view.title, view.colours), f"by-{column}")


def _two_measures(view: View) -> None:
    labels = view.scores(label=None).series["label"].tolist()
    labels = [label for label in labels if label not in view.audit.results.study["groups"]] or labels
    series = view.audit.scores.series
    alike = series[(series["scoring"] == view.scoring) & series["label"].isin(labels)]
    offered = set(alike["metric"])
    others = [name for name in view.audit.metrics if name != view.metric and name in offered]
    if not others:
        widgets.note(f"There is no second metric to plot {view.metric} against.")
        return
    explanation = "A point per case and label. Each ring is one SD around a method's mean: small is steady."
    widgets.heading("One measure against another", explanation + " Failures are left out.")
    second = choose("Second metric", "against", others, width=260)
    widgets.note(words.explanation(second))
    titles = view.title, words.metric_title(view.audit.results, second)
    x, y = view.scores(label=labels), view.scores(label=labels, metric=second)
    widgets.chart(figures.two_measures(x, y, titles, view.colours), "measures")

"""Every label of one case, under the mean over them."""

import numpy as np
import streamlit as st

from cohort_eval.audit import words
from cohort_eval.audit.labels import mean_over_labels, worst_first
from cohort_eval.views import tables

from . import widgets
from .filters import View


def show_case(view: View) -> None:
    """Of the case that the Case page has chosen."""
    audit, scores = view.audit, view.audit.judged.select(method=view.method)
    for key in audit.results.keys[:-1]:
        scores = scores.select(**{key: st.session_state.get(f"{widgets.CHOSEN}{key}")})
    if len(scores.cases) != 1 or scores.unscored()[0] or scores.series["label"].nunique() < 2:
        return
    table = scores.series.assign(value=scores.values[0]).pivot(
        index="label", columns="metric", values="value"
    )
    metrics = [metric for metric in audit.judged_metrics if metric in table]
    order = [*worst_first(scores.select(metric=metrics[0])), *table.index]
    table = table.loc[list(dict.fromkeys(order)), metrics].dropna(how="all")
    means = mean_over_labels(scores, audit.settings.penalty_mm)
    overall = dict(zip(means.series["metric"], means.values[0], strict=True))
    exact = table.rename_axis(columns=None).reset_index()
    exact.loc[-1] = [words.MEAN, *(overall.get(metric, np.nan) for metric in metrics)]
    exact = exact.sort_index().set_axis([scores.cases.index[0]] * len(exact))
    titles = {metric: words.metric_title(audit.results, metric) for metric in metrics}
    widgets.heading("Every label", "The judged metrics over the whole volume, worst first.")
    widgets.table(tables.rounded(exact).rename(columns=titles), "case_labels", exact, exact["label"].tolist())

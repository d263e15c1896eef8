"""The filters in the sidebar. They persist across pages and live in the URL."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import streamlit as st

from cohort_eval.audit import words
from cohort_eval.audit.model import Audit
from cohort_eval.audit.scores import ScoreMatrix
from cohort_eval.families.registry import METRICS
from cohort_eval.views import charts

from . import widgets


@dataclass(frozen=True)
class View:
    """The audit as filtered. A filter is empty if no case was scored; `site` is None for all sites."""

    audit: Audit
    metric: str
    label: str
    scoring: str
    region: str
    method: str
    site: str | None

    @property
    def title(self) -> str:
        return words.metric_title(self.audit.results, self.metric)

    @property
    def subject(self) -> str:
        """Such as 'dice of gm'."""
        return f"{self.title} of {words.label_name(self.label)}"

    @property
    def colours(self) -> dict[str, str]:
        return charts.colours(self.audit.scores.cases["method"].unique())

    def scores(self, **changes: Any) -> ScoreMatrix:
        """The chosen series for every method, but for the changes. None lifts a filter."""
        chosen = {name: getattr(self, name) for name in ("metric", "label", "scoring", "region", "site")}
        return self.audit.scores.select(**chosen | changes)

    def label_among(self, labels: pd.Series, lacking: str) -> str:
        """The chosen label if it is one of these. Otherwise the first of them, with a note."""
        if (labels == self.label).any():
            return self.label
        chosen, first = words.label_name(self.label), labels.iloc[0]
        widgets.note(f"{chosen} has no {lacking}, so this is {words.label_name(first)}.", "caution")
        return first

    def detail(self, name: str) -> pd.DataFrame:
        table = self.audit.detail(name, self.region or "whole")
        return table if self.site is None else table[table["site"] == self.site]


def choose_filters(audit: Audit, heeded: Sequence[str]) -> View:
    """Each filter offers only what has values under those above it."""
    series, cases = audit.scores.series, audit.scores.cases
    chosen: dict[str, Any] = {}
    with st.sidebar:
        # On a page that has no use for the metric, a hidden choice must not narrow the labels.
        for name in ("metric", "scoring", "label", "region"):
            options = audit.metrics if name == "metric" else series[name].unique().tolist()
            if name == "label":
                options.sort(key=lambda label: label == "all")
            chosen[name] = choose(name.capitalize(), name, options, disabled=name not in heeded) or ""
            if name in heeded:
                series = series[series[name] == chosen[name]]
            if name == "metric" and name in heeded and chosen[name]:
                widgets.note(f"{words.explanation(chosen[name])} ({METRICS[chosen[name]].citation})")
        methods = cases["method"].unique().tolist()
        chosen["method"] = choose("Method", "method", methods, disabled="method" not in heeded)
        sites = list(audit.scores.levels("site").categories) if audit.site else []
        site = choose(
            "Site", "site", sites, index=None, placeholder="All sites", disabled="site" not in heeded
        )
    return View(audit, **chosen, site=site if "site" in heeded else None)


def choose(title: str, key: str, options: Sequence[str], **settings: Any) -> Any:
    """A choice that is kept in the URL, and not shown if there is nothing to choose."""
    if len(options) < 2:
        return options[0] if options and "index" not in settings else None
    return st.selectbox(title, options, key=key, bind="query-params", persist_state="session", **settings)


def point_at(audit: Audit, case: int, label: str, marked: str | None) -> dict[str, str]:
    """Set the filters to a case before they are drawn. Returns what the Case page's URL must add."""
    keys = {key: audit.scores.cases.at[case, key] for key in audit.results.keys}
    keys["object"] = marked
    st.session_state.update(
        keys | ({"label": label} if label else {}) | ({"scoring": "strict"} if marked else {})
    )
    return {key: value for key, value in keys.items() if key != "method" and value is not None}

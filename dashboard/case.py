"""One scan: what the error looks like, for one method or several, with all its numbers."""

from functools import lru_cache
from typing import Any

import pandas as pd
import streamlit as st

from cohort_eval.audit import words
from cohort_eval.audit.model import Audit
from cohort_eval.errors import InputError
from cohort_eval.families.registry import METRICS
from cohort_eval.results.tables import titled_details
from cohort_eval.views import figures, markup, tables
from cohort_eval.views.exhibits import open_overlay
from cohort_eval.views.slices import LAYERS, Overlay, Point, Spot

from . import instances, objects, probabilities, widgets
from .filters import View, choose

_MOST_BESIDE = 4
_picture = lru_cache(maxsize=64)(Overlay.picture)


def show(view: View) -> None:
    audit, cases = view.audit, view.audit.results.cases  # with the excluded, so that a link to one says so
    with (choices := st.container(horizontal=True, vertical_alignment="bottom")):
        subject = choose(
            "Subject", "subject", cases["subject"].unique().tolist(), width=260, on_change=objects.unmark
        )
        scans = cases[cases["subject"] == subject]
        if "session" in scans:
            session = choose(
                "Session", "session", scans["session"].unique().tolist(), width=180, on_change=objects.unmark
            )
            scans = scans[scans["session"] == session]
        layer = choose("Show", "layer", LAYERS, width=160)
        beside = len(scans) > 1 and st.toggle(
            "Methods side by side", key="beside", bind="query-params", persist_state="session"
        )

    own = scans[scans["method"] == view.method]
    if (scans["status"] == "excluded").all():
        widgets.heading(words.scan_name(scans.iloc[0]))
        widgets.note(f"Excluded: {scans['message'].iloc[0]}", "caution")
        return
    if own.empty:
        widgets.note(f"The study expects no result of {view.method} for {subject}.", "caution")
        return
    case = own.iloc[0]
    facts = (
        f"{name} {case[name]}"
        for name in audit.results.covariates
        if pd.notna(case[name]) and case[name] != ""
    )
    widgets.heading(f"{words.scan_name(case)}, {view.method}", " · ".join(facts))
    if case["status"] != "ok" or (isinstance(case["message"], str) and case["message"]):
        status = "Scored, with a warning" if case["status"] == "ok" else case["status"].capitalize()
        widgets.note(f"{status}: {case['message']}", "caution")
    for cause in audit.diagnoses[audit.diagnoses.index == own.index[0]].itertuples():
        st.html(markup.part("finding", cause.kind, cause.message))
    scored = scans[scans["status"] == "ok"].sort_values(
        "method", key=lambda m: m != view.method, kind="stable"
    )
    shown = scored.head(_MOST_BESIDE) if beside else scored[scored["method"] == view.method]
    with choices:
        marked = objects.choose_object(view, own.index[0])
    if marked:
        widgets.note(objects.describe(view, marked), "verdict")
    if len(shown):
        _slices(audit, shown, view.label or "all", layer, objects.centroid(marked) if marked else None)
        if view.region not in ("whole", ""):
            widgets.note(f"The slices show the whole volume; the numbers below are for {view.region}.")
    objects.show_case(view, own.index[0])
    if len(scored):
        _numbers(view, scored, own.index[0])


@st.fragment
def _slices(
    audit: Audit, cases: pd.DataFrame, label: str, layer: str, centroid: tuple[float, ...] | None
) -> None:
    """A fragment, so that moving a slider redraws nothing else."""

    def opened(case: dict[str, Any]) -> tuple[Overlay, Spot, Point | None]:
        overlay, spot = open_overlay(audit, case, label)
        if centroid is None:
            return overlay, spot, None
        mark = overlay.point_at(centroid)
        return overlay, spot._replace(cursor=overlay.voxel_at(mark)), mark

    try:
        overlay, spot, _ = opened(cases.iloc[0].to_dict())
        if layer == "image" and not overlay.view.has_image:
            widgets.note("This case has no image; the reference's outline stands in for it.")
        cursor = list(spot.cursor)
        columns = st.columns(3)
        for column, axis in zip(columns, overlay.axes, strict=False):
            if (size := overlay.view.shape[axis]) > 1:
                key = f"slice-{cases.index[0]}-{label}-{centroid}-{axis}"
                cursor[axis] = column.slider(
                    overlay.plane_name(axis).capitalize(), 0, size - 1, cursor[axis], key=key
                )
        if layer == "errors":
            st.html(markup.part("legend", overlay.legend()))
        if spot.extent is None:
            where = "at the object" if centroid else "where a sample had most error"
            widgets.note(f"The volume is large, so it opens {where} and shows a window.")
        for case in cases.to_dict("records"):
            if len(cases) > 1:
                st.html(markup.part("heading", case["method"]))
            own, own_spot, mark = opened(case)
            for column, axis in zip(st.columns(3), overlay.axes, strict=False):
                at, extent, _ = (
                    spot._replace(cursor=tuple(cursor)) if own.view.shape == overlay.view.shape else own_spot
                )
                if extent:  # the other two sliders do not change this slice
                    at = (at[axis],) * 3
                column.html(markup.part("picture", _picture(own, axis, at, extent, layer, mark)))
    except InputError as error:
        widgets.note(f"The slices cannot be shown. {error}", "caution")


def _numbers(view: View, scored: pd.DataFrame, case: int) -> None:
    audit = view.audit
    scores = audit.scores.rows(audit.scores.cases.index.get_indexer(scored.index))
    scores = scores.select(label=[view.label, "all"], region=view.region)
    values = pd.DataFrame(scores.values.T, columns=[f" {method}" for method in scored["method"]])
    table = pd.concat([scores.series[["metric", "label", "scoring"]], values], axis=1)
    table = table[(table["scoring"] == view.scoring) & values.notna().any(axis=1)].drop(columns="scoring")
    table = table.sort_values("metric", key=lambda names: names.map(audit.metrics.index), kind="stable")
    titles = {name: words.metric_title(audit.results, name) for name in table["metric"].unique()}
    shown = tables.rounded(table).assign(metric=table["metric"].map(titles))
    shown["what it detects"] = [METRICS[name].detects for name in table["metric"]]
    widgets.heading("All metrics", f"Under {view.scoring} scoring, region {view.region}.")
    widgets.table(shown, "case_metrics", table.rename(columns=str.strip))

    cells = view.detail("confusion")
    if len(cells := cells[cells["case"] == case]):
        widgets.heading("Confusion matrix", "Each row is a reference class and adds up to 1.")
        with st.columns([3, 2])[0] if cells["reference"].nunique() < 8 else st.container():
            widgets.chart(
                figures.confusion(cells, audit.scores.series["label"].unique().tolist()), "confusion"
            )
    probabilities.show_case(view, case)
    instances.show_segments(view, case)
    for name, title in titled_details(audit.results).items():
        rows = view.detail(name)
        if name != "objects" and len(rows := rows[rows["case"] == case].drop(columns=["case", "site"])):
            widgets.heading(title)
            widgets.table(tables.rounded(rows.drop(columns=audit.results.keys)), name, rows)

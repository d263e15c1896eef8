"""One scan: what the error looks like, for one method, several or a rater, with its marks and its numbers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from cohort_eval.audit import words
from cohort_eval.study.tables.reviews import Key
from cohort_eval.views import markup
from cohort_eval.views.cases.exhibits import open_overlay

from .. import objects, segments, viewer, widgets
from ..address import Address, go
from ..controls import choose, switch
from ..marks import Marks, case_id, show_bar
from ..view import View
from . import case_numbers, raters

_MOST_BESIDE = 4
Steps = Callable[[Key], Address | None]  # draws the way through a queue, and gives the case that follows


def show(view: View) -> None:
    show_scan(view, row_of_choices(), Marks(view.cohort))


def row_of_choices() -> Any:
    return st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall")


def show_scan(view: View, choices: Any, marks: Marks, steps: Steps | None = None) -> None:
    """Any scan of the cohort, whatever the filters. An excluded one too, so that a link to it says so."""
    view = replace(view, where=(), site=None)
    with choices:
        cases = _choose_scan(view)
        known = [] if steps else raters.of_scan(view, cases)
        rater = choose("Outline", "rater", known, unset=view.method_name, shown="rater {}".format, width=170)
    if rater:
        _show_rater(view, choices, cases, [rater, *(other for other in known if other != rater)])
    else:
        _show_method(view, choices, cases, marks, steps)


def _choose_scan(view: View) -> pd.DataFrame:
    """Its cases, with the chosen method's first."""
    cases = view.cohort.results.cases.reset_index(drop=True)
    for key in view.cohort.results.keys[:-1]:
        cases = cases[cases[key] == choose(key.capitalize(), key, cases[key].unique().tolist(), width=150)]
    go(replace(Address.current(), **cases.iloc[0][view.cohort.results.keys[:-1]]))
    return cases.sort_values("method", key=lambda methods: methods != view.method, kind="stable")


def _show_method(view: View, choices: Any, cases: pd.DataFrame, marks: Marks, steps: Steps | None) -> None:
    case, position, scored = cases.iloc[0], cases.index[0], cases[cases["status"] == "ok"]
    key, is_expected = (case["subject"], case.get("session", ""), view.method), case["method"] == view.method
    is_scored = is_expected and case["status"] == "ok"
    with choices:
        marked = objects.choose_object(view, position) if is_scored else None
        segment = segments.choose_segment(view) if is_scored else None
        beside = len(scored) > is_scored and switch("Methods side by side", "beside")
        shown = scored.head(_MOST_BESIDE if beside else int(is_scored))
        layer = choose("Show", "layer", viewer.LAYERS, width=140) if len(shown) else ""
    showing = viewer.Showing(case_id(key), words.scan_name(case), layer, "prediction", beside)
    with st.container(gap="xsmall"):
        _heading(view, case, showing, view.method_name)
        following = steps(key) if steps else None
        if is_expected:
            show_bar(marks, key, following)

    outlines: dict[str, Callable[[], viewer.Opened]] = {
        view.audit.names[own["method"]]: partial(
            open_overlay, view.audit, own, view.label or "all", view.scoring
        )
        for own in shown.to_dict("records")
    }
    found = ""
    if segment:
        opened, found = segments.find(view, case.to_dict(), *segment)
        outlines |= {view.method_name: lambda: opened} if opened else {}
    if outlines:
        viewer.show(
            view, outlines, showing, (marked and tuple(marked[f"centroid_{axis}"] for axis in "xyz")) or None
        )
    else:
        viewer.show_none(showing)

    if not is_expected:
        widgets.note(f"The study expects no result of {view.method_name} for {showing.scan}.", "caution")
        return
    causes = view.audit.diagnoses[view.audit.diagnoses.index == position]
    if marked or found:
        widgets.note(objects.describe(view, marked) if marked else found, "verdict")
    _remarks(view, case, causes)
    if is_scored:
        case_numbers.show_labels(view, position, causes)
        objects.show_case(view, position)
    if len(scored):
        case_numbers.show_metrics(view, scored, position)


def _show_rater(view: View, choices: Any, cases: pd.DataFrame, names: list[str]) -> None:
    """The first of these raters against the reference. A mark is of a method's case, so none can be given."""
    scored = cases[cases["status"] == "ok"]
    with choices:
        shown = names[: _MOST_BESIDE if switch("Raters side by side", "beside") else 1]
        layer = choose(
            "Show", "layer", viewer.LAYERS, shown=lambda own: own.replace("prediction", "rater"), width=140
        )
    showing = viewer.Showing("", words.scan_name(scored.iloc[0]), layer, "rater", len(shown) > 1)
    _heading(view, scored.iloc[0], showing, f"rater {names[0]}")
    opener = partial(open_overlay, view.audit, scored.iloc[0].to_dict(), view.label or "all")
    viewer.show(view, {name: partial(opener, rater=name) for name in shown}, showing, None)
    if view.scoring not in ("strict", "") or view.region not in ("whole", ""):
        widgets.note("A rater is scored strictly, and the slices show the whole volume.")
    raters.show_scan(view, scored.index[0], names[0])


def _heading(view: View, case: pd.Series, showing: viewer.Showing, whose: str) -> None:
    covariates = view.audit.results.covariates
    facts = (f"{name} {case[name]}" for name in covariates if pd.notna(case[name]) and case[name] != "")
    st.html(markup.part("case_title", showing.case, f"{showing.scan}, {whose}", " · ".join(facts)))


def _remarks(view: View, case: pd.Series, causes: pd.DataFrame) -> None:
    if case["status"] != "ok" or (isinstance(case["message"], str) and case["message"]):
        status = "Scored, with a warning" if case["status"] == "ok" else case["status"].capitalize()
        widgets.note(f"{status}: {case['message']}", "caution")
    for cause in causes.itertuples():
        st.html(markup.part("finding", cause.kind, cause.message))
    if case["status"] == "ok" and view.region not in ("whole", ""):
        widgets.note(f"The slices show the whole volume; the numbers below are for {view.region}.")

"""Text, tables and charts. Users' words never go through Markdown, which would load their images."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from cohort_eval.results.text import frame_to_csv
from cohort_eval.views import charts, markup

TARGET = "target"  # in the session state: the case to open, its label, and an object in it


def heading(text: str, explanation: str = "") -> None:
    st.html(markup.part("heading", text, 2) + (markup.part("note", explanation) if explanation else ""))


def note(text: str, kind: str = "aside") -> None:
    st.html(markup.part("note", text, kind))


def tabs(sections: dict[str, Callable[[], None]]) -> None:
    """Only the open tab is worked out and drawn."""
    places = (
        st.tabs(list(sections), key="tab", bind="query-params") if len(sections) > 1 else [st.container()]
    )
    for place, show in zip(places, sections.values(), strict=False):
        if getattr(place, "open", True):
            with place:
                show()


def open_case(case: int, label: str = "", marked: str | None = None) -> None:
    if case >= 0:
        st.session_state[TARGET] = int(case), label, marked


def open_button(key: str, case: int, label: str = "") -> None:
    st.button("Open case", key=key, type="tertiary", on_click=open_case, args=(case, label))


def click_hint(points: int) -> str:
    return f"Click {'a point' if points <= charts.MOST_POINTS else 'a high or low point'} to open it."


def chart(figure: charts.Figure, key: str) -> None:
    """A figure. A click on a case's point opens that case."""
    if any("customdata" in trace for trace in figure["data"]):
        clicked = partial(_open_point, key)
        st.plotly_chart(
            figure, key=key, theme=None, config=charts.CONFIG, on_select=clicked, selection_mode="points"
        )
    else:
        st.plotly_chart(figure, key=key, theme=None, config=charts.CONFIG)


def table(
    shown: pd.DataFrame,
    name: str,
    exact: pd.DataFrame | None = None,
    labels: Sequence[str] | None = None,
    objects: Sequence[str | None] = (),
) -> None:
    """A table, which downloads as `exact` if given.

    With `labels`, a click opens a row's case, which is its index; with `objects` too, at that object.
    """
    left = st.column_config.Column(alignment="left")
    layout: dict[str, Any] = {
        "hide_index": True,
        "row_height": 32,
        "column_config": dict.fromkeys(shown, left),
    }
    with st.container(gap=None):
        if labels is not None:
            targets = zip(shown.index, labels, objects or [None] * len(shown), strict=True)
            clicked = partial(_open_row, name, list(targets))
            layout |= {"key": name, "on_select": clicked, "selection_mode": "single-cell"}
        st.dataframe(shown.reset_index(drop=True), **layout)
        content = partial(frame_to_csv, shown if exact is None else exact)
        with st.container(horizontal_alignment="right"):
            st.download_button(
                "Download CSV",
                content,
                f"{name}.csv",
                "text/csv",
                f"{name}.csv",
                on_click="ignore",
                type="tertiary",
            )


def _open_point(key: str) -> None:
    for point in st.session_state[key]["selection"]["points"][:1]:
        if isinstance(case := point.get("customdata"), int):
            open_case(case)


def _open_row(key: str, targets: list[tuple[int, str, str | None]]) -> None:
    for row, _ in st.session_state[key]["selection"]["cells"][:1]:
        open_case(*targets[row])

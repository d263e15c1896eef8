"""The worst cases, each on its slice with most error."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pandas as pd
import streamlit as st

from cohort_eval.audit import words
from cohort_eval.views import markup, overview, tables
from cohort_eval.views.cases.exhibits import Exhibit, exhibit

from .. import widgets
from ..address import Address
from ..view import View

_ACROSS = 4


def show(view: View) -> None:
    if not view.is_directed:
        widgets.note(f"No value of {view.metric} is worse than another. Choose another metric.", "caution")
        return
    ranked = overview.worst_cases(view.scores(method=view.method))
    if ranked.empty:
        widgets.note(f"{view.method_name} has no scored case with {view.subject}.", "caution")
        return
    explanation = "Worst first, each on its slice with most error. Click one to open it and mark it."
    widgets.heading(f"{view.subject}, {view.method_name}", explanation)
    address = Address.current()
    count = max(int(address.pictures[:6]), 1) if address.pictures.isdecimal() else _ACROSS
    place = st.empty()
    if count < len(ranked):
        st.html(markup.part("link", "Show more", address.but(pictures=str(count + 2 * _ACROSS)).url))
    widgets.heading("Every scored case")
    exact = ranked.rename(columns={"value": view.metric})
    if view.averaged:
        exact = exact.assign(label=words.MEAN)
    widgets.table(tables.rounded(exact), "worst_cases", exact, view.links(ranked))
    place.html(pictures(view, ranked.head(count), _ACROSS))  # last, since it reads the volumes


def pictures(view: View, worst: pd.DataFrame, across: int) -> str:
    """Of rows of `overview.worst_cases`. Each is a link to its case."""
    label = words.MEAN if view.averaged else ""
    draw = partial(exhibit, view.audit, metric=view.metric, scoring=view.scoring, label=label)
    with ThreadPoolExecutor(2) as pool:
        exhibits: list[Exhibit] = list(pool.map(draw, worst.to_dict("records")))
    return markup.part("gallery", exhibits, across, [view.link(case).url for case in worst.index])

"""Tabs, which are links to the address with another tab. Only the open one is worked out and drawn."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import streamlit as st

from cohort_eval.audit import words
from cohort_eval.views import markup

from . import widgets
from .address import Address
from .controls import correct
from .view import View


class Tab(NamedTuple):
    show: Callable[[View], None]
    ignores: str = ""  # those of the page's filters that do not apply


def show_tabs(view: View, tabs: Mapping[str, Tab]) -> None:
    address = Address.current()
    opened = address.tab if address.tab in tabs else next(iter(tabs))
    with st.container():  # one place, however many notes there are
        if address.tab not in ("", opened):
            correct("tab", "", f"There is no tab '{address.tab}' here, so this is {opened}.")
        if len(tabs) > 1:
            st.html(markup.part("tabs", {title: address.but(tab=title).url for title in tabs}, opened))
        if idle := [name.capitalize() for name in view.offered if name in tabs[opened].ignores.split()]:
            widgets.note(f"This tab does not depend on the choice of {words.joined(idle)}.")
    for name in tabs[opened].ignores.split():
        st.session_state[widgets.FILTERS].pop(name, None)
    tabs[opened].show(view)

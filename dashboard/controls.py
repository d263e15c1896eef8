"""Controls that each show one field of the address, and go to the address with that field changed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from typing import Any
from uuid import uuid4

import streamlit as st

from cohort_eval.study.rows import loose_id

from . import widgets
from .address import Address, go

_ID_PREFIXES = {"subject": "sub-", "session": "ses-", "fit": "sub-"}  # of the fields that name a scan


def choose(
    title: str,
    field: str,
    options: Sequence[str],
    place: Any = st,
    *,
    default: str = "",
    unset: str = "",
    shown: Callable[[str], str] = str,
    clears: Sequence[str] = (),
    **layout: Any,
) -> str:
    """One of the options: the `default`, or the first. With a text for `unset`, it may be none of them.

    The box is drawn in `place`, unless there is nothing to choose. If the address asks for something else,
    a note on the page says so.
    """
    asked = getattr(Address.current(), field)
    usual = "" if unset else default if default in options else next(iter(options), "")
    by_name = {shown(option): option for option in options} | {option: option for option in options}
    chosen = by_name.get(asked, usual) if asked else usual
    if asked and asked not in by_name:
        instead = f"this shows {shown(chosen)}" if chosen else "it is ignored"
        hint = _hint(field, asked, [shown(option) for option in options if option != chosen])
        correct(field, "", f"{title}: there is no '{asked}' here, so {instead}.{hint}")
    if len(offered := ["", *options] if unset else options) > 1:
        layout |= _showing(field, chosen, str, clears)
        title_of = {option: shown(option) for option in options} | ({"": unset} if unset else {})
        place.selectbox(title, offered, offered.index(chosen), format_func=title_of.__getitem__, **layout)
    return chosen


def choose_some(title: str, field: str, options: Sequence[str], place: Any, unset: str) -> tuple[str, ...]:
    asked = getattr(Address.current(), field)
    chosen = tuple(dict.fromkeys(option for option in asked if option in options))
    if unknown := [option for option in asked if option not in chosen]:
        hint = _hint(field, unknown[0], options)
        correct(field, chosen, f"{title}: there is no '{unknown[0]}' here, so it is ignored.{hint}")
    if options:
        place.multiselect(title, options, chosen, placeholder=unset, **_showing(field, list(chosen), tuple))
    return chosen


def switch(title: str, field: str, **layout: Any) -> bool:
    is_on = getattr(Address.current(), field) == "true"
    st.toggle(title, is_on, **layout, **_showing(field, is_on, lambda on: "true" if on else ""))
    return is_on


def typed(title: str, field: str, **layout: Any) -> str:
    text = getattr(Address.current(), field)
    st.text_input(title, text, **layout, **_showing(field, text, str.strip))
    return text


def _showing(
    field: str, value: Any, written: Callable[[Any], Any], clears: Sequence[str] = ()
) -> dict[str, Any]:
    """A widget's key and callback. If the address has changed under it, as by Back, it is replaced.

    Setting its value instead would race with the browser, whose older value would pass for a new choice.
    """
    state, slot = st.session_state, f"widget-of-{field}"
    if slot not in state or state[slot] not in state or state[state[slot]] != value:
        state[slot] = f"{field}-{uuid4().hex}"

    def changed(key: str) -> None:
        # Streamlit also calls this for a widget that is gone, if a late message still has its value.
        if key == state[slot] and state[key] != value:
            go(Address.current().but(**dict.fromkeys(clears, ""), **{field: written(state[key])}))

    return {"key": state[slot], "on_change": partial(changed, state[slot])}


def correct(field: str, value: Any, note: str) -> None:
    widgets.note(note, "caution")
    go(replace(Address.current(), **{field: value}))


def _hint(field: str, asked: str, others: Sequence[str]) -> str:
    if prefix := _ID_PREFIXES.get(field):  # a similar id is another patient's
        close = [other for other in others if loose_id(other, prefix) == loose_id(asked, prefix)]
    else:
        close = get_close_matches(asked, others, 1, 0.8)
    return f" Did you mean '{close[0]}'?" if close else ""

"""Finding a segment of an instance volume by its id."""

from typing import Any

import streamlit as st

from cohort_eval.errors import InputError
from cohort_eval.views.cases.exhibits import open_segment
from cohort_eval.views.cases.segments import SIDES

from .controls import choose, typed
from .view import View
from .viewer import Opened


def choose_segment(view: View) -> tuple[str, str] | None:
    """Its side and its id, as typed."""
    if not view.audit.results.settings.instances:
        return None
    segment = typed("Find segment", "segment", placeholder="An id", width=130)
    side = choose("Of the", "side", SIDES, width=130)
    return (side, segment) if segment else None


def find(view: View, case: dict[str, Any], side: str, segment: str) -> tuple[Opened | None, str]:
    """The segment's overlay, and a sentence on its parts or on why there is none."""
    try:
        number = int(segment)
    except ValueError:
        return None, f"'{segment}' is no id. An id is a whole number."
    try:
        with st.spinner("Searching the volume"):
            opened = open_segment(view.audit, case, side, number)
    except InputError as error:
        return None, str(error)
    return opened, opened[0].describe() if opened else f"The {side} has no segment {number} that is scored."

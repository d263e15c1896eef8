"""Estimates for the whole cohort."""

from cohort_eval.views.topics.estimates import TOPIC

from .. import widgets
from ..view import View


def show(view: View) -> None:
    widgets.topic(TOPIC, view.audit)

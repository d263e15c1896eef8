"""Repeated scans."""

from cohort_eval.views.topics.repeats import TOPIC

from .. import widgets
from ..view import View


def show(view: View) -> None:
    widgets.topic(TOPIC, view.audit)

"""Scans to look at."""

from cohort_eval.views.topics.quality import TOPIC

from .. import widgets
from ..view import View


def show(view: View) -> None:
    widgets.topic(TOPIC, view.audit)

"""Methods against the raters, and the raters against each other."""

from cohort_eval.views.topics.observers import TOPIC

from .. import widgets
from ..view import View


def show(view: View) -> None:
    widgets.topic(TOPIC, view.local)

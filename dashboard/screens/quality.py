"""Scans to look at."""

from cohort_eval.views.topics import quality

from .. import widgets
from ..view import View

_MOST_ROWS = 500


def show(view: View) -> None:
    audit = view.audit
    for i, sentence in enumerate(quality.TOPIC.sentences(audit)):
        widgets.note(sentence, "aside" if i else "verdict")
    for block in quality.riskiest(audit, _MOST_ROWS):
        widgets.block(block, "quality", view.links(quality.ranked(audit).head(_MOST_ROWS)))
    for block in quality.by_site(audit):
        widgets.block(block, "volumes_by_site")

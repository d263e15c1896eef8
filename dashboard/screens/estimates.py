"""Estimates for the whole cohort."""

from cohort_eval.views.estimate_sentences import cautions
from cohort_eval.views.topics.estimates import TOPIC, blocks

from .. import widgets
from ..view import View


def show(view: View) -> None:
    doubts = set(cautions(view.audit))
    for i, sentence in enumerate(TOPIC.sentences(view.audit)):
        widgets.note(sentence, "caution" if sentence in doubts else "aside" if i else "verdict")
    for i, block in enumerate(blocks(view.audit, view.method), 1):
        if block.shows_scans:
            block = block._replace(note=f"{block.note} Click a point to open its case.")
        widgets.block(block, f"{TOPIC.name}_{i}", view.link if block.shows_scans else None)

"""Lesions by confidence: the FROC curves and their summaries."""

from cohort_eval.audit.detection import CRITERIA
from cohort_eval.audit.froc.tables import froc
from cohort_eval.views import lesions
from cohort_eval.views.froc import blocks, sentences
from cohort_eval.views.topics.froc import TOPIC

from .. import widgets
from ..controls import choose
from ..view import View


def show(view: View) -> None:
    audit = view.audit
    if not TOPIC.applies(audit):
        widgets.note("None of these scans has a probability or detection map.", "caution")
        return
    label = None if view.averaged else view.label_among(froc(audit).scores["label"], "map")
    criteria = list(dict.fromkeys([lesions.criterion(audit), *CRITERIA]))
    criterion = choose("Found by", "criterion", criteria, width=160)
    widgets.tables_are_of(f"found by {criterion}")
    wanted = {"group": view.site or "", "region": view.region, "label": label, "criterion": criterion}
    for i, sentence in enumerate(sentences(audit, **wanted)):
        widgets.note(sentence, "aside" if i else "verdict")
    for i, block in enumerate(blocks(audit, **wanted), 1):
        widgets.block(block, f"froc_{i}")

"""Repeated scans: all labels of the chosen method, then one label in detail."""

from cohort_eval.views.repeats import sentences
from cohort_eval.views.topics import repeats

from .. import widgets
from ..controls import choose
from ..view import View


def show(view: View) -> None:
    audit, method = view.audit, view.method
    for i, sentence in enumerate(sentences(audit, method)):
        widgets.note(sentence, "aside" if i else "verdict")
    for block in repeats.statistics(audit, method):
        widgets.block(block, "repeatability")
    if (rows := repeats.worst_first(audit, method)).empty:
        return
    label = choose("Label, highest CV first", "label", rows["label"].tolist(), width=320)
    chosen = rows[rows["label"] == label]
    plot = repeats.bland_altman(audit, chosen.iloc[0])
    hint = "Click one to open the later scan. In a crowd, only the high and low ones open."
    widgets.block(plot._replace(note=f"{plot.note} {hint}"), "bland_altman", view.link)
    for block in repeats.most_changed(audit, chosen):
        widgets.block(block, "largest_changes", view.links(block.content))
    for i, block in enumerate(repeats.offsets(audit, method, label)):
        widgets.block(block, f"site_offsets_{i}" if isinstance(block.content, dict) else "site_offsets")

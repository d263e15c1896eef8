"""The text of a paper's methods section: the report's account of how it measured, with its references."""

import re

from ...audit.model import Audit
from .. import extent
from ..conventions import Shown, conventions
from ..topics.registry import topics_of
from .choice import Choice
from .escapes import latex_text, markdown_text
from .references import REFERENCES


def methods_text(audit: Audit, choice: Choice, form: str) -> str:
    """In `markdown` or `latex`."""
    shown = Shown(choice.metrics_in(audit), set(), False)
    if audit.metrics:
        scorings = set(choice.of_every_label(audit).series["scoring"])
        selection = list(extent.selection(choice.region, None))
        shown = Shown(shown.metrics, scorings, choice.pools_objects(audit), selection)
    paragraphs = conventions(audit, lists_reasons=False, shown=shown)
    paragraphs += filter(None, (" ".join(topic.conventions(audit)) for topic in topics_of(audit)))
    cited = re.sub(r" \((\d{4})\)", r" \1", " ".join(paragraphs))
    references = [reference for citation, reference in REFERENCES.items() if citation in cited]
    if form == "latex":
        items = [rf"\item {latex_text(reference)}" for reference in references]
        listing = [r"\noindent References:", r"\begin{itemize}\raggedright", *items, r"\end{itemize}"]
        blocks = [rf"\begin{{sloppypar}}{latex_text(text)}\end{{sloppypar}}" for text in paragraphs]
    else:
        listing = ["References:", "", *(f"- {markdown_text(reference)}" for reference in references)]
        blocks = list(map(markdown_text, paragraphs))
    return "\n\n".join([*blocks, *(["\n".join(listing)] if references else [])]) + "\n"

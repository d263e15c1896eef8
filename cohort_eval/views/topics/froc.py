"""Lesions by confidence."""

from ...audit.froc.tables import froc, has_confidences
from ...audit.summary import name_groups
from ..froc import blocks, conventions, paper_table, sentences
from .topic import Topic

TOPIC = Topic(
    "froc",
    "Lesions by confidence",
    has_confidences,
    {
        "froc": lambda audit: name_groups(froc(audit).curves, audit.site),
        "froc_band": lambda audit: name_groups(froc(audit).bands, audit.site),
    },
    sentences,
    blocks,
    paper_table,
    conventions,
)

"""Signs that a study did not score what its author meant it to."""

from collections.abc import Iterator

from ..audit import partial, words
from ..audit.model import Audit
from ..audit.summary import medians
from ..reviews.exclusions import unheeded_marks
from ..scan.mistakes import on_arbitrary_ids


def doubts(audit: Audit) -> list[str]:
    of_parts = partial.cautions(audit.results, audit.scores, audit.names)
    return [*unheeded_marks(audit.results), *of_parts, *_labels_in_no_file(audit), *_arbitrary_ids(audit)]


def _labels_in_no_file(audit: Audit) -> Iterator[str]:
    settings, sizes = audit.results.settings, audit.sizes
    held = set(sizes["label"][(sizes["reference_volume"] > 0) | (sizes["prediction_volume"] > 0)])
    measures = audit.results.details["measures"]
    held |= set(measures["label"][measures["volume"] > 0].unique())
    empty = {*sizes["label"].unique(), *measures["label"].unique()} - held - set(settings.optional_labels)
    if labels := [label for label in settings.labels or () if label in empty]:
        yield (
            f"No reference and no prediction has a voxel of {words.joined(labels)}. If some should, "
            "correct the values under 'labels'."
        )


def _arbitrary_ids(audit: Audit) -> Iterator[str]:
    if not audit.results.settings.labels and "dice" in audit.metrics:
        yield from on_arbitrary_ids(medians(audit.plain(["dice"])))

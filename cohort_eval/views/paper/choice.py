"""What is asked of a paper's table, and the scores that answer it."""

from dataclasses import dataclass, replace

import numpy as np

from ...audit import words
from ...audit.labels import mean_over_labels
from ...audit.model import Audit
from ...audit.scores import ScoreMatrix, side_by_side
from ...names import WHOLE
from .. import extent
from ..captions import filter_words
from ..lesions import is_lesion_study

EVERYONE = "whole cohort"


@dataclass(frozen=True)
class Choice:
    metrics: tuple[str, ...] = ()  # none for the study's judged ones
    labels: tuple[str, ...] = ()  # none for each. `words.MEAN` may be among them
    statistic: str = "median"
    spread: str | None = None  # ci, sd or iqr. None for an interval, or the other where there is none
    by: str | None = None
    against: str | None = None
    region: str = WHOLE
    scoring: str | None = None

    def metrics_in(self, audit: Audit) -> list[str]:
        return list(self.metrics) or audit.judged_metrics or audit.metrics[:1]

    def of_every_label(self, audit: Audit) -> ScoreMatrix:
        scores = audit.scores.select(metric=self.metrics_in(audit), region=self.region)
        return scores.columns(
            scores.series["scoring"].to_numpy() == (self.scoring or scores.trait("plain_scoring"))
        )

    def scores(self, audit: Audit) -> ScoreMatrix:
        """A metric of the whole segmentation has no labels to choose from, so it always stays."""
        scores = self.of_every_label(audit)
        if not self.labels:
            return scores
        per_label = scores.trait("per_label").astype(bool)
        parts = [scores.columns(scores.series["label"].isin(self.labels).to_numpy() | ~per_label)]
        if words.MEAN in self.labels and per_label.any():
            means = mean_over_labels(scores.columns(per_label), audit.settings.penalty_mm)
            parts.append(replace(means, series=means.series.assign(label=words.MEAN)))
        return side_by_side(parts)

    def pools_objects(self, audit: Audit) -> bool:
        """Whether the table of scores starts with the objects of all scans together."""
        is_of_objects = np.any(self.of_every_label(audit).trait("by_objects"))
        is_wanted = bool(is_of_objects) or (not self.metrics and is_lesion_study(audit))
        return is_wanted and self.scoring in (None, "strict")

    @property
    def filters(self) -> str:
        return "; ".join(filter_words(scoring=self.scoring or "", region=self.region).values())

    def cohort(self, audit: Audit) -> str:
        return extent.cohort(audit) + (f", and by {self.by}" if self.by else "")

    def keys(self, metric: str, label: str, level: str) -> list[str]:
        """The first cells of a row."""
        return [metric, label, *([level or EVERYONE] if self.by else [])]

    def header(self, audit: Audit, methods: list[str]) -> list[str]:
        return [*self.keys("metric", "label", self.by or ""), *(audit.names[method] for method in methods)]

"""A probability map against a binary reference: under Zou et al.'s beta mixture, and from the data."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..kernels import curves
from ..kernels.moments import Moments
from ..kernels.probabilities import Histogram
from ..kernels.ratio import ratio

if TYPE_CHECKING:
    from ..kernels.beta_mixture import Beta, Mixture

_AUC_SLACK = 5e-5
_CLASSES = ("background", "foreground")


@dataclass(frozen=True, eq=False)
class Scores:
    histogram: Histogram
    moments: Moments  # background, then foreground

    @property
    def has_foreground(self) -> bool:
        """In the reference, or in the map."""
        return bool(self.histogram.counts[:, 1].any() or self.histogram.high.any())

    def why_no_beta(self, side: int) -> str | None:
        h, n = self.histogram, self.moments.n[side]
        used = h.counts[:, side] > 0
        if n < 2:
            return f"the reference has under two {_CLASSES[side]} voxels"
        if self.moments.deviation[side] == 0:
            return f"the map is constant on the {_CLASSES[side]}"
        if self._beta(side) is None or np.all((h.high[used] == 0) | (h.low[used] == 1)):
            return f"the map is 0 or 1, or nearly so, all over the {_CLASSES[side]}"
        return None

    def _beta(self, side: int) -> "Beta | None":
        from ..kernels.beta_mixture import Beta

        m = self.moments
        return Beta.from_moments(m.mean[side], m.deviation[side] / (m.n[side] - 1), m.remainder[side])

    def shapes(self, side: int) -> tuple[float, float]:
        return (None if self.why_no_beta(side) else self._beta(side)) or (math.nan, math.nan)

    @cached_property
    def mixture(self) -> "Mixture | None":
        from ..kernels.beta_mixture import Beta, Mixture

        if self.why_no_beta(0) or self.why_no_beta(1):
            return None
        return Mixture(Beta(*self.shapes(0)), Beta(*self.shapes(1)), self.moments.n[1] / self.moments.n.sum())


def unsettled_bins(h: Histogram, *, ranks: bool, threshold: bool) -> np.ndarray:
    """The bins whose inner order could move the AUC past its slack, or hide a better threshold."""
    background, foreground = h.counts.T.astype(np.float64)
    mixed = h.low < h.high
    unsettled = np.zeros(len(mixed), bool)
    if ranks and background.any() and foreground.any():
        doubt = mixed * background * foreground / (2 * background.sum() * foreground.sum())
        order = np.argsort(doubt, kind="stable")
        unsettled[order[np.cumsum(doubt[order]) > _AUC_SLACK]] = True
    if threshold and foreground.any():
        fp, tp = curves.above(h.counts)
        at_most = curves.dice(tp + foreground, fp, foreground.sum())
        unsettled |= mixed & (foreground > 0) & (background > 0) & (at_most >= _best_threshold(h)[0])
    return h.bins[unsettled]


def _best_threshold(h: Histogram) -> tuple[float, float]:
    """The best Dice, and the lowest threshold in [0, 1] that gives it."""
    thresholds, counts = np.append(0, h.high), np.vstack([[0, 0], h.counts])
    start = int(h.high[0] == 0)  # no threshold calls a probability of 0 foreground
    fp, tp = curves.above(counts)[:, start:]
    if not counts[:, 1].any():
        return 0.0, math.nan
    dice = curves.dice(tp, fp, counts[:, 1].sum())
    return float(dice.max()), float(thresholds[start + dice.argmax()])


def beta_a0(s: Scores) -> float:
    return s.shapes(0)[0]


def beta_b0(s: Scores) -> float:
    return s.shapes(0)[1]


def beta_a1(s: Scores) -> float:
    return s.shapes(1)[0]


def beta_b1(s: Scores) -> float:
    return s.shapes(1)[1]


def beta_auc(s: Scores) -> float:
    return s.mixture.auc() if s.mixture else math.nan


def beta_mi(s: Scores) -> float:
    return s.mixture.information() if s.mixture else math.nan


def beta_dice(s: Scores) -> float:
    return s.mixture.mean_dice() if s.mixture else math.nan


def best_dice(s: Scores) -> float:
    return s.mixture.best_dice[0] if s.mixture else math.nan


def best_dice_threshold(s: Scores) -> float:
    return s.mixture.best_dice[1] if s.mixture else math.nan


def best_mi(s: Scores) -> float:
    return s.mixture.best_information[0] if s.mixture else math.nan


def best_mi_threshold(s: Scores) -> float:
    return s.mixture.best_information[1] if s.mixture else math.nan


def best_roc(s: Scores) -> float:
    return s.mixture.best_roc[0] if s.mixture else math.nan


def best_roc_threshold(s: Scores) -> float:
    return s.mixture.best_roc[1] if s.mixture else math.nan


def auc(s: Scores) -> float:
    background, foreground = s.histogram.counts.T.astype(np.float64)
    outranked = np.cumsum(background) - background / 2
    return ratio(float((foreground * outranked).sum()), float(background.sum() * foreground.sum()))


def empirical_best_dice(s: Scores) -> float:
    return _best_threshold(s.histogram)[0]


def empirical_best_dice_threshold(s: Scores) -> float:
    return _best_threshold(s.histogram)[1]


def brier(s: Scores) -> float:
    m = s.moments
    return ratio(float((m.deviation + m.n * (m.mean - [0, 1] + m.remainder) ** 2).sum()), int(m.n.sum()))

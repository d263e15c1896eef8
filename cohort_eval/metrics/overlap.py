"""Overlap of two masks, from their four counts (Chang et al.; Cappabianco et al.; Cárdenes et al.)."""

import math
from typing import NamedTuple

from ..kernels.ratio import ratio

VOLUMES = ("reference_volume", "prediction_volume", "relative_volume_difference")


class Confusion(NamedTuple):
    """Counts are Python integers, so their products stay exact, or floats under fuzzy scoring."""

    tp: float
    fp: float
    fn: float
    tn: float
    reference_volume: float = math.nan
    prediction_volume: float = math.nan


def tp(c: Confusion) -> float:
    return c.tp


def fp(c: Confusion) -> float:
    return c.fp


def fn(c: Confusion) -> float:
    return c.fn


def tn(c: Confusion) -> float:
    return c.tn


def reference_volume(c: Confusion) -> float:
    return c.reference_volume


def prediction_volume(c: Confusion) -> float:
    return c.prediction_volume


def relative_volume_difference(c: Confusion) -> float:
    return ratio(c.prediction_volume - c.reference_volume, c.reference_volume)


def dice(c: Confusion) -> float:
    return ratio(2 * c.tp, 2 * c.tp + c.fp + c.fn)


def jaccard(c: Confusion) -> float:
    return ratio(c.tp, c.tp + c.fp + c.fn)


def sensitivity(c: Confusion) -> float:
    return ratio(c.tp, c.tp + c.fn)


def specificity(c: Confusion) -> float:
    return ratio(c.tn, c.tn + c.fp)


def precision(c: Confusion) -> float:
    return ratio(c.tp, c.tp + c.fp)


def accuracy(c: Confusion) -> float:
    return ratio(c.tp + c.tn, c.tp + c.fp + c.fn + c.tn)


def kappa(c: Confusion) -> float:
    return ratio(
        2 * (c.tp * c.tn - c.fp * c.fn), (c.tp + c.fp) * (c.fp + c.tn) + (c.tp + c.fn) * (c.fn + c.tn)
    )


def mcc(c: Confusion) -> float:
    margins = (c.tp + c.fp) * (c.tp + c.fn) * (c.tn + c.fp) * (c.tn + c.fn)
    covariance = c.tp * c.tn - c.fp * c.fn
    return math.copysign(math.sqrt(ratio(covariance**2, margins)), covariance) if margins else math.nan


def logit_dice(c: Confusion) -> float:
    return math.log(ratio(2 * c.tp, c.fp + c.fn)) if c.tp else -math.inf


def discrepancy_ratio(c: Confusion) -> float:
    return ratio(c.fp + c.fn, c.tp)


def conformity(c: Confusion) -> float:
    return 1 - discrepancy_ratio(c)


def sensibility(c: Confusion) -> float:
    return 1 - ratio(c.fp, c.tp + c.fn)


def anderberg(c: Confusion) -> float:
    return ratio(c.tp, c.tp + 2 * (c.fp + c.fn))


def blanque(c: Confusion) -> float:
    return ratio(c.tp, c.tp + max(c.fp, c.fn))


def simpson(c: Confusion) -> float:
    return ratio(c.tp, c.tp + min(c.fp, c.fn))


def kulczynski(c: Confusion) -> float:
    return (precision(c) + sensitivity(c)) / 2


def ochiai(c: Confusion) -> float:
    return math.sqrt(precision(c) * sensitivity(c))


def tanimoto(c: Confusion) -> float:
    return ratio(c.tp + c.tn, c.tp + 2 * (c.fp + c.fn) + c.tn)


def volume_similarity(c: Confusion) -> float:
    return 1 - ratio(abs(c.fp - c.fn), 2 * c.tp + c.fp + c.fn)


def balanced_dice(c: Confusion) -> float:
    return dice(_balanced(c))


def balanced_jaccard(c: Confusion) -> float:
    return jaccard(_balanced(c))


def _balanced(c: Confusion) -> Confusion:
    """False positives weighted by S = 1 + fp / (tp + fn)."""
    return c._replace(fp=c.fp * (1 + ratio(c.fp, c.tp + c.fn)))

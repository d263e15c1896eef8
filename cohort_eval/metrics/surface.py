"""Distances between two boundaries, from histograms of exact values."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..kernels.ratio import ratio

_HEADER_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Distances:
    """Squared distances in ascending order, each with its number of voxels."""

    squared: np.ndarray
    counts: np.ndarray

    def __add__(self, other: Self) -> Self:
        squared, counts = np.append(self.squared, other.squared), np.append(self.counts, other.counts)
        order = np.argsort(squared, kind="stable")
        return type(self)(squared[order], counts[order])

    @property
    def mm(self) -> np.ndarray:
        return np.sqrt(self.squared)

    @property
    def n(self) -> int:
        return int(self.counts.sum())

    def total(self, values: np.ndarray) -> float:
        """The sum over voxels of a value per distance."""
        return float((values * self.counts).sum())

    def mean(self) -> float:
        return self.total(self.mm) / self.n

    def percentile(self, share: float) -> float:
        """With linear interpolation between ranks."""
        rank = (self.n - 1) * share
        places = np.searchsorted(np.cumsum(self.counts), [math.floor(rank), math.ceil(rank)], side="right")
        below, above = np.sqrt(self.squared[places])
        return float(below + (above - below) * (rank - math.floor(rank)))


class Surfaces(NamedTuple):
    """Sizes of ∂Y, ∂X and their intersection, and the distances from each boundary to the other."""

    reference: int
    prediction: int
    shared: int
    a: Distances
    b: Distances
    tolerance: float

    @property
    def one_sided(self) -> bool:
        return not (self.reference and self.prediction)


def hausdorff(s: Surfaces) -> float:
    return math.inf if s.one_sided else math.sqrt(max(s.a.squared[-1], s.b.squared[-1]))


def hd95(s: Surfaces) -> float:
    return math.inf if s.one_sided else max(s.a.percentile(0.95), s.b.percentile(0.95))


def hd95_pooled(s: Surfaces) -> float:
    return math.inf if s.one_sided else (s.a + s.b).percentile(0.95)


def assd(s: Surfaces) -> float:
    return math.inf if s.one_sided else (s.a + s.b).mean()


def masd(s: Surfaces) -> float:
    return math.inf if s.one_sided else (s.a.mean() + s.b.mean()) / 2


def surface_dice(s: Surfaces) -> float:
    joined = s.a + s.b
    return joined.total(joined.mm <= s.tolerance * (1 + _HEADER_ROUNDING)) / joined.n


def boundary_jaccard(s: Surfaces) -> float:
    return ratio(s.shared, s.reference + s.prediction - s.shared)

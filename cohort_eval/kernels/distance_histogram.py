"""Means and percentiles of distances, from a histogram of their exact values."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from .counts import Counts


@dataclass(frozen=True, eq=False)
class Distances:
    """Squared distances in ascending order, each with its number of voxels."""

    squared: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, table: Counts, code: int, zeros: int = 0) -> Self:
        """One class of a table by class and squared distance, with more voxels at a distance of 0."""
        squared, counts = table.floats_under(code)
        return cls(np.append(0, squared), np.append(zeros, counts)) if zeros else cls(squared, counts)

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

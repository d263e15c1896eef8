"""Predicted objects that have a confidence, counted at each confidence."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from .matching import Pairs


class Candidates(NamedTuple):
    """Every predicted object of a structure, or none if there is no map."""

    key: np.ndarray
    confidence: np.ndarray
    is_matched: np.ndarray
    is_duplicate: np.ndarray  # it reaches the IoU of a match, but its lesion is matched with another
    pair_keys: np.ndarray  # a row per overlap: the reference's key and the prediction's

    @classmethod
    def of(
        cls, keys: np.ndarray, confidence: np.ndarray, is_matched: np.ndarray, pairs: Pairs, iou: float
    ) -> Self:
        is_duplicate = np.isin(keys, pairs.prediction[pairs.iou >= iou]) & ~is_matched
        return cls(keys, confidence, is_matched, is_duplicate, np.column_stack(pairs[:2]))

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        *columns, pair_keys = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(columns[0])
        return cls._make([*(column[order] for column in columns), pair_keys])

    def confidence_of(self, keys: np.ndarray) -> np.ndarray:
        """NaN for a key that is no candidate's."""
        at = np.searchsorted(self.key, keys)
        return np.where(np.append(self.key, 0)[at] == keys, np.append(self.confidence, np.nan)[at], np.nan)

    def counts(self) -> np.ndarray:
        """A row per confidence, the highest first.

        After the confidence come its candidates, those that are matched, are duplicates and hit a lesion, and
        the lesions that no more confident candidate hits.
        """
        levels, level = np.unique(-self.confidence, return_inverse=True)
        lesions, lesion = np.unique(self.pair_keys[:, 0], return_inverse=True)
        hitting = np.searchsorted(self.key, self.pair_keys[:, 1])
        first_hit = np.full(len(lesions), len(levels))
        np.minimum.at(first_hit, lesion, level[hitting])
        counted = (
            level,
            level[self.is_matched],
            level[self.is_duplicate],
            level[np.unique(hitting)],
            first_hit,
        )
        return np.column_stack([-levels, *(np.bincount(some, minlength=len(levels)) for some in counted)])


NO_CANDIDATES = Candidates(
    np.empty(0, np.int64), np.empty(0), np.empty(0, bool), np.empty(0, bool), np.empty((0, 2), np.int64)
)

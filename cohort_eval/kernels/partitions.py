"""The sums and entropies of a contingency table, in the symbols of the SegError note."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .counts import Counts, distinct_rows


class Segment(NamedTuple):
    kind: str  # `split` for one of the reference, `merge` for a predicted one
    id: int  # as uint64
    voxels: int
    parts: int
    vi: float


class Partitions:
    """A contingency table with keys (reference, prediction) and perhaps the section.

    Each cell holds `voxels` voxels; for these, `c` is the size of their cell, `s` of their predicted segment
    and `t` of their reference segment. Background that is split into single voxels only changes these sizes.
    """

    def __init__(
        self,
        table: Counts,
        *,
        alpha: float = 0.5,
        log_base: float = 2,
        ignore_reference_background: bool = False,
        split_background: bool = False,
    ) -> None:
        keys, voxels = table.keys, table.counts
        if ignore_reference_background:
            keys, voxels = keys[keys[:, 0] != 0], voxels[keys[:, 0] != 0]
        self.alpha, self.log_base, self.voxels = alpha, log_base, voxels
        self.ids = keys[:, :2]
        background = self.ids == 0
        sections = keys[:, 2:]
        self._segments = [np.column_stack([self.ids[:, i], sections * ~background[:, [i]]]) for i in (0, 1)]
        self.t, self.s, self.c = (_sizes(k, voxels) for k in (*self._segments, np.hstack(self._segments)))
        if split_background:
            self.t[background[:, 0]] = self.s[background[:, 1]] = self.c[background.any(axis=1)] = 1

        self.N = int(voxels.sum())
        self.P = self.N * (self.N - 1)
        exact = voxels if self.N < 2**31 else voxels.astype(object)  # squares of counts can pass 2⁶³
        self.C, self.S, self.T = (int(np.dot(exact, size)) for size in (self.c, self.s, self.t))

    def _terms(self, part: np.ndarray, whole: np.ndarray | int) -> np.ndarray:
        return self.voxels * np.log1p((whole - part) / part) / (math.log(self.log_base) * max(self.N, 1))

    def _entropy(self, part: np.ndarray, whole: np.ndarray | int) -> float:
        return float(self._terms(part, whole).sum()) if self.N else math.nan

    @cached_property
    def H_ref(self) -> float:
        return self._entropy(self.t, self.N)

    @cached_property
    def H_pred(self) -> float:
        return self._entropy(self.s, self.N)

    @cached_property
    def H_pred_given_ref(self) -> float:
        return self._entropy(self.c, self.t)

    @cached_property
    def H_ref_given_pred(self) -> float:
        return self._entropy(self.c, self.s)

    def worst_segments(self, most: int) -> Iterator[Segment]:
        """The segments that are split or merge the most, by their share of the VI."""
        for side, (kind, size) in enumerate((("split", self.t), ("merge", self.s))):
            ids, voxels, place = distinct_rows(np.ascontiguousarray(self.ids[:, [side]]), self.voxels)
            vi, parts = np.bincount(place, self._terms(self.c, size)), np.bincount(place)
            for i in np.argsort(-vi, kind="stable")[:most]:
                if vi[i] > 0:
                    yield Segment(kind, int(ids[i, 0]), int(voxels[i]), int(parts[i]), float(vi[i]))


def _sizes(segments: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    _, sums, place = distinct_rows(np.ascontiguousarray(segments), voxels)
    return sums[place]

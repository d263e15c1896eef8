"""Rand and information measures of two partitions, in the symbols of the SegError note."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..kernels.counts import Counts, distinct_rows
from ..kernels.ratio import ratio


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

    def worst_segments(self, most: int) -> Iterator[tuple[str, int, int, int, float]]:
        """Kind, id, voxels, parts and share of the VI, for the segments that are split or merge the most."""
        for side, (kind, size) in enumerate((("split", self.t), ("merge", self.s))):
            ids, voxels, place = distinct_rows(np.ascontiguousarray(self.ids[:, [side]]), self.voxels)
            vi, parts = np.bincount(place, self._terms(self.c, size)), np.bincount(place)
            for i in np.argsort(-vi, kind="stable")[:most]:
                if vi[i] > 0:
                    yield kind, int(ids[i, 0]), int(voxels[i]), int(parts[i]), float(vi[i])


def _sizes(segments: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    _, sums, place = distinct_rows(np.ascontiguousarray(segments), voxels)
    return sums[place]


def rand_error(p: Partitions) -> float:
    return ratio(p.S + p.T - 2 * p.C, p.P)


def rand_error_split(p: Partitions) -> float:
    return ratio(p.T - p.C, p.P)


def rand_error_merge(p: Partitions) -> float:
    return ratio(p.S - p.C, p.P)


def rand_index(p: Partitions) -> float:
    return ratio(p.P - (p.S + p.T - 2 * p.C), p.P)


def adjusted_rand_index(p: Partitions) -> float:
    both, predicted, true = p.C - p.N, p.S - p.N, p.T - p.N
    return ratio(2 * (both * p.P - predicted * true), (predicted + true) * p.P - 2 * predicted * true)


def self_rand_error(p: Partitions) -> float:
    return ratio(p.S + p.T - 2 * p.C, p.N**2)


def self_rand_error_split(p: Partitions) -> float:
    return ratio(p.T - p.C, p.N**2)


def self_rand_error_merge(p: Partitions) -> float:
    return ratio(p.S - p.C, p.N**2)


def rand_f_score(p: Partitions) -> float:
    return ratio(p.C, p.C + _f_errors(p))


def rand_f_score_split(p: Partitions) -> float:
    return ratio(p.C, p.T)


def rand_f_score_merge(p: Partitions) -> float:
    return ratio(p.C, p.S)


def rand_f_error(p: Partitions) -> float:
    return ratio(_f_errors(p), p.C + _f_errors(p))


def _f_errors(p: Partitions) -> float:
    """αS + (1 − α)T − C, with the subtraction done on exact integers."""
    return p.alpha * (p.S - p.C) + (1 - p.alpha) * (p.T - p.C)


def pair_precision(p: Partitions) -> float:
    return ratio(p.C - p.N, p.S - p.N)


def pair_recall(p: Partitions) -> float:
    return ratio(p.C - p.N, p.T - p.N)


def reference_entropy(p: Partitions) -> float:
    return p.H_ref


def prediction_entropy(p: Partitions) -> float:
    return p.H_pred


def mutual_information(p: Partitions) -> float:
    # Rounding must not carry it past its bounds, or 0/0 would become infinite below.
    return float(np.clip(p.H_ref - p.H_ref_given_pred, 0, p.H_pred))


def vi(p: Partitions) -> float:
    return vi_split(p) + vi_merge(p)


def vi_split(p: Partitions) -> float:
    return p.H_pred_given_ref


def vi_merge(p: Partitions) -> float:
    return p.H_ref_given_pred


def vi_score(p: Partitions) -> float:
    return 0 - vi(p)


def vi_f_score(p: Partitions) -> float:
    return ratio(mutual_information(p), p.alpha * p.H_ref + (1 - p.alpha) * p.H_pred)


def vi_f_score_split(p: Partitions) -> float:
    return ratio(mutual_information(p), p.H_pred)


def vi_f_score_merge(p: Partitions) -> float:
    return ratio(mutual_information(p), p.H_ref)

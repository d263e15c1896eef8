"""Voxels as runs along the last axis, and the connected components of those."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from . import boxes
from .boxes import Box
from .jit import kernel

_AXES_CROSSED = {6: 1, 18: 2, 26: 3}  # at most, by a step to a neighbour


class Runs(NamedTuple):
    """Stretches of a row in which neither side changes, and one is not background. In raster order."""

    first: np.ndarray  # indices in the volume, by axis and run
    lengths: np.ndarray
    values: list[np.ndarray]  # by side

    @classmethod
    def of(cls, arrays: Sequence[np.ndarray], box: Box) -> Self:
        y, x = map(np.ravel, arrays)
        changes = np.ones(len(y) + 1, bool)
        changes[1:-1] = (y[1:] != y[:-1]) | (x[1:] != x[:-1])
        changes[:: max(1, arrays[0].shape[2])] = True
        edges = np.flatnonzero(changes)
        kept = np.flatnonzero(np.logical_or(y[edges[:-1]], x[edges[:-1]]))
        starts = edges[kept]
        first = np.array(np.unravel_index(starts, arrays[0].shape)) + np.array(boxes.starts(box))[:, None]
        return cls(first, edges[kept + 1] - starts, [side[starts].astype(np.int64) for side in (y, x)])


def roots(
    starts: np.ndarray, stops: np.ndarray, codes: np.ndarray, plane: int, row: int, connectivity: int
) -> np.ndarray:
    """For each run, the first run of its component.

    Runs are flat indices. These strides must leave a row and a voxel spare, so that no step wraps around.
    """
    parents = np.arange(len(codes))
    for planes, rows in ((0, 0), (0, -1), (-1, -1), (-1, 0), (-1, 1)):
        if (spare := _AXES_CROSSED[connectivity] - abs(planes) - abs(rows)) >= 0:
            _unite(starts, stops, codes, planes * plane + rows * row, min(spare, 1), parents)
    return parents


@kernel
def _unite(
    starts: np.ndarray, stops: np.ndarray, codes: np.ndarray, step: int, slack: int, parents: np.ndarray
) -> None:
    """Join each run to the earlier ones of its class that it meets when moved by `step` and grown by `slack`.

    Afterwards every parent is a root.
    """

    def root(run: int) -> int:
        while parents[run] != run:
            parents[run] = parents[parents[run]]
            run = parents[run]
        return run

    earliest = 0
    for run in range(len(starts)):
        if not codes[run]:
            continue
        while stops[earliest] <= starts[run] + step - slack:
            earliest += 1
        for other in range(earliest, run):
            if starts[other] >= stops[run] + step + slack:
                break
            if codes[other] == codes[run]:
                a, b = root(run), root(other)
                parents[max(a, b)] = min(a, b)
    for run in range(len(starts)):
        parents[run] = parents[parents[run]]

"""Exact distances from voxels to the nearest voxel of the same class in another set."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .boxes import Box
from .jit import kernel

_NONE = 1 << 30  # a plane farther than any volume reaches


@dataclass(frozen=True, eq=False)
class Points:
    """Voxels sorted by class and then in raster order. Those of class c are `at[offsets[c]:offsets[c+1]]`."""

    at: np.ndarray
    offsets: np.ndarray
    kinds: np.ndarray | None = None  # of points that do not all weigh the same

    @classmethod
    def of(cls, classes: np.ndarray, origin: Sequence[int], count: int) -> Self:
        """The non-zero voxels of an array that starts at `origin` and has codes under `count`."""
        classes = np.ascontiguousarray(classes)
        index = np.flatnonzero(classes != 0)
        at, offsets = np.empty((len(index), 3), np.int32), np.zeros(count + 1, np.int64)
        _sort_by_class(classes.ravel(), index, np.array(classes.shape), np.array(origin), at, offsets)
        return cls(at, offsets)

    def __len__(self) -> int:
        return len(self.at)

    @property
    def classes(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.offsets) - 1, dtype=np.uint16), np.diff(self.offsets))

    def rows(self, code: int) -> slice:
        return slice(self.offsets[code], self.offsets[code + 1])

    def by_class(self) -> Iterator[tuple[int, slice]]:
        return ((code, self.rows(code)) for code in np.flatnonzero(np.diff(self.offsets)).tolist())

    def take(self, rows: np.ndarray) -> Self:
        """The points in the given ascending rows."""
        kinds = None if self.kinds is None else self.kinds[rows]
        return type(self)(self.at[rows], np.searchsorted(rows, self.offsets), kinds)

    def inside(self, box: Box) -> Self:
        held = [(at >= side.start) & (at < side.stop) for at, side in zip(self.at.T, box, strict=True)]
        return self.take(np.flatnonzero(np.all(held, axis=0)))


def extent(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest coordinates of points."""
    return np.array([column.min() for column in at.T]), np.array([column.max() for column in at.T])


def lower_to_nearest(squared: np.ndarray, queries: Points, targets: Points, spacing: np.ndarray) -> None:
    """Lower each query's squared distance to that of its nearest target, where this is nearer."""
    for code, rows in queries.by_class():
        if len(candidates := targets.at[targets.rows(code)]):
            low, high = extent(candidates)
            plane = tuple(high[1:] - low[1:] + 1)
            scratch = (
                np.full(plane, -_NONE, np.int32),
                np.full(plane, _NONE, np.int32),
                np.empty(len(candidates), np.int32),
                np.empty(plane),
                np.full(plane[0], -1, np.int32),
                np.empty(plane[1]),
            )
            _nearest(squared[rows], queries.at[rows], candidates, spacing, low, *scratch)


@kernel
def _sort_by_class(
    classes: np.ndarray,
    index: np.ndarray,
    shape: np.ndarray,
    origin: np.ndarray,
    at: np.ndarray,
    offsets: np.ndarray,
) -> None:
    for i in index:
        offsets[classes[i] + 1] += 1
    for code in range(1, len(offsets)):
        offsets[code] += offsets[code - 1]
    z = y = row_start = 0
    for i in index:
        while i >= row_start + shape[2]:
            row_start += shape[2]
            y += 1
            if y == shape[1]:
                z, y = z + 1, 0
        row = offsets[classes[i]]
        offsets[classes[i]] += 1
        at[row, 0], at[row, 1], at[row, 2] = origin[0] + z, origin[1] + y, origin[2] + i - row_start
    for code in range(len(offsets) - 1, 0, -1):  # filling moved each start to the next
        offsets[code] = offsets[code - 1]
    offsets[0] = 0


@kernel
def _nearest(
    best: np.ndarray,
    queries: np.ndarray,
    targets: np.ndarray,
    spacing: np.ndarray,
    low: np.ndarray,
    below: np.ndarray,
    above: np.ndarray,
    following: np.ndarray,
    along_z: np.ndarray,
    filled_at: np.ndarray,
    along_zy: np.ndarray,
) -> None:
    """A separable distance transform, evaluated only on the rows that hold a query.

    Sweeping z, `below` and `above` hold each (y, x) column's nearest targets. A row of queries takes the
    minimum over nearby rows of columns, which vectorises, and each query then scans along x. The reach
    doubles until every query has a target nearer than anything not yet looked at.
    """
    height, width = below.shape
    sz, sy, sx = spacing[0], spacing[1], spacing[2]
    for t in range(len(targets) - 1, -1, -1):
        y, x = targets[t, 1] - low[1], targets[t, 2] - low[2]
        following[t] = above[y, x]
        above[y, x] = targets[t, 0]

    passed = first = 0
    while first < len(queries):
        z, y = queries[first, 0], queries[first, 1] - low[1]
        end = first + 1
        while end < len(queries) and queries[end, 1] == queries[first, 1] and queries[end, 0] == z:
            end += 1
        while passed < len(targets) and targets[passed, 0] <= z:
            ty, tx = targets[passed, 1] - low[1], targets[passed, 2] - low[2]
            below[ty, tx], above[ty, tx] = targets[passed, 0], following[passed]
            passed += 1

        for x in range(width):
            along_zy[x] = np.inf
        seen_y, settled, reach = -1, -1.0, 2.0 * min(sy, sx)
        while first < end:
            ry, rx = int(reach / sy), int(reach / sx)
            for j in range(max(0, y - ry), min(height, y + ry + 1)):
                if abs(j - y) <= seen_y:
                    continue
                if filled_at[j] != z:
                    filled_at[j] = z
                    for x in range(width):
                        dz = min(z - below[j, x], above[j, x] - z)
                        along_z[j, x] = (dz * sz) ** 2 if dz < _NONE // 2 else np.inf
                dy2 = ((j - y) * sy) ** 2
                for x in range(width):
                    through = along_z[j, x] + dy2
                    along_zy[x] = through if through < along_zy[x] else along_zy[x]

            unseen = min(((ry + 1) * sy) ** 2, ((rx + 1) * sx) ** 2)
            open_from = end
            for q in range(first, end):
                nearest = best[q]
                if nearest <= settled:
                    continue
                qx = queries[q, 2] - low[2]
                for x in range(max(0, qx - rx), min(width, qx + rx + 1)):
                    through = along_zy[np.uint64(x)] + ((x - qx) * sx) ** 2
                    nearest = through if through < nearest else nearest
                best[q] = nearest
                if nearest > unseen:
                    open_from = min(open_from, q)
            if open_from == end:
                break
            first, seen_y, settled, reach = open_from, ry, unseen, 2.0 * reach
        first = end

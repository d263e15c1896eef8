"""Exact distances across blocks, for the surface and the spatial family alike.

Both measure to the other mask's boundary: from boundary voxels, and from wrong voxels (whose nearest voxel
of a mask lies on its boundary). A distance is settled once nothing outside the halo could be nearer. The
rest go to a second round, which reads only the blocks whose boundary boxes could still win.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..kernels import boxes
from ..kernels.boxes import Box
from ..kernels.counts import Counts
from ..kernels.distances import Points, extent, lower_to_nearest
from ..tallies.merge import Tally
from .scene import Scene, Window

HALO = 6
_MOST_HANDED_ON = 20_000  # points per block; this bounds what the merged tally holds


class Far(NamedTuple):
    """Voxels of one side (0: reference), with upper bounds of their squared distances to the other."""

    kind: str
    region: str
    layer: str
    side: int
    points: Points
    squared: np.ndarray

    @property
    def target(self) -> tuple[str, str, str, int]:
        return "extents", self.region, self.layer, 1 - self.side

    def histogram(self, rows: np.ndarray | slice = slice(None)) -> Tally:
        return {self[:4]: Counts.of(self.points.classes[rows], self.squared[rows])}


def tally_near(
    window: Window,
    index: int,
    region: str,
    layer: str,
    masks: tuple[np.ndarray, np.ndarray],
    edges: tuple[np.ndarray, np.ndarray],
    far: list[Far],
) -> Tally:
    """Histograms of the distances that the halo settles. The others are added to `far`.

    Boundary voxels that the two sides share are left out: the outline table counts these zeros.
    """
    scene, core = window.scene, window.scene.blocks[index]
    tallies: Tally = {}
    seen = boxes.grown(core, HALO - 1, scene.space.shape)
    targets = [_points(window, edge, seen, layer) for edge in edges]
    for kind, (y, x) in (("surface", edges), ("errors", masks)):
        if kind not in scene.needs:
            continue
        differ = y != x
        for side, own in enumerate((y, x)):
            points = _points(window, own * differ, core, layer)
            found = Far(kind, region, layer, side, points, np.full(len(points), np.inf))
            lower_to_nearest(found.squared, points, targets[1 - side], scene.space.spacing)
            open_rows = _reaching_past(found, seen, scene)
            if not len(open_rows):
                tallies |= found.histogram()
                continue
            tallies |= found.histogram(np.delete(np.arange(len(points)), open_rows))
            far.append(found._replace(points=points.take(open_rows), squared=found.squared[open_rows]))
    if len(scene.blocks) > 1:
        for side, points in enumerate(targets):
            tallies["extents", region, layer, side] = _Extents.of(points, index, core)
    return tallies


def handed_on(far: list[Far]) -> list[Far]:
    """Nothing, where finding the points again costs less than carrying them."""
    return far if sum(len(part.points) for part in far) <= _MOST_HANDED_ON else []


def found_again(window: Window, index: int) -> list[Far]:
    far: list[Far] = []
    for region in window.scene.regions:
        for layer in window.scene.layers:
            y, x = window.masks(region, layer)
            tally_near(window, index, region, layer, (y, x), (window.boundary(y), window.boundary(x)), far)
    return far


def tally_far(scene: Scene, index: int, far: list[Far], extents: Tally) -> Tally:
    """Settle a block's open distances against the other blocks, nearest first."""
    far = [part._replace(squared=part.squared.copy()) for part in far]  # a task may run twice
    spacing = scene.space.spacing
    candidates: dict[int, list[_Candidate]] = {}
    for candidate in sorted(_candidates(far, extents, index, spacing), key=lambda c: c.gap):
        candidates.setdefault(candidate.block, []).append(candidate)
    for block in candidates.values():
        wanted = [(c.part, box) for c in block if (box := c.worth_reading(spacing))]
        if not wanted:
            continue
        ends = np.array([(boxes.starts(box), boxes.stops(box)) for _, box in wanted])
        box = boxes.between(ends[:, 0].min(axis=0), ends[:, 1].max(axis=0))
        window = Window(scene, boxes.grown(box, 1, scene.space.shape))
        targets: dict[tuple, Points] = {}
        for part in {part[:4]: part for part, _ in wanted}.values():
            if part.target not in targets:
                edge = window.boundary(window.masks(part.region, part.layer)[1 - part.side])
                targets[part.target] = _points(window, edge, box, part.layer)
            lower_to_nearest(part.squared, part.points, targets[part.target], spacing)
    return {key: counts for part in far for key, counts in part.histogram().items()}


class _Extents(NamedTuple):
    """A row per block and class: block, class, and the lowest and highest coordinates of its boundary."""

    rows: np.ndarray

    @classmethod
    def of(cls, points: Points, index: int, core: Box) -> "_Extents":
        found = [(index, code, *np.concatenate(extent(points.at[rows]))) for code, rows in points.by_class()]
        rows = np.array(found, np.int64).reshape(-1, 8)
        rows[:, 2:5] = np.maximum(rows[:, 2:5], boxes.starts(core))
        rows[:, 5:] = np.minimum(rows[:, 5:], np.array(boxes.stops(core)) - 1)
        return cls(rows[np.all(rows[:, 2:5] <= rows[:, 5:], axis=1)])

    @classmethod
    def merge(cls, parts: list["_Extents"]) -> "_Extents":
        return cls(np.concatenate([part.rows for part in parts]))


class _Candidate(NamedTuple):
    """A box in another block that may hold nearer targets for some rows of `part`."""

    gap: float
    block: int
    low: np.ndarray
    high: np.ndarray
    part: Far
    rows: slice

    def worth_reading(self, spacing: np.ndarray) -> Box | None:
        at, squared = self.part.points.at[self.rows], self.part.squared[self.rows]
        if self.gap >= squared.max():
            return None
        could_gain = _gaps(at, at, self.low, self.high, spacing) < squared
        if not could_gain.any():
            return None
        low, high = extent(at[could_gain])
        reach = np.ceil(np.sqrt(squared[could_gain].max()) / spacing)
        return boxes.between(np.maximum(self.low, low - reach), np.minimum(self.high, high + reach) + 1)


def _candidates(far: list[Far], extents: Tally, index: int, spacing: np.ndarray) -> Iterator[_Candidate]:
    for part in far:
        table = extents[part.target].rows
        for code, rows in part.points.by_class():
            others = table[(table[:, 1] == code) & (table[:, 0] != index)]
            gaps = _gaps(others[:, 2:5], others[:, 5:], *extent(part.points.at[rows]), spacing)
            near = gaps < part.squared[rows].max()
            for gap, row in zip(gaps[near], others[near], strict=True):
                yield _Candidate(gap, row[0], row[2:5], row[5:], part, rows)


def _gaps(
    low: np.ndarray, high: np.ndarray, other_low: np.ndarray, other_high: np.ndarray, spacing: np.ndarray
) -> np.ndarray:
    """Squared distances between boxes, summed in the kernel's order so that they never exceed its results."""
    z, y, x = (
        (np.maximum(0, np.maximum(other_low[a] - high[:, a], low[:, a] - other_high[a])) * spacing[a]) ** 2
        for a in range(3)
    )
    return z + y + x


def _points(window: Window, classes: np.ndarray, box: Box, layer: str) -> Points:
    origin = boxes.starts(boxes.intersection(box, window.crop))
    return Points.of(window.part(classes, box), origin, window.scene.layers.class_count(layer))


def _reaching_past(found: Far, seen: Box, scene: Scene) -> np.ndarray:
    """The rows whose nearest target so far is farther than some voxel outside `seen`."""
    spacing = scene.space.spacing
    if len(scene.blocks) == 1:
        return np.empty(0, np.intp)
    rows = np.flatnonzero(found.squared > (HALO * spacing.min()) ** 2)
    clear = np.full(len(rows), np.inf)
    for at, side, length, step in zip(found.points.at[rows].T, seen, scene.space.shape, spacing, strict=True):
        if side.start > 0:
            clear = np.minimum(clear, (at - side.start + 1) * step)
        if side.stop < length:
            clear = np.minimum(clear, (side.stop - at) * step)
    return rows[found.squared[rows] > clear**2]

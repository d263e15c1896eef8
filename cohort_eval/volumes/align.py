"""Seeing every volume of a case on the reference's grid, or refusing to."""

import itertools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..errors import InputError
from ..kernels import boxes
from ..kernels.boxes import Box
from .grid import Grid
from .volume import Volume

TOLERANCE = 0.01  # of a voxel, anywhere in the volume


@dataclass(frozen=True, eq=False)
class Space:
    """Where the work is done: the reference's grid, with its axes in the order that suits the kernels."""

    name: str
    grid: Grid
    order: tuple[int, ...]
    resample: bool = False

    @classmethod
    def of(cls, name: str, grid: Grid) -> Self:
        # Kernels sweep the first axis and vectorise the last, so a dropped axis belongs in the middle.
        long = grid.long_axes
        dropped = [axis for axis in range(3) if axis not in long]
        return cls(name, grid, tuple(long[:-1] + dropped + long[-1:]))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.grid.shape[axis] for axis in self.order)

    @property
    def spacing(self) -> np.ndarray:
        spacing = self.grid.spacing[list(self.order)]
        # A dropped axis gets the largest step, so that its own cannot slow a search down.
        return np.where(np.array(self.shape) > 1, spacing, spacing.max())

    @property
    def axes(self) -> list[int]:
        return [axis for axis, length in enumerate(self.shape) if length > 1]

    def axis_shown_as(self, shown: int) -> int:
        return self.order.index(2 - shown if self.grid.transposed else shown)

    def on_grid(self, block: np.ndarray) -> np.ndarray:
        """A block of this space with its axes back in the grid's order."""
        return block.transpose(np.argsort(self.order))


@dataclass(frozen=True, eq=False)
class View:
    """A volume in a space. `to_index` takes the space's voxel indices to the volume's."""

    volume: Volume
    to_index: np.ndarray
    resampled: bool = False

    @classmethod
    def of(cls, volume: Volume, space: Space) -> Self:
        return cls(volume, *placement(volume.name, volume.grid, space)[:2])

    def read(self, box: Box, frame: int = 0) -> np.ndarray:
        if self.resampled:
            return self._nearest(box, frame)
        turn = self.to_index[:3, :3]
        ends = turn @ np.array([boxes.starts(box), np.array(boxes.stops(box)) - 1]).T + self.to_index[:3, 3:]
        block = self.volume.read(boxes.between(ends.min(axis=1), ends.max(axis=1) + 1), frame)
        turned = block.transpose(np.abs(turn).argmax(axis=0))
        return np.ascontiguousarray(np.flip(turned, tuple(np.flatnonzero(turn.sum(axis=0) < 0))))

    def _nearest(self, box: Box, frame: int) -> np.ndarray:
        """Voxels beyond the volume's field of view are 0."""
        shape = self.volume.grid.shape
        corners = self.to_index[:3] @ _corners(box)
        low = np.clip(np.floor(corners.min(axis=1)), 0, np.array(shape) - 1)
        held = boxes.between(low, np.clip(np.ceil(corners.max(axis=1)), low, np.array(shape) - 1) + 1)
        source = np.pad(self.volume.read(held, frame), 1)
        block = np.empty(boxes.shape_of(box), source.dtype)
        y, x = np.ogrid[box[1], box[2]]
        # A centre halfway between two voxels takes the one further right, anterior or superior, however the
        # volume is stored and its header rounded.
        columns = self.volume.grid.affine[:3, :3]
        offsets = (
            self.to_index[:3, 3] + 0.5 + 1e-3 * np.sign(columns[np.abs(columns).argmax(axis=0), range(3)])
        )
        for plane, z in zip(block, range(box[0].start, box[0].stop), strict=True):
            index = (
                np.floor(a * z + b * y + c * x + d)
                for a, b, c, d in zip(*self.to_index[:3, :3].T, offsets, strict=True)
            )
            inside = (np.clip(i, s.start - 1, s.stop) - s.start + 1 for i, s in zip(index, held, strict=True))
            plane[:] = source[tuple(i.astype(np.intp) for i in inside)]
        return block


def placement(name: str, grid: Grid, space: Space) -> tuple[np.ndarray, bool, list[str]]:
    """How the space's indices map to the grid's, whether that takes resampling, and notes for the user."""
    target, notes = space.grid, []
    oriented = grid.known == target.known == "orientation"
    if oriented:
        exact = np.linalg.solve(grid.affine, target.affine)
        to_index = _lossless(exact, grid, target)
    else:
        to_index = _by_index(grid, target)
        if "orientation" in (grid.known, target.known):
            notes.append(
                f"{name}: only one of it and {space.name} has an orientation, so they were matched by index. "
                "Make sure that their axes are in the same order."
            )
    reorder = np.eye(4)[:, [*space.order, 3]]
    if to_index is not None:
        return to_index @ reorder, False, notes

    problem = f"{name} is not on the grid of {space.name}: {grid.describe()} against {target.describe()}."
    if not oriented:
        raise InputError(f"{problem} Without orientations it cannot be resampled: export both on one grid.")
    if not space.resample:
        raise InputError(f"{problem} Export both on one grid, or set resample: nearest.")
    corners = exact[:3] @ _corners(boxes.whole(target.shape))
    if np.any((corners.max(axis=1) < -0.5) | (corners.min(axis=1) > np.array(grid.shape) - 0.5)):
        raise InputError(f"{problem} They do not even overlap in space: register them first.")
    return exact @ reorder, True, [f"{name}: resampled (nearest) from {grid.describe()} to the reference."]


def _lossless(exact: np.ndarray, grid: Grid, target: Grid) -> np.ndarray | None:
    """The reordering and flipping of axes that `exact` amounts to, if there is one."""
    pairs = {axis: int(np.abs(exact[:3, axis]).argmax()) for axis in target.long_axes}
    to_index = _pairing(pairs, grid, target)
    if to_index is None:
        return None
    for axis, own in pairs.items():
        if exact[own, axis] < 0:
            to_index[own, [axis, 3]] = -1, grid.shape[own] - 1
    drift = (exact - to_index) @ _corners(boxes.whole(target.shape))
    return to_index if np.abs(drift).max() <= TOLERANCE * (1 + 1e-3) else None


def _by_index(grid: Grid, target: Grid) -> np.ndarray | None:
    """Axes matched in the order that users see them."""
    own, wanted = (g.long_axes[::-1] if g.transposed else g.long_axes for g in (grid, target))
    if len(own) != len(wanted):
        return None
    if "nothing" not in (grid.known, target.known):
        drift = np.abs(grid.spacing[own] / target.spacing[wanted] - 1) * (np.array(grid.shape)[own] - 1)
        if np.any(drift > TOLERANCE):
            return None
    return _pairing(dict(zip(wanted, own, strict=True)), grid, target)


def _pairing(pairs: dict[int, int], grid: Grid, target: Grid) -> np.ndarray | None:
    """The permutation that sends the target's long axes to the given axes of the grid, if lengths agree."""
    if sorted(pairs.values()) != grid.long_axes or any(
        target.shape[a] != grid.shape[b] for a, b in pairs.items()
    ):
        return None
    spare = (axis for axis in range(3) if axis not in pairs.values())
    return np.eye(4)[:, [*(pairs[axis] if axis in pairs else next(spare) for axis in range(3)), 3]]


def _corners(box: Box) -> np.ndarray:
    return np.array(list(itertools.product(*((side.start, side.stop - 1) for side in box), (1,)))).T


def with_spacing(name: str, grid: Grid, spacing: list[float] | None) -> Grid:
    """A grid that has no spacing of its own takes the study's: one number, or one per axis."""
    if grid.known != "nothing" or spacing is None:
        return grid
    shown = grid.shown()
    steps = np.ones(3)
    if len(spacing) in (1, 3):
        steps[:] = spacing
    elif len(spacing) == len(shown.long_axes):
        steps[shown.long_axes] = spacing
    else:
        raise InputError(f"{name}: is {grid.describe()}, but spacing has {len(spacing)} numbers. Give three.")
    return Grid.of(shown.shape, spacing=list(steps), transposed=grid.transposed)


def space_of(grids: list[tuple[str, Grid]], spacing: list[float] | None) -> tuple[Space, list[str]]:
    """The space of the first grid. If that has no spacing, it takes the study's or another volume's."""
    name, grid = grids[0]
    notes = []
    if spacing and grid.known != "nothing":
        asked = with_spacing(name, replace(grid, known="nothing"), spacing)
        if not np.allclose(asked.spacing[grid.long_axes], grid.spacing[grid.long_axes], rtol=1e-4):
            notes.append(f"{name}: has a spacing of its own ({grid.describe()}), so 'spacing' was not used.")
    elif spacing and len(set(spacing)) > 1 and len(spacing) > len(grid.long_axes):
        used = with_spacing(name, grid, spacing).describe()
        notes.append(f"{name}: is flat, and with 'spacing' is read as {used}. Give a number per long axis.")
    grid = with_spacing(name, grid, spacing)
    for _, other in grids[1:]:
        if grid.known == "nothing" and other.known != "nothing" and _by_index(other, grid) is not None:
            grid = with_spacing(name, grid, list(other.shown().spacing[other.shown().long_axes]) or None)
    if np.any(np.abs(np.log10(grid.spacing.clip(1e-99))) > 12):
        raise InputError(
            f"{name}: is {grid.describe()}, which cannot be right. Correct its header, or 'spacing'."
        )
    if grid.known == "nothing":
        notes.append(f"{name}: has no spacing, so distances and volumes are in voxels. Set 'spacing' for mm.")
    if grid.is_sheared:
        notes.append(
            f"{name}: its grid is sheared, but distances treat the axes as perpendicular. "
            "Resample to a square grid for true distances."
        )
    return Space.of(name, grid), notes

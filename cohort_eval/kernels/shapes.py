"""Sums over the voxels of each class that describe its shape, and how the image changes at its boundary."""

from typing import NamedTuple, Self

import numpy as np

from . import boxes
from .boxes import Box
from .counts import Counts
from .jit import kernel


class ShapeSums(NamedTuple):
    """Each array is by class. Sums of indices are whole numbers, and so exact up to 2⁵³."""

    moments: np.ndarray  # Σ v vᵀ, where v is a voxel's three indices and a 1
    faces: np.ndarray  # by axis: those that border on another class, or on nothing
    steps: np.ndarray  # of the image to a neighbour: within the class n and Σ|d|; out of it n, Σd, Σ|d|, Σd²
    profiles: Counts  # voxels by class, axis and plane

    @classmethod
    def of(cls, codes: np.ndarray, image: np.ndarray | None, covers: Box, core: Box, count: int) -> Self:
        """Of the voxels in `core`. The arrays cover these and, where the volume goes on, their neighbours."""
        part, origin = boxes.within(core, covers), np.array(boxes.starts(covers))
        ends, codes = np.array([boxes.starts(part), boxes.stops(part)]), np.ascontiguousarray(codes)
        moments, faces, steps = np.zeros((count, 4, 4)), np.zeros((count, 3)), np.zeros((count, 6))
        changes = np.zeros((count, 3, max(codes.shape) + 1), np.int64)
        _add_runs(codes, ends, origin, moments, faces, changes)
        if image is not None:
            with np.errstate(over="ignore"):
                _add_steps(codes, np.ascontiguousarray(image, np.float32), ends, steps)
        changes[:, 2] = changes[:, 2].cumsum(axis=1)
        keys = np.argwhere(changes)
        keys[:, 2] += origin[keys[:, 1]]
        profiles = Counts(keys.astype(np.uint64), changes[changes != 0])
        return cls(moments + np.triu(moments, 1).transpose(0, 2, 1), faces, steps, profiles)


@kernel
def _add_runs(
    codes: np.ndarray,
    ends: np.ndarray,
    origin: np.ndarray,
    moments: np.ndarray,
    faces: np.ndarray,
    profiles: np.ndarray,
) -> None:
    """It fills the upper triangle of the moments, and along the last axis the profile's differences."""
    depth, height, width = codes.shape
    for z in range(ends[0, 0], ends[1, 0]):
        for y in range(ends[0, 1], ends[1, 1]):
            row, n = codes[z, y], 0
            for x in range(ends[0, 2], ends[1, 2]):
                code, stop = row[x], x + 1
                if code == 0:
                    continue
                n += 1
                if stop < ends[1, 2] and row[stop] == code:
                    continue
                start = stop - n
                centre = (z + origin[0] + 0.0, y + origin[1] + 0.0, origin[2] + (start + stop - 1) / 2, 1.0)
                for i in range(4):
                    for j in range(i, 4):
                        spread = (n * n - 1.0) * n / 12 if i == j == 2 else 0.0
                        moments[code, i, j] += n * centre[i] * centre[j] + spread
                profiles[code, 0, z] += n
                profiles[code, 1, y] += n
                profiles[code, 2, start] += 1
                profiles[code, 2, stop] -= 1
                faces[code, 2] += start == 0 or row[start - 1] != code
                faces[code, 2] += stop == width or row[stop] != code
                for axis, k, j in ((0, z - 1, y), (0, z + 1, y), (1, z, y - 1), (1, z, y + 1)):
                    shared = 0
                    if 0 <= k < depth and 0 <= j < height:
                        for other in codes[k, j, start:stop]:
                            shared += other == code
                    faces[code, axis] += n - shared
                n = 0


@kernel
def _add_steps(codes: np.ndarray, image: np.ndarray, ends: np.ndarray, steps: np.ndarray) -> None:
    """A pair within a class counts once. An intensity that is not finite is in no pair."""
    depth, height, width = codes.shape
    for z in range(ends[0, 0], ends[1, 0]):
        for y in range(ends[0, 1], ends[1, 1]):
            row, values = codes[z, y], image[z, y]
            for dz, dy, dx in ((-1, 0, 0), (0, -1, 0), (0, 0, -1), (1, 0, 0), (0, 1, 0), (0, 0, 1)):
                if not (0 <= z + dz < depth and 0 <= y + dy < height):
                    continue
                others, beside = codes[z + dz, y + dy], image[z + dz, y + dy]
                for x in range(max(ends[0, 2], -dx), min(ends[1, 2], width - dx)):
                    code = row[x]
                    if code == 0 or (others[x + dx] == code and dz + dy + dx < 0):
                        continue
                    step = np.float64(values[x]) - beside[x + dx]
                    if not np.isfinite(step):
                        continue
                    if others[x + dx] == code:
                        steps[code, 0] += 1
                        steps[code, 1] += abs(step)
                    else:
                        steps[code, 2] += 1
                        steps[code, 3] += step
                        steps[code, 4] += abs(step)
                        steps[code, 5] += step * step

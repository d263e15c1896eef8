"""Sums of voxel positions, as integers, so that centroids do not depend on the order of adding."""

from collections.abc import Sequence

import numpy as np

from .jit import kernel


def position_sums(classes: np.ndarray, origin: Sequence[int], count: int) -> np.ndarray:
    """For each code from 1 to under `count`: its number of voxels, then their summed coordinates."""
    sums = np.zeros((count, 4), np.int64)
    _add_runs(np.ascontiguousarray(classes), sums)
    sums[:, 1:] += sums[:, :1] * np.array(origin)
    return sums


@kernel
def _add_runs(classes: np.ndarray, sums: np.ndarray) -> None:
    depth, height, width = classes.shape
    for z in range(depth):
        for y in range(height):
            line, start = classes[z, y], 0
            while start < width:
                code, stop = line[start], start + 1
                while stop < width and line[np.uint64(stop)] == code:
                    stop += 1
                if code:
                    length = stop - start
                    sums[code, 0] += length
                    sums[code, 1] += length * z
                    sums[code, 2] += length * y
                    sums[code, 3] += length * (start + stop - 1) // 2
                start = stop

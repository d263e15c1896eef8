"""Simulated faults, planted in label maps, for the tests and the benchmark of diagnoses."""

import numpy as np
from scipy import ndimage


def warped(random, labels, voxels, knots=5):
    """Displaced by a smooth field with this SD along each axis."""
    at = np.indices(labels.shape, np.float32)
    for axis in at:
        field = random.standard_normal((knots,) * labels.ndim, np.float32)
        for length in labels.shape[::-1]:  # each step expands the last axis and puts it first
            weights = np.maximum(1 - np.abs(np.linspace(0, knots - 1, length)[:, None] - np.arange(knots)), 0)
            field = np.tensordot(weights.astype(np.float32), field, (1, -1))
        axis += voxels * (field - field.mean()) / field.std()
    return ndimage.map_coordinates(labels, at, order=0)


def noisy(random, labels):
    """As a good method would draw it: every boundary strays by about half a voxel."""
    return warped(random, labels, 0.5, knots=max(labels.shape) // 4)


def shifted(labels, by):
    """Interpolated, so that a shift need not be whole voxels."""
    moved, best = np.zeros_like(labels), np.zeros(labels.shape, np.float32)
    for value in np.unique(labels):
        share = ndimage.shift((labels == value).astype(np.float32), by, order=1, cval=value == 0)
        moved[share > best] = value
        best = np.maximum(best, share)
    return moved


def truncated(labels, axis, share):
    """Without this share of the slices that hold a label, at the high end if it is positive."""
    held = np.flatnonzero(labels.any(axis=tuple(set(range(labels.ndim)) - {axis})))
    count, cut = round(abs(share) * len(held)), labels.copy()
    np.moveaxis(cut, axis, 0)[held[-count:] if share > 0 else held[:count]] = 0
    return cut


def commonest(labels):
    return np.bincount(labels[labels > 0]).argmax()


def with_islands(random, labels, spacing, distance, count=3):
    """Cubes of the commonest label, at least this far from every label."""
    far = ndimage.distance_transform_edt(labels[::2, ::2, ::2] == 0, 2 * np.array(spacing)) > distance
    spotted = labels.copy()
    for corner in 2 * random.choice(np.argwhere(far), count):
        spotted[tuple(slice(start, start + 3) for start in corner)] = commonest(labels)
    return spotted


def grown(labels, voxels):
    """With the commonest label grown into whatever lies beside it."""
    return np.where(
        ndimage.binary_dilation(labels == commonest(labels), iterations=voxels), commonest(labels), labels
    ).astype(labels.dtype)


def shrunk(labels, voxels):
    own = labels == commonest(labels)
    return np.where(own & ~ndimage.binary_erosion(own, iterations=voxels), 0, labels).astype(labels.dtype)

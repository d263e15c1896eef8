"""The skeleton of one component, as it would be in the whole volume.

It is scikit-image's, except that scikit-image can eat a whole vessel of even width from its end.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ..jit import kernel

_SPECK = 64  # pixels in the box of a shape that is likely to come again
_LONGEST_SPUR = 2  # pixels beyond a shape's width; a longer branch is a vessel

# A set of the 26 neighbours of a voxel is a mask of bits, in the order of these offsets.
_OFFSETS = np.array([offset for offset in np.ndindex(3, 3, 3) if offset != (1, 1, 1)]) - 1
_BITS = 1 << np.arange(len(_OFFSETS))
_GAPS = np.abs(_OFFSETS[:, None] - _OFFSETS)
_TOUCHING = (_GAPS.max(axis=2) == 1) @ _BITS
_SHARING_A_FACE = (_GAPS.sum(axis=2) == 1) @ _BITS
_FACES = int((np.abs(_OFFSETS).sum(axis=1) == 1) @ _BITS)
_FACES_AND_EDGES = int((np.abs(_OFFSETS).sum(axis=1) <= 2) @ _BITS)
_DIRECTIONS = np.array([(0, -1, 0), (0, 1, 0), (0, 0, 1), (0, 0, -1), (1, 0, 0), (-1, 0, 0)])
_STAYS, _MAY_GO = 1, 2


def skeleton(mask: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Thinned with `axes` in that order. Any other axis has length one."""
    order = [*(axis for axis in range(3) if axis not in axes), *axes]
    turned = mask.transpose(order)
    if len(axes) == 3:
        thin = _peeled(turned, turned, _DIRECTIONS)
    else:
        thin = (
            _thinned_speck(turned.tobytes(), turned.shape)
            if turned.size <= _SPECK
            else _thinned_picture(turned)
        )
    return thin.transpose([order.index(axis) for axis in range(3)])


def _peeled(mask: np.ndarray, removable: np.ndarray, directions: np.ndarray) -> np.ndarray:
    padded = np.ascontiguousarray(np.pad(mask, 1)).view(np.uint8)
    voxels = np.flatnonzero(np.pad(removable, 1))
    _thin(padded.ravel(), voxels, _OFFSETS @ padded.strides, directions @ padded.strides)
    return padded[1:-1, 1:-1, 1:-1].view(bool)


@kernel
def _thin(state: np.ndarray, voxels: np.ndarray, neighbours: np.ndarray, directions: np.ndarray) -> None:
    """Peels `voxels` off the flat array `state`, from each direction in turn (Lee, Kashyap and Chu 1994).

    One rule is added: a voxel goes only if it touches one that stays, so a pass takes at most one layer.
    """

    def around(voxel: int, kinds: int) -> int:
        found = 0
        for bit in range(len(neighbours)):
            found |= (1 if state[voxel + neighbours[bit]] & kinds else 0) << bit
        return found

    def are_joined(wanted: int, within: int, links: np.ndarray) -> bool:
        reached, before = wanted & -wanted, 0
        while reached != before:
            before = reached
            for bit in range(len(links)):
                reached |= links[bit] & within & -(reached >> bit & 1)
        return wanted & ~reached == 0

    def is_simple(inside: int) -> bool:
        """Whether a border voxel with these neighbours can go without a change of topology."""
        outside = ~inside & _FACES_AND_EDGES
        return are_joined(inside, inside, _TOUCHING) and are_joined(
            outside & _FACES, outside, _SHARING_A_FACE
        )

    before = 0
    while len(voxels) != before:
        before = len(voxels)
        for direction in directions:
            for voxel in voxels:
                if state[voxel] and not state[voxel + direction]:
                    inside = around(voxel, _STAYS | _MAY_GO)
                    if inside & (inside - 1) and is_simple(inside):  # with one neighbour, it ends a line
                        state[voxel] = _MAY_GO
            for voxel in voxels:
                if state[voxel] == _MAY_GO:
                    goes = around(voxel, _STAYS) != 0 and is_simple(around(voxel, _STAYS | _MAY_GO))
                    state[voxel] = 0 if goes else _STAYS
        voxels = voxels[state[voxels] != 0]


def _thinned_picture(mask: np.ndarray) -> np.ndarray:
    """Zhang's skeleton of one plane, with the diagonal lines put back that it eats."""
    from scipy import ndimage
    from skimage.morphology import skeletonize

    zhang = skeletonize(mask[0].copy())[None]
    lost = _peeled(mask, mask & ~zhang, _DIRECTIONS[:4]) & ~zhang
    branches, count = ndimage.label(lost, np.ones((3, 3, 3)))
    lengths = np.bincount(branches[lost], minlength=count + 1)
    if lengths.max() <= _LONGEST_SPUR:
        return zhang
    radii = np.zeros(count + 1)
    np.maximum.at(
        radii, branches[lost], ndimage.distance_transform_edt(np.pad(mask[0], 1))[1:-1, 1:-1][lost[0]]
    )
    return zhang | (lengths > 2 * radii + _LONGEST_SPUR)[branches]


@functools.lru_cache(maxsize=4096)
def _thinned_speck(pixels: bytes, shape: tuple[int, ...]) -> np.ndarray:
    return _thinned_picture(np.frombuffer(pixels, bool).reshape(shape))

"""A case's connected errors, largest first."""

from typing import NamedTuple

import numpy as np

from ...kernels import boxes
from .slices import AGREED, FORGIVEN, Overlay, Spot, box_of


class Error(NamedTuple):
    kind: int
    voxels: int
    deepest: list[int]  # a voxel well inside it, which a centroid need not be
    among: int  # how many errors there are


def largest_error(overlay: Overlay, spot: Spot, rank: int = 0) -> Error | None:
    """Voxels of one kind that share faces are one error. After the smallest, ranks start again."""
    from skimage.measure import label

    view = overlay.view
    box = box_of(spot.searched)
    kinds = overlay.kinds(box, overlay.axes[0], view.reference(box), view.prediction(box))
    kinds[(kinds == AGREED) | (kinds == FORGIVEN)] = 0
    errors, count = label(kinds, connectivity=1, return_num=True)
    if not count:
        return None
    sizes = np.bincount(errors[kinds != 0])[1:]
    chosen = np.argsort(-sizes, kind="stable")[rank % count]
    voxel = deepest(errors == chosen + 1)
    return Error(int(kinds[tuple(voxel)]), int(sizes[chosen]), (voxel + boxes.starts(box)).tolist(), count)


def deepest(mask: np.ndarray) -> np.ndarray:
    """Of the voxels furthest from the outside, the most central."""
    from scipy.ndimage import distance_transform_cdt

    box = boxes.foreground(mask.view(np.uint8))
    assert box is not None
    margins = [int(size > 1) for size in boxes.shape_of(box)]  # a flat error has depth in its plane
    depth = distance_transform_cdt(np.pad(mask[box], [(margin, margin) for margin in margins]), "taxicab")
    voxels = np.argwhere(depth == depth.max()) - margins + boxes.starts(box)
    return voxels[np.square(voxels - voxels.mean(axis=0)).sum(axis=1).argmin()]

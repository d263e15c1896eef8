"""Binary masks where instances are expected: their objects are their connected components."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..kernels import boxes
from .source import Source
from .volume import Volume

WHITES = (255, 65535)  # of 8 and 16 bits
MOST_VOXELS = 2**28  # components are found in memory
_BLOCK_EDGE = 128
_RANKS = {6: 1, 18: 2, 26: 3}  # scipy's for each connectivity
_ONE_OBJECT = "binary_masks: one_object"


def as_objects(
    volume: Volume, source: Source, reading: str | None, connectivity: int, ignored: Sequence[int]
) -> Source | None:
    """With an id for each component, if the volume is a mask of several. `reading` is the study's setting."""
    if reading == "one_object" or volume.overlaps or (mark := _only_id(volume, ignored)) is None:
        return None
    if reading is None and mark not in WHITES and not 0 < mark < WHITES[0]:
        return None  # no mask is saved with such a value
    if volume.grid.size > MOST_VOXELS:
        raise InputError(
            f"{volume.name}: holds the one id {mark}, like a binary mask, and is too large to be split into "
            f"objects. Give each object an id, or leave instances out. If it is one, set {_ONE_OBJECT}."
        )
    from scipy import ndimage

    voxels = volume.read(boxes.whole(volume.grid.shape))
    ids, count = ndimage.label(voxels == mark, ndimage.generate_binary_structure(3, _RANKS[connectivity]))
    if count == 1:
        return None
    if reading is None and mark not in WHITES:
        raise InputError(
            f"{volume.name}: holds the one id {mark}, in {count:,} separate pieces. If it is a binary mask "
            f"and each piece is an object, set binary_masks: components. If they are one, set {_ONE_OBJECT}."
        )
    if ignored:  # these voxels keep their values, so no object may have one of those
        free = np.setdiff1d(np.arange(1, count + len(ignored) + 1), ignored)
        dtype = np.promote_types(voxels.dtype, np.uint32)
        ids = np.where(ids, np.append(0, free).astype(dtype)[ids], voxels)
    note = (
        f"It is a binary mask, so its {count:,} connected components are the objects. Any that touch are one."
    )
    return replace(
        source,
        dtype=ids.dtype,
        pieces=lambda: iter([ids]),
        frames=1,
        notes=(*volume.notes, note),
        label_names={},
        in_place=None,
        patches=None,
    )


def _only_id(volume: Volume, ignored: Sequence[int]) -> int | None:
    """The search starts in the middle, where a map of instances soon shows a second id."""
    blocks, found = boxes.blocks(volume.grid.shape, [_BLOCK_EDGE] * 3), set[int]()
    middle = np.array(volume.grid.shape) // 2
    for block in sorted(blocks, key=lambda block: np.abs(middle - boxes.starts(block)).max()):
        voxels = volume.read(block)
        for value in (0, *ignored):
            voxels = voxels[voxels != value]
        found |= {int(voxels.min()), int(voxels.max())} if voxels.size else set()
        if len(found) > 1:
            return None
    return next(iter(found), None)

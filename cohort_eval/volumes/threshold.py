"""Masks with soft edges, such as resizing leaves: noticing them, and making them hard."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..kernels.neighbours import boundary
from .source import Patch, Source
from .structures import has_structures, patches_of
from .values import THRESHOLD_REMEDY, check_finite

_OVERSHOOT = 1.25
_FULL_SCALES = (255, 65535)


def thresholded(source: Source, threshold: float) -> Source:
    """With 1 where a mask is above the threshold. Finding its range takes a pass of its own."""

    def hard(patches: Iterable[Patch], again: Iterable[Patch]) -> Iterator[Patch]:
        spans: dict[int | None, tuple[float, float]] = {}
        for patch in patches:
            if patch.value is not None and len(
                marks := check_finite(patch.voxels, source.name)[patch.voxels != 0]
            ):
                low, high = spans.get(patch.value, (np.inf, -np.inf))
                spans[patch.value] = min(low, float(marks.min())), max(high, float(marks.max()))
        levels = {value: _level(*span, threshold, source.name) for value, span in spans.items()}
        for patch in again:
            voxels = patch.voxels > levels.get(patch.value, 0)
            yield patch if patch.value is None else patch._replace(voxels=voxels.view(np.uint8))

    def patches() -> Iterator[Patch]:
        return hard(patches_of(source), patches_of(source))

    if (
        source.label_names
        and source.named_by != "files"
        and (has_structures(source) or len(source.label_names) > 1)
    ):
        return source  # its values name segments
    if source.patches:
        return replace(source, patches=patches, in_place=None)
    return replace(
        source,
        dtype=np.dtype(np.uint8),
        pieces=lambda: (p.voxels for p in patches()),
        in_place=None,
        label_names={},
    )


def _level(low: float, high: float, threshold: float, name: str) -> float:
    """The value above which a voxel is inside, for a mask whose other values than 0 have this range."""
    if low == high >= 1:  # hard already, on whatever scale
        return 0
    span = f"{name}: its values run up to {high:.4g}"
    if threshold >= 1:
        if high <= _OVERSHOOT:
            raise InputError(f"{span}, so none is above threshold: {threshold:g}. Give a share, such as 0.5.")
        return threshold
    for scale in (1, *_FULL_SCALES):
        if (scale == 1 or high > scale / 2) and high <= scale * _OVERSHOOT:
            return threshold * scale
    raise InputError(
        f"{span}, which leaves open what threshold: {threshold:g} is a share of. Give the value itself, "
        "or leave 'threshold' out if these are labels."
    )


def may_be_soft(values: Iterable[int]) -> bool:
    marks = [value for value in values if value]
    return len(marks) > 2 and min(marks) > 0 and max(marks) in _FULL_SCALES


def check_not_soft(sample: np.ndarray, name: str) -> None:
    """Labels have an inside. The greys between 0 and a mask's own value form lines and specks."""
    full = sample.max()
    grey = sample * (sample != full)
    if full not in _FULL_SCALES or np.count_nonzero(sample == full) < 0.05 * np.count_nonzero(sample):
        return
    thin = np.count_nonzero(boundary(grey, [axis for axis, length in enumerate(sample.shape) if length > 1]))
    if thin > 0.8 * np.count_nonzero(grey):
        raise InputError(
            f"{name}: looks like a mask of {full} with a soft edge, as resizing or JPEG leaves, and not like "
            f"labels. {THRESHOLD_REMEDY} If these are labels, name them all under 'labels'."
        )

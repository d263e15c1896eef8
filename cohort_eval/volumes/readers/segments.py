"""Slicer's segmentations: named segments, in layers where they overlap, as one label map."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import did_you_mean, listed
from ..source import Source
from .faults import AGAIN, Refusal
from .streams import Run

_UNCLAIMED = -1
_GREATEST_VALUE = 1 << 24


class Segment(NamedTuple):
    name: str
    layer: int
    value: int


def apply(header: dict[str, Any], selector: str | None, source: Source, run: Run) -> Source:
    """The label map of a NRRD file's segments; `source` itself if it lists none."""
    segments = _listed_in(header)
    if not segments:
        if selector:
            raise Refusal(f"it is not a Slicer segmentation, so it has no segments. Remove '::{selector}'.")
        return source
    source = replace(source, grid=replace(source.grid, is_cropped=True))
    if source.frames == 1 and not selector:
        # Other programs keep Slicer's fields when they save a flattened copy, and the names no longer hold.
        is_flat = all(segment.layer == 0 for segment in segments)
        return replace(source, label_names={s.value: s.name for s in segments} if is_flat else {})
    if source.frames > 1 and not run.interleaved:
        raise Refusal("its layers are not its first axis, as Slicer writes them. Save it again from Slicer.")
    if source.dtype.kind not in "iu" or not all(
        0 <= segment.layer < source.frames and 0 < segment.value < _GREATEST_VALUE for segment in segments
    ):
        raise Refusal("its list of segments does not fit its voxels. Save it again from Slicer.")

    labels, notes = _chosen(segments, selector) if selector else _numbered(segments)
    names = {label: segment.name for segment, label in labels.items()}
    dtype = np.min_scalar_type(max(names))
    needed = {segment.layer for segment in labels} if selector else range(source.frames)
    tables = {layer: _table(segments, labels, layer) for layer in needed}

    def pieces() -> Iterator[np.ndarray]:
        overlaps: set[tuple[int, int]] = set()
        for layers in run.planes((*source.grid.shape, source.frames)):
            yield _flattened(layers, tables, overlaps).astype(dtype)
        if overlaps:
            pairs = [f"'{names[one]}' with '{names[other]}'" for one, other in sorted(overlaps)]
            raise Refusal(
                f"segments overlap ({listed(pairs)}), so they do not form one label map. Choose segments "
                f"that do not, as in {source.files[0]}::{names[min(overlaps)[1]]} (several with commas)."
            )

    return replace(
        source, dtype=dtype, pieces=pieces, frames=1, notes=source.notes + notes, label_names=names
    )


def _listed_in(header: dict[str, Any]) -> list[Segment]:
    numbers = sorted(
        {int(found[1]) for key in header if (found := re.match(r"Segment(\d+)_(ID|Name)$", key))}
    )
    # Before Slicer 4.11 each segment had a layer to itself.
    return [
        Segment(
            header.get(f"Segment{number}_Name") or header.get(f"Segment{number}_ID", str(number)),
            int(
                header.get(f"Segment{number}_Layer", 0 if f"Segment{number}_LabelValue" in header else number)
            ),
            int(header.get(f"Segment{number}_LabelValue", 1)),
        )
        for number in numbers
    ]


def _chosen(segments: list[Segment], selector: str) -> tuple[dict[Segment, int], tuple[str, ...]]:
    """Numbered in the order asked for, so that one selector gives the same labels in every file."""
    known = [segment.name for segment in segments]
    wanted = [selector] if selector in known else [name.strip() for name in selector.split(",")]
    for name in wanted:
        if name not in known:
            raise Refusal(f"it has no segment '{name}'.{did_you_mean(name, known) or ' Check the name.'}")
    return {segment: wanted.index(segment.name) + 1 for segment in segments if segment.name in wanted}, ()


def _numbered(segments: list[Segment]) -> tuple[dict[Segment, int], tuple[str, ...]]:
    if len({segment.value for segment in segments}) == len(segments):
        return {segment: segment.value for segment in segments}, ()
    labels = {segment: position for position, segment in enumerate(segments, 1)}
    numbers = listed(f"{label} {segment.name}" for segment, label in labels.items())
    return labels, (f"Layers share label values, so the segments are numbered in their order: {numbers}.",)


def _table(segments: list[Segment], labels: dict[Segment, int], layer: int) -> np.ndarray:
    """The label of each value in a layer. Its last entry stands for all greater values."""
    present = [segment for segment in segments if segment.layer == layer]
    table = np.full(max((segment.value for segment in present), default=0) + 2, _UNCLAIMED, np.int32)
    table[0] = 0
    for segment in present:
        table[segment.value] = labels.get(segment, 0)
    return table


def _flattened(
    layers: np.ndarray, tables: dict[int, np.ndarray], overlaps: set[tuple[int, int]]
) -> np.ndarray:
    flat = np.zeros(layers.shape[:-1], np.int32)
    for layer, table in sorted(tables.items()):
        values = layers[..., layer]
        labels = table.take(values.astype(np.intp), mode="clip")
        if values.min() < 0 or labels.min() == _UNCLAIMED:
            raise Refusal(f"layer {layer} holds values that belong to no segment. {AGAIN}")
        filled = labels > 0
        if (clash := filled & (flat > 0) & (flat != labels)).any():
            overlaps.update(zip(flat[clash].tolist(), labels[clash].tolist(), strict=True))
        np.copyto(flat, labels, where=filled)
    return flat

"""One streaming pass that checks a source's values and turns it into a volume, in memory or in a store."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from .source import Source
from .structures import as_label_maps, has_structures
from .values import Kind, ValueSummary, check_finite, narrowest, placed_pieces, whole_numbers
from .volume import ORDINARY, Overlaps, Volume

if TYPE_CHECKING:
    from .store import StoreWriter


class _NeedsWiderType(Exception):
    """The arguments are the lowest and the highest value so far."""


def fits_in_memory(source: Source | Volume, kind: Kind | None = None) -> bool:
    """In that of any worker."""
    return voxels_of(source, kind) <= ORDINARY


def voxels_of(source: Source | Volume, kind: Kind | None = None) -> int:
    """Read as labels, a source's masks end up in one label map or a few."""
    is_packed = (
        kind not in (None, "probability") and isinstance(source, Source) and source.patches is not None
    )
    return source.grid.size * (1 if is_packed else source.frames)


def convert(source: Source, kind: Kind, location: str | None, most_labels: int, hold: bool = False) -> Volume:
    """With `hold`, or without a location for its store, the volume stays in memory whatever its size."""
    overlaps: Overlaps = ()
    keeps_frames = kind == "probability" or (kind == "raw" and (source.is_soft or not source.patches))
    if has_structures(source) and not keeps_frames:
        source, overlaps = as_label_maps(source)
    volume = replace(Volume.of(source, kind), overlaps=overlaps)

    # Labels start narrow, and the pass starts again if they turn out not to fit.
    narrow = (
        kind == "labels" or source.dtype.kind == "b" or (kind == "instances" and source.dtype.kind == "f")
    )
    span, resident = (0, 0), hold or location is None or fits_in_memory(source)
    while True:
        try:
            dtype = narrowest(*span) if narrow else source.dtype
            return _stream(source, volume, dtype, location, most_labels, resident)
        except _NeedsWiderType as wider:
            span = min(span[0], wider.args[0]), max(span[1], wider.args[1])


def _stream(
    source: Source, volume: Volume, dtype: np.dtype, location: str | None, most_labels: int, resident: bool
) -> Volume:
    if location is not None:
        from . import store
        from .chunk_layout import ChunkLayout
    with nullcontext() if location is None else store.publishing(location) as staged:
        writer: StoreWriter | None = None
        depth = source.grid.shape[0]
        if staged is not None:
            array = source.grid.shape, source.frames, dtype, source.grid.transposed
            layout = ChunkLayout.whole(*array) if resident else ChunkLayout.in_blocks(*array, volume.kind)
            writer, depth = store.StoreWriter(staged, layout), depth if resident else layout.files[0]
        held = np.empty((source.frames if resident else 1, depth, *source.grid.shape[1:]), dtype)
        summaries: list[ValueSummary] = []
        for frame, start, slab in _slabs(source, volume.kind, held):
            summaries = [
                ValueSummary.merge([*summaries, ValueSummary.of(slab, volume.kind, frame, source.frames)])
            ]
            summaries[0].check_label_count(source.name, most_labels)
            if writer:
                writer.write(frame, start, slab)
        volume = replace(
            volume, summary=summaries[0], store=location, data=held if source.frames > 1 else held[0]
        )
        if writer:
            writer.finish(volume)
    return volume if resident or location is None else store.open_store(location, source.name)


def _slabs(source: Source, kind: Kind, held: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
    """Fill `held` with checked values, and yield each full slab with its frame and its first plane."""
    depth = held.shape[1]
    for frame, start, piece in placed_pieces(source):
        if kind == "probability":
            check_finite(piece, source.name)
        elif kind in ("labels", "instances"):
            piece = whole_numbers(piece, source.name)
            if piece.dtype != held.dtype and not _fits(piece, held.dtype):
                low, high = int(piece.min()), int(piece.max())
                if low < np.iinfo(held.dtype).min or high > np.iinfo(held.dtype).max:
                    raise _NeedsWiderType(low, high)
        slab = held[frame % len(held)]
        while len(piece):
            filled = start % depth
            part, piece = piece[: depth - filled], piece[depth - filled :]
            slab[filled : filled + len(part)] = part
            start += len(part)
            if start % depth == 0 or start == source.grid.shape[0]:
                yield frame, start - filled - len(part), slab[: filled + len(part)]


def _fits(piece: np.ndarray, dtype: np.dtype) -> bool:
    """A sure sign, in one pass: read without a sign, a negative value is larger than any of its type."""
    highest = int(piece.view(f"u{piece.itemsize}").max())
    return highest <= min(np.iinfo(dtype).max, np.iinfo(piece.dtype).max)


def check_size(source: Source, most_voxels: int) -> None:
    if source.grid.size * source.frames > most_voxels:
        raise InputError(
            f"{source.name}: its header claims {source.grid.size * source.frames:,} voxels, over the limit "
            f"of {most_voxels:,}. If the header is damaged, export it again; otherwise raise limits.voxels."
        )

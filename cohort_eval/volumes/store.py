"""Volume stores: chunked, compressed, checksummed zarr arrays that keep their geometry."""

import json
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import storage
from ..errors import DamagedStore, InputError
from ..kernels import boxes
from .chunk_layout import ChunkLayout, overlaps
from .chunk_reader import read_box
from .grid import Grid
from .values import ValueSummary
from .volume import Volume

FORMAT = 2
ATTRIBUTE = "cohort_eval"
_FILES_AT_ONCE = 8


@dataclass(frozen=True)
class StoredArray:
    """A store's voxels in storage order, by a frame if it has several and three slices."""

    location: str
    transposed: bool
    layout: ChunkLayout | None  # None if it was written otherwise than this release would

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredArray, (self.location, self.transposed, self.layout)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        with _damage_explained(self.location):
            if (layout := self.layout) is None:
                return (
                    np.asarray(self._array[index[::-1]]).T
                    if self.transposed
                    else np.asarray(self._array[index])
                )
            ends = [side.indices(length)[:2] for side, length in zip(index[-3:], layout.shape, strict=True)]
            box = boxes.between(*zip(*ends, strict=True))
            frames = np.arange(layout.frames)[index[0] if layout.frames > 1 else 0]
            voxels = np.empty((frames.size, *boxes.shape_of(box)), layout.dtype)
            for frame, own in zip(frames.flat, voxels, strict=True):
                read_box(self.location, layout, int(frame), box, own)
            return voxels if frames.ndim else voxels[0]

    @cached_property
    def _array(self) -> Any:
        from .zarr_access import open_array

        array = open_array(self.location)
        return array.with_config({"order": "F"}) if self.transposed else array


class StoreWriter:
    """Writes slabs along the slowest axis. The store opens only once `finish` has described it."""

    def __init__(self, location: str, layout: ChunkLayout) -> None:
        self._location, self._layout, self._is_remote = location, layout, storage.is_remote(location)
        if not self._is_remote:
            os.makedirs(location)

    def write(self, frame: int, start: int, slab: np.ndarray) -> None:
        """`start` is where a row of files starts."""
        layout = self._layout

        def put(cell: tuple[tuple, ...]) -> None:
            index, _, in_slab = cell
            self._put(layout.key(frame, index), layout.encoded(slab[in_slab]))

        box = boxes.shifted(boxes.whole(slab.shape), (start, 0, 0))
        with (
            ThreadPoolExecutor(_FILES_AT_ONCE)
            if self._is_remote or layout.is_sharded
            else nullcontext() as threads
        ):
            list((threads.map if threads else map)(put, overlaps(box, layout.files)))

    def _put(self, name: str, content: bytes) -> None:
        if self._is_remote:
            storage.write_bytes(storage.join(self._location, name), content)
        else:  # the folder is published as a whole
            Path(self._location, name).write_bytes(content)

    def finish(self, volume: Volume) -> None:
        assert volume.summary is not None
        description = {
            "format": FORMAT,
            "kind": volume.kind,
            "grid": volume.grid.to_json(),
            "frames": volume.frames,
            "survey": asdict(volume.summary),
            "notes": list(volume.notes),
            "label_names": {str(value): name for value, name in volume.label_names.items()},
            "named_by": volume.named_by,
            "lacking": list(volume.lacking),
            "overlaps": list(map(list, volume.overlaps)),
        }
        metadata = self._layout.metadata() | {"attributes": {ATTRIBUTE: description}}
        self._put("zarr.json", json.dumps(metadata).encode())


@contextmanager
def publishing(location: str) -> Iterator[str]:
    """Where to write a store, so that it appears at `location` whole or not at all."""
    if storage.is_remote(location):  # no renaming there; the description, written last, does the same job
        yield location
        return
    staged = storage.staging_name(location)
    try:
        yield staged
        try:
            os.rename(staged, location)
        except OSError:
            if not is_store(location):  # otherwise another worker has just published the same content
                raise
    finally:
        if os.path.exists(staged):
            storage.remove(staged)


def is_store(location: str) -> bool:
    """Whether this is a finished store of ours."""
    return storage.json_attributes(location).get(ATTRIBUTE) is not None


def open_store(location: str, name: str | None = None) -> Volume:
    with _damage_explained(location):
        try:
            metadata = json.loads(storage.read_bytes(storage.join(location, "zarr.json")))
            stored = metadata["attributes"][ATTRIBUTE]
        except (OSError, ValueError, LookupError, TypeError):
            raise LookupError("its description is lost") from None
        if stored["format"] > FORMAT:
            raise InputError(
                f"{location}: has store format {stored['format']}. Upgrade cohort-eval to read it."
            )
        grid = Grid.from_json(stored["grid"])
        layout = ChunkLayout.described_by(metadata, stored["frames"], grid.transposed)
        return Volume(
            name or location,
            grid,
            stored["kind"],
            StoredArray(location, grid.transposed, layout),
            ValueSummary.from_json(stored["survey"]),
            stored["frames"],
            tuple(stored["notes"]),
            {int(value): label for value, label in stored["label_names"].items()},
            location,
            stored.get("named_by", "segments"),
            tuple(stored.get("lacking", ())),
            tuple((a, b) for a, b in stored.get("overlaps", ())),
        )


@contextmanager
def _damage_explained(location: str) -> Iterator[None]:
    try:
        yield
    except (LookupError, ValueError, TypeError, RuntimeError, FileNotFoundError) as error:
        cause = "a chunk fails its checksum" if "checksum" in str(error) else str(error)
        message = (
            f"{location}: the store is damaged ({cause}). Convert its source again, or run with --force."
        )
        raise DamagedStore(message, location) from error

"""Volume stores: chunked, compressed, checksummed zarr arrays that keep their geometry."""

import math
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import LocalStore, WrapperStore

from .. import storage
from ..errors import DamagedStore, InputError
from ..kernels import boxes
from ..kernels.boxes import Box
from .chunk_layout import ChunkLayout
from .grid import Grid
from .remote_store import RemoteStore
from .values import ValueSummary
from .volume import ORDINARY, Volume

FORMAT = 2
ATTRIBUTE = "cohort_eval"
_EDGE = 128
_SLAB_BYTES = 2**28
_CHUNKS_AT_ONCE = 8


class _EveryChunk(WrapperStore):
    """zarr reads a lost chunk as background. Ours are all written, empty or not, so a gap is damage."""

    async def get(self, key: str, *args: Any, **kwargs: Any) -> Any:
        return _unless_lost(key, await self._store.get(key, *args, **kwargs))

    def get_sync(self, key: str, **kwargs: Any) -> Any:  # how the fused pipeline of later zarrs reads
        return _unless_lost(key, self._store.get_sync(key, **kwargs))

    # A wrapper hands the other ways to read straight to its store. These go through `get`.
    _get_many = Store._get_many
    get_ranges: Any = getattr(Store, "get_ranges", None)

    async def get_partial_values(self, prototype: Any, key_ranges: Any) -> list[Any]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]


def _unless_lost(key: str, content: Any) -> Any:
    if content is None and key.startswith("c."):
        raise LookupError(f"chunk {key} is lost")
    return content


@dataclass(frozen=True)
class StoredArray:
    """A store's voxels in storage order. Only the location travels between workers."""

    location: str
    transposed: bool

    @cached_property
    def array(self) -> zarr.Array:
        array = open_array(self.location)
        return array.with_config({"order": "F"}) if self.transposed else array

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredArray, (self.location, self.transposed)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        with _damage_explained(self.location):
            return np.asarray(self.array[index[::-1]]).T if self.transposed else np.asarray(self.array[index])


class StoreWriter:
    """Writes slabs along the slowest axis. The store opens only once `finish` has described it."""

    def __init__(self, location: str, grid: Grid, frames: int, dtype: np.dtype) -> None:
        self._location, self._framed = location, frames > 1
        self._chunks = _chunks(grid.shape, dtype.itemsize)
        self._is_slow = storage.is_remote(location) or grid.size > ORDINARY  # enough to be worth threads
        self.depth = self._chunks[0]
        shape, chunks = (
            ((frames, *grid.shape), (1, *self._chunks)) if self._framed else (grid.shape, self._chunks)
        )
        self._layout = ChunkLayout(shape, chunks, dtype, grid.transposed)

    def write(self, frame: int, start: int, slab: np.ndarray) -> None:
        """`start` is a multiple of `depth`."""

        def put(box: Box) -> None:
            index = np.add(boxes.starts(box), (start, 0, 0)) // self._chunks
            key = self._layout.key([frame] * self._framed + index.tolist())
            storage.write_bytes(storage.join(self._location, key), self._layout.encoded(slab[box]))

        with ThreadPoolExecutor(_CHUNKS_AT_ONCE) if self._is_slow else nullcontext() as threads:
            list((threads.map if threads else map)(put, boxes.blocks(slab.shape, self._chunks)))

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
        metadata = self._layout.metadata({ATTRIBUTE: description})
        storage.write_bytes(storage.join(self._location, "zarr.json"), metadata)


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
        stored = storage.json_attributes(location).get(ATTRIBUTE)
        if stored is None:
            raise LookupError("its description is lost")
        if stored["format"] > FORMAT:
            raise InputError(
                f"{location}: has store format {stored['format']}. Upgrade cohort-eval to read it."
            )
        grid = Grid.from_json(stored["grid"])
        return Volume(
            name or location,
            grid,
            stored["kind"],
            StoredArray(location, grid.transposed),
            ValueSummary.from_json(stored["survey"]),
            stored["frames"],
            tuple(stored["notes"]),
            {int(value): label for value, label in stored["label_names"].items()},
            location,
            stored.get("named_by", "segments"),
            tuple(stored.get("lacking", ())),
            tuple((a, b) for a, b in stored.get("overlaps", ())),
        )


def open_array(location: str) -> zarr.Array:
    """An array of ours, whose every chunk must be there."""
    return zarr.open_array(_EveryChunk(backend(location, read_only=True)), mode="r", zarr_format=3)


def backend(location: str, *, read_only: bool) -> Any:
    if storage.is_remote(location):
        return RemoteStore.from_url(location, {"use_listings_cache": False}, read_only=read_only)
    return LocalStore(location, read_only=read_only)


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


def _chunks(shape: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    """About 128³, but thinner where a slab of that depth would not fit in memory, and wider where thin."""
    depth = max(1, min(_EDGE, shape[0], _SLAB_BYTES // (shape[1] * shape[2] * itemsize)))
    if 1 in shape[1:]:
        return min(8 * depth, shape[0]), *(min(8 * _EDGE, length) for length in shape[1:])
    if math.prod(shape) <= ORDINARY:  # read whole, so chunks may fit the volume instead of the blocks
        return tuple(math.ceil(length / math.ceil(length / _EDGE)) for length in shape)
    edge = _EDGE * 2 ** int(math.log(_EDGE / depth, 4))
    return 2 ** int(math.log2(depth)) if depth < shape[0] else depth, min(edge, shape[1]), min(edge, shape[2])

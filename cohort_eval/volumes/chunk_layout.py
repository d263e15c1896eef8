"""The bytes of a store's chunks and of its zarr metadata.

zarr reads these, and could write them, but takes several times as long as compressing does.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, Zstd

from ..kernels import boxes


@dataclass(frozen=True)
class ChunkLayout:
    """Shapes are in storage order. The array shows the axes as the source's usual reader does."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    transposed: bool

    def key(self, index: Sequence[int]) -> str:
        return ".".join(["c", *map(str, self._shown(index))])

    def encoded(self, voxels: np.ndarray) -> bytes:
        """Of a chunk's last three axes. One at the array's edge is padded."""
        chunk = np.zeros(self.chunks[-3:], self.dtype.newbyteorder("<"))
        chunk[boxes.whole(voxels.shape)] = voxels
        return self._packed(chunk) if chunk.view(np.uint8).max() else self._empty

    def metadata(self, attributes: dict[str, Any]) -> bytes:
        blosc = {"typesize": self.dtype.itemsize, "cname": "zstd", "clevel": 1, "shuffle": "shuffle"}
        if self.dtype.itemsize == 1:
            codecs = [{"name": "bytes"}, _named("zstd", level=1, checksum=False)]
        else:
            codecs = [_named("bytes", endian="little"), _named("blosc", **blosc, blocksize=0)]
        turn = [_named("transpose", order=self._shown(range(len(self.shape))))] * self.transposed
        described = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self._shown(self.shape),
            "data_type": self.dtype.name,
            "fill_value": self.dtype.type(0).item(),
            "chunk_grid": _named("regular", chunk_shape=self._shown(self.chunks)),
            "chunk_key_encoding": _named("default", separator="."),
            "codecs": [*turn, *codecs, {"name": "crc32c"}],
            "attributes": attributes,
        }
        return json.dumps(described).encode()

    @cached_property
    def _empty(self) -> bytes:
        return self._packed(np.zeros(self.chunks, self.dtype))

    def _packed(self, chunk: np.ndarray) -> bytes:
        codec = Zstd(level=1) if self.dtype.itemsize == 1 else Blosc("zstd", 1, Blosc.SHUFFLE)
        packed = bytes(codec.encode(chunk))
        return packed + google_crc32c.value(packed).to_bytes(4, "little")

    def _shown(self, by_axis: Sequence[int]) -> list[int]:
        return list(map(int, by_axis))[:: -1 if self.transposed else 1]


def _named(name: str, **configuration: Any) -> dict[str, Any]:
    return {"name": name, "configuration": configuration}

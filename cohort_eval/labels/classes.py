"""Label volumes read as class codes: 0 is background, then the labels, then what is ignored."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..kernels.boxes import Box
from ..volumes.align import View
from .naming import IGNORED, Names


@dataclass(frozen=True, eq=False)
class Classes:
    """A label volume read as class codes. Without a table, values are read as they are."""

    view: View
    values: np.ndarray | None = None  # ascending Python integers, 0 among them
    codes: np.ndarray | None = None

    @classmethod
    def of(cls, view: View, names: Names, labels: Sequence[str]) -> Self:
        code = {name: i + 1 for i, name in enumerate([*labels, IGNORED])}
        values = sorted({0, *view.volume.values})
        codes = [code[names[value]] if value in names else 0 for value in values]
        return cls(view, np.array(values, object), np.array(codes, code_type(labels)))

    def read(self, box: Box) -> np.ndarray:
        block = self.view.read(box)
        if self.values is None or self.codes is None:
            return block
        if np.array_equal(self.values, self.codes):
            return block.astype(self.codes.dtype, copy=False)
        bounds = np.iinfo(block.dtype)
        fits = (self.values >= bounds.min) & (self.values <= bounds.max)
        values, codes = self.values[fits].astype(block.dtype), self.codes[fits]
        if block.itemsize > 2:
            return codes[np.searchsorted(values, block)]
        table = np.zeros(256**block.itemsize, codes.dtype)
        table[values] = codes
        return looked_up(table, block)


def code_type(labels: Sequence[str]) -> type[np.unsignedinteger]:
    return np.uint8 if len(labels) < 254 else np.uint16


def looked_up(table: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """table[codes], in stretches, because numpy first widens the whole index to 64 bits."""
    flat, result = np.ravel(codes), np.empty(codes.size, table.dtype)
    for start in range(0, len(flat), 1 << 15):
        table.take(flat[start : start + (1 << 15)], out=result[start : start + (1 << 15)], mode="wrap")
    return result.reshape(codes.shape)

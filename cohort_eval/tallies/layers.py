"""A segmentation as label maps, and the layers in which its structures are scored.

Label i of a case has the code i + 1 in every label map of both sides. 0 is background, and the code after the
last label marks the reference's voxels that are not scored. A layer numbers its own structures likewise.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from ..kernels.boxes import Box
from ..volumes.align import View

T = TypeVar("T")
U = TypeVar("U")

IGNORED = ""  # in place of a label's name


class Sides(NamedTuple, Generic[T]):
    reference: T
    prediction: T

    def map(self, function: Callable[[T], U]) -> "Sides[U]":
        return Sides(function(self.reference), function(self.prediction))

    def swapped(self) -> "Sides[T]":
        return Sides(self.prediction, self.reference)


def by_side(function: Callable[..., T], *sides: Sides[Any]) -> Sides[T]:
    """`function` of all the references, and of all the predictions."""
    return Sides(*map(function, *sides))


@dataclass(frozen=True, eq=False)
class LabelMap:
    """A volume whose values are read as the codes of labels. Without a table they are instance ids."""

    view: View
    values: np.ndarray | None = None  # ascending Python integers, 0 among them
    codes: np.ndarray | None = None

    @classmethod
    def of(cls, view: View, names: Mapping[int, str], labels: Sequence[str]) -> Self:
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
        return _looked_up(table, block)


# One label map, or several where structures overlap.
Segmentation = tuple[LabelMap, ...]


@dataclass(frozen=True, eq=False)
class Layer:
    """Structures that overlap on neither side, so that one array of codes holds them all.

    In a partition they are all the labels, and compete for voxels. Elsewhere each is a mask of its own, whose
    numbers must not depend on which others share its layer.
    """

    structures: dict[str, tuple[int, ...]]  # the codes of each one's labels
    label_count: int
    is_partition: bool = False

    @property
    def ignored(self) -> int:
        return len(self.structures) + 1

    @property
    def class_count(self) -> int:
        """Background, the structures and what is ignored."""
        return len(self.structures) + 2

    @cached_property
    def table(self) -> np.ndarray:
        """The layer's code for each label's."""
        table = np.zeros(self.label_count + 2, code_type(self.structures))
        for code, labels in enumerate(self.structures.values(), 1):
            table[list(labels)] = code
        table[-1] = self.ignored
        return table

    def read(self, segmentation: Segmentation, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """The layer's codes, from what a side's label maps hold of one box."""
        holding = [
            array
            for label_map, array in zip(segmentation, arrays, strict=True)
            if label_map.codes is None or self.table[label_map.codes].any()
        ] or [arrays[0]]
        return reduce(
            np.maximum, holding if self.is_partition else [_looked_up(self.table, a) for a in holding]
        )


def code_type(labels: Iterable[str]) -> type[np.unsignedinteger]:
    return np.uint8 if len(list(labels)) < 254 else np.uint16


def _looked_up(table: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """table[codes], in stretches, because numpy first widens the whole index to 64 bits."""
    flat, result = np.ravel(codes), np.empty(codes.size, table.dtype)
    for start in range(0, len(flat), 1 << 15):
        table.take(flat[start : start + (1 << 15)], out=result[start : start + (1 << 15)], mode="wrap")
    return result.reshape(codes.shape)

"""The ways in which class codes are read: all labels at once, or one group as a binary mask."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..kernels.neighbours import pvee_reference
from .classes import looked_up

LABELS = ""  # the layer that holds all labels; each group is a layer of its own, as class 1


@dataclass(frozen=True, eq=False)
class Layers:
    labels: tuple[str, ...]  # label i has code i + 1
    groups: dict[str, list[str]]
    background_as: str | None

    def __iter__(self) -> Iterator[str]:
        return iter([LABELS, *self.groups])

    def targets(self) -> Iterator[tuple[str, str, int]]:
        """Each label and group, with its layer and its code there."""
        yield from ((name, LABELS, i + 1) for i, name in enumerate(self.labels))
        yield from ((name, name, 1) for name in self.groups)

    def code(self, label: str) -> int:
        return self.labels.index(label) + 1

    def members(self, name: str) -> list[str]:
        """The labels of a group, or a label itself."""
        return list(dict.fromkeys(self.groups.get(name, [name])))

    def class_count(self, layer: str) -> int:
        """Codes in a layer: background, the labels and what is ignored."""
        return len(self.labels) + 2 if layer == LABELS else 3

    def as_layer(self, classes: np.ndarray, layer: str) -> np.ndarray:
        if layer == LABELS:
            return classes
        table = np.zeros(len(self.labels) + 2, np.uint8)
        table[[self.code(label) for label in self.members(layer)]] = 1
        table[-1] = 2
        return looked_up(table, classes)

    def forgiving(self, reference: np.ndarray, prediction: np.ndarray, layer: str) -> np.ndarray:
        """The PVEE reference of a layer, from the two volumes' classes."""
        wild = self.background_as
        y, x = self.as_layer(reference, layer), self.as_layer(prediction, layer)
        if wild is None or wild not in (self.labels if layer == LABELS else self.members(layer)):
            return pvee_reference(y, x)
        return pvee_reference(y, x, reference == 0, self.code(wild) if layer == LABELS else 1)

"""Packing structures into as few layers as their overlaps allow, so that many cost one pass."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..tallies.layers import Layer, Segmentation, Sides


def pack(
    segmentations: Sides[Segmentation], labels: Sequence[str], groups: Mapping[str, Sequence[str]]
) -> tuple[Layer, ...]:
    """The labels' layers, then the groups'. Labels that all fit in one are a partition."""
    code = {label: i + 1 for i, label in enumerate(labels)}
    homes = segmentations.map(_homes)
    of_labels = _first_fit({label: (code[label],) for label in labels}, homes) or [{}]
    of_groups = _first_fit(
        {name: tuple(dict.fromkeys(map(code.__getitem__, g))) for name, g in groups.items()}, homes
    )
    return (
        *(Layer(structures, len(labels), is_partition=len(of_labels) == 1) for structures in of_labels),
        *(Layer(structures, len(labels)) for structures in of_groups),
    )


def _homes(segmentation: Segmentation) -> dict[int, set[int]]:
    """The label maps that hold each code."""
    homes: dict[int, set[int]] = {}
    for i, label_map in enumerate(segmentation):
        for code in () if label_map.codes is None else label_map.codes.tolist():
            homes.setdefault(code, set()).add(i)
    return homes


@dataclass
class _Filling:
    """A layer so far. Two labels are known not to overlap only if one label map holds both."""

    structures: dict[str, tuple[int, ...]] = field(default_factory=dict)
    codes: set[int] = field(default_factory=set)
    label_maps: Sides[set[int]] = field(default_factory=lambda: Sides[set[int]](set(), set()))

    def has_room(self, codes: tuple[int, ...], label_maps: Sides[set[int]]) -> bool:
        return self.codes.isdisjoint(codes) and all(
            not (ours and theirs) or len(ours | theirs) == 1
            for ours, theirs in zip(self.label_maps, label_maps, strict=True)
        )

    def add(self, name: str, codes: tuple[int, ...], label_maps: Sides[set[int]]) -> None:
        self.structures[name] = codes
        self.codes.update(codes)
        for ours, theirs in zip(self.label_maps, label_maps, strict=True):
            ours.update(theirs)


def _first_fit(
    structures: dict[str, tuple[int, ...]], homes: Sides[dict[int, set[int]]]
) -> list[dict[str, tuple[int, ...]]]:
    layers: list[_Filling] = []
    for name, codes in structures.items():
        label_maps = Sides(*({i for code in codes for i in side.get(code, ())} for side in homes))
        layer = next((layer for layer in layers if layer.has_room(codes, label_maps)), None)
        if layer is None:
            layers.append(layer := _Filling())
        layer.add(name, codes, label_maps)
    return [layer.structures for layer in layers]

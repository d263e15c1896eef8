"""A case made ready for block tasks: its volumes on one grid, its labels as codes, and what to compute."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from ..kernels import boxes
from ..kernels.boxes import Box
from ..kernels.neighbours import boundary
from ..labels.classes import Classes
from ..labels.layers import Layers
from ..metrics import catalogue
from ..study.settings.model import WHOLE, Region, Settings
from ..volumes.align import Space, View
from ..volumes.volume import ORDINARY


class Membership(Protocol):
    def read(self, box: Box) -> np.ndarray:
        """Values in [0, 1]."""


def blocks_of(shape: tuple[int, ...], chunk_size: int | None, halo: bool = True) -> list[Box]:
    """An ordinary volume is one block, since a halo costs more than it saves; or slabs, if none is needed."""
    if chunk_size:
        return boxes.blocks(shape, [chunk_size] * 3)
    if np.prod(shape, dtype=object) > ORDINARY:
        return boxes.blocks(shape, [4096 if 1 in shape else 256] * 3)
    return boxes.blocks(shape, shape if halo else (max(1, 2**21 // (shape[1] * shape[2])), *shape[1:]))


@dataclass(frozen=True, eq=False)
class Scene:
    settings: Settings
    metrics: list[str]
    space: Space
    labels: tuple[str, ...]  # label i has code i + 1
    reference: Classes
    prediction: Classes
    masks: dict[str, View] = field(default_factory=dict)
    image: View | None = None
    maps: dict[str, Membership] = field(default_factory=dict)
    reference_maps: dict[str, Membership] = field(default_factory=dict)
    section_axis: int | None = None

    @cached_property
    def families(self) -> set[str]:
        return {catalogue.METRICS[name].family for name in self.metrics}

    @cached_property
    def needs(self) -> frozenset[str]:
        needs = catalogue.needs(self.metrics)
        if (
            self.settings.pvee.enabled
            and not self.settings.instances
            and {"overlap", "partition"} & self.families
        ):
            needs |= {"pvee"}
        return needs if self.image else needs - {"intensity"}

    @cached_property
    def blocks(self) -> list[Box]:
        return blocks_of(self.space.shape, self.settings.chunk_size, halo=not self.settings.instances)

    @cached_property
    def voxel_volume(self) -> float:
        return self.space.grid.voxel_volume

    @property
    def regions(self) -> list[str]:
        return [WHOLE, *self.settings.regions]

    @property
    def ignored(self) -> int | None:
        """The code of reference voxels that are not scored."""
        if self.settings.ignore_label is None or self.settings.instances:
            return self.settings.ignore_label
        return len(self.labels) + 1

    @cached_property
    def layers(self) -> Layers:
        return Layers(self.labels, self.settings.groups, self.settings.pvee.background_as)


class Window:
    """A box of a scene, decoded once for all that a round needs of it.

    `reference` and `prediction` cover `crop`: the foreground of both, with a margin of one voxel.
    """

    def __init__(self, scene: Scene, box: Box) -> None:
        self.scene, self.box, self.crop = scene, box, box
        self.uncropped = scene.reference.read(box), scene.prediction.read(box)
        if not scene.settings.instances:
            found = boxes.foreground(*self.uncropped) or boxes.whole((1, 1, 1))
            self.crop = boxes.shifted(boxes.grown(found, 1, boxes.shape_of(box)), boxes.starts(box))
        self.reference, self.prediction = (np.ascontiguousarray(self.cropped(a)) for a in self.uncropped)

    def cropped(self, array: np.ndarray) -> np.ndarray:
        return array[boxes.within(self.crop, self.box)]

    @cached_property
    def regions(self) -> dict[str, np.ndarray | None]:
        """Each region's voxels in the whole box; None where that is all of them."""
        scene = self.scene
        scored = None if scene.ignored is None else self.uncropped[0] != scene.ignored
        masks = {name: view.read(self.box) for name, view in scene.masks.items()}
        regions: dict[str, np.ndarray | None] = {WHOLE: scored}
        for name, region in scene.settings.regions.items():
            inside = _inside(region, masks[region.mask])
            regions[name] = inside if scored is None else inside & scored
        return regions

    @cached_property
    def image(self) -> np.ndarray:
        assert self.scene.image
        return self.scene.image.read(self.crop)

    def masks(self, region: str, layer: str) -> tuple[np.ndarray, np.ndarray]:
        """Y and X of a layer, as codes, intersected with a region."""
        y, x = (
            self.scene.layers.as_layer(self.reference, layer),
            self.scene.layers.as_layer(self.prediction, layer),
        )
        inside = self.regions[region]
        return (y, x) if inside is None else (y * self.cropped(inside), x * self.cropped(inside))

    def boundary(self, classes: np.ndarray) -> np.ndarray:
        """Valid everywhere but in the outermost voxels of the box, where that is not the image edge."""
        return boundary(classes, self.scene.space.axes)

    def part(self, array: np.ndarray, box: Box) -> np.ndarray:
        """What an array that covers the crop holds of a box."""
        return array[boxes.within(box, self.crop)]


def _inside(region: Region, mask: np.ndarray) -> np.ndarray:
    if region.values is None:
        marked = mask != 0
    else:
        marked = np.zeros(mask.shape, bool)
        for value in region.values:
            marked |= mask == value
    return marked if region.include else ~marked

"""Probability maps in block tasks: reading them, the hard labels that they imply, and their tallies."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..kernels import boxes
from ..kernels.boxes import Box
from ..kernels.moments import Moments
from ..kernels.probabilities import Histogram, exact_values, fuzzy_sums
from ..labels.classes import code_type
from ..metrics.probabilistic import unsettled_bins
from ..tallies.merge import Tally
from ..volumes.align import View
from .scene import Membership, Scene, Window

Unsettled = dict[tuple[str, str], np.ndarray]  # bins, by region and label


@dataclass(frozen=True)
class Map:
    view: View
    frame: int
    scale: float

    def read(self, box: Box) -> np.ndarray:
        values, survey = self.view.read(box, self.frame), self.view.volume.survey
        if self.scale != 1 or values.dtype.kind != "f":
            values = values / np.float64(self.scale)
        assert survey is not None
        return np.clip(values, 0, 1) if survey.low < 0 or survey.high > self.scale else values


def most_probable(maps: dict[str, Membership], box: Box) -> np.ndarray:
    """Codes in the order of `maps`. Background has what the maps leave over, and ties go to the first."""
    winner = np.zeros(boxes.shape_of(box), code_type(list(maps)))
    best, left_over = np.zeros(winner.shape), np.ones(winner.shape)
    for code, membership in enumerate(maps.values(), 1):
        probability = membership.read(box)
        np.putmask(winner, probability > best, code)
        np.maximum(best, probability, out=best)
        left_over -= probability
    return winner * (best > left_over)


def soft_targets(scene: Scene) -> Iterator[tuple[str, bool]]:
    """Each label and group with a map on either side, and whether the prediction has maps for all of it."""
    for name, _, _ in scene.layers.targets():
        members = scene.layers.members(name)
        if any(label in scene.maps or label in scene.reference_maps for label in members):
            yield name, all(label in scene.maps for label in members)


def tally_maps(window: Window, core: Box) -> Tally:
    scene, block = window.scene, _Block(window, core)
    tallies: Tally = {}
    for name, has_map in soft_targets(scene):
        fuzzy, ranked = "overlap" in scene.families, has_map and "probabilistic" in scene.families
        if not (fuzzy or ranked):
            continue
        r, p = block.membership(name, 0) if fuzzy else None, block.membership(name, 1)
        truth = block.mask(name, 0)
        for region in scene.regions:
            probability, foreground = block.inside(region, p), block.inside(region, truth)
            if r is not None:
                floor = scene.settings.fuzzy.floor
                tallies["fuzzy", region, name] = fuzzy_sums(block.inside(region, r), probability, floor)
            if ranked:
                tallies["histogram", region, name] = Histogram.of(foreground, probability)
            if ranked and "moments" in scene.needs:
                tallies["moments", region, name] = Moments.of(foreground, probability, 2)
    return tallies


def unsettled(scene: Scene, tallies: Tally) -> Unsettled:
    wanted = {"ranks": "ranks" in scene.needs, "threshold": "threshold" in scene.needs}
    bins = {key[1:]: unsettled_bins(h, **wanted) for key, h in tallies.items() if key[0] == "histogram"}
    return {key: found for key, found in bins.items() if len(found)}


def tally_exact(window: Window, core: Box, wanted: Unsettled) -> Tally:
    block, tallies = _Block(window, core), {}
    for name in dict.fromkeys(name for _, name in wanted):
        truth, p = block.mask(name, 0), block.membership(name, 1)
        for region in (region for region, label in wanted if label == name):
            parts = block.inside(region, truth), block.inside(region, p)
            tallies["exact", region, name] = exact_values(*parts, wanted[region, name])
    return tallies


def refined(tallies: Tally, wanted: Unsettled) -> Tally:
    for key, bins in wanted.items():
        tallies["histogram", *key] = tallies["histogram", *key].refined(bins, tallies.pop(("exact", *key)))
    return tallies


class _Block:
    """A block's memberships. Side 0 is the reference and side 1 the prediction."""

    def __init__(self, window: Window, core: Box) -> None:
        self._window, self._scene, self._core = window, window.scene, core
        self._own = boxes.within(core, window.box)
        self._grouped = {label for members in self._scene.settings.groups.values() for label in members}
        self._kept: dict[tuple[str, int], np.ndarray] = {}

    def mask(self, name: str, side: int) -> np.ndarray:
        classes = self._window.uncropped[side][self._own]
        if name in self._scene.settings.groups:
            return (self._scene.layers.as_layer(classes, name) == 1).view(np.uint8)
        return (classes == self._scene.layers.code(name)).view(np.uint8)

    def membership(self, name: str, side: int) -> np.ndarray:
        """The map, or the mask where there is none. A group has the sum of its labels'."""
        maps = (self._scene.reference_maps, self._scene.maps)[side]
        if name in self._scene.settings.groups:
            parts = (self.membership(label, side) for label in self._scene.layers.members(name))
            return np.minimum(sum(parts, np.zeros(boxes.shape_of(self._core))), 1)
        if name not in maps:
            return self.mask(name, side)
        if name in self._grouped:  # needed again; keeping every label's map could fill the memory
            if (name, side) not in self._kept:
                self._kept[name, side] = maps[name].read(self._core)
            return self._kept[name, side]
        return maps[name].read(self._core)

    def inside(self, region: str, values: np.ndarray) -> np.ndarray:
        inside = self._window.regions[region]
        return values if inside is None else values[inside[self._own]]

"""The two rounds over a scene's blocks, and the keys of the tallies that they give.

The first round tallies all that a block and its halo can settle. The second visits only blocks with work
left: distances that reach past the halo, weights that need the first round's moments, and histogram bins
that need their exact values.
"""

from typing import NamedTuple

import numpy as np

from ..kernels import boxes
from ..kernels.boxes import Box
from ..kernels.components import Components, overlapping
from ..kernels.counts import Counts
from ..kernels.moments import Moments
from ..labels.layers import LABELS
from ..metrics.spatial import intensity_penalties
from ..tallies.merge import Tally, merge
from . import distances, soft
from .pool import Pool
from .scene import Scene, Window

_SHAPE_NEEDS = {"surface", "errors", "outline", "components", "pieces", "intensity"}


class Leftovers(NamedTuple):
    """What the first round hands to every task of the second."""

    scene: Scene
    extents: Tally
    intensities: Tally
    unsettled: soft.Unsettled


def tally(scene: Scene, pool: Pool) -> Tally:
    first = pool.reduce(_tally_block, scene, range(len(scene.blocks)))
    unsettled = soft.unsettled(scene, first)
    far = dict(first.pop("far", []))
    visits = range(len(scene.blocks)) if unsettled else sorted({*far, *first.pop("has errors", [])})
    leftovers = Leftovers(scene, _select(first, "extents"), _select(first, "intensity"), unsettled)
    second = pool.reduce(_finish_block, leftovers, [(index, far.get(index)) for index in visits])
    return soft.refined(merge([first, second]), unsettled)


def _select(tallies: Tally, kind: str) -> Tally:
    return {key: value for key, value in tallies.items() if key[0] == kind}


def _halo(scene: Scene) -> int:
    if scene.needs & {"surface", "errors"}:
        return distances.HALO
    return 2 if "pieces" in scene.needs else 1 if scene.needs & {"pvee", "outline", "components"} else 0


def _tally_block(scene: Scene, index: int) -> Tally:
    core = scene.blocks[index]
    window = Window(scene, boxes.grown(core, _halo(scene), scene.space.shape))
    tallies = _tables(window, core) | soft.tally_maps(window, core)
    if scene.needs & _SHAPE_NEEDS:
        far: list[distances.Far] = []
        for region in scene.regions:
            for layer in scene.layers:
                tallies |= _shapes(window, index, region, layer, far)
        if far:
            tallies["far"] = [(index, distances.handed_on(far))]
    if "intensity" in scene.needs:
        y, x, image = (
            window.part(array, core) for array in (window.reference, window.prediction, window.image)
        )
        tallies["has errors"] = [index] if np.any(y != x) else []
        tallies["not finite"] = np.count_nonzero(~np.isfinite(image) & ((y | x) != 0))
    return tallies


def _tables(window: Window, core: Box) -> Tally:
    """Contingency tables by scoring, region and layer. A group's strict counts follow from the labels'."""
    scene, reference, prediction = window.scene, window.reference, window.prediction
    pairs = {("strict", LABELS): [reference, prediction]}
    if "pvee" in scene.needs:
        for layer in scene.layers if "overlap" in scene.families else [LABELS]:
            pairs["pvee", layer] = [
                scene.layers.forgiving(reference, prediction, layer),
                scene.layers.as_layer(prediction, layer),
            ]
    tables = {}
    for (scoring, layer), columns in pairs.items():
        if scene.section_axis is not None and layer == LABELS:
            columns.append(np.broadcast_to(np.ogrid[window.crop][scene.section_axis], reference.shape))
        own = [window.part(column, core) for column in columns]
        for region, inside in window.regions.items():
            if inside is None:
                table, voxels = Counts.of(*own), boxes.size_of(core)
            else:
                counted = window.part(window.cropped(inside), core)
                table = Counts.of(*(column[counted] for column in own))
                voxels = int(np.count_nonzero(inside[boxes.within(core, window.box)]))
            tables["table", scoring, region, layer] = table.with_zeros(voxels - table.total)
    return tables


def _shapes(window: Window, index: int, region: str, layer: str, far: list[distances.Far]) -> Tally:
    """The tallies that look at the masks' shapes. Distances left open are added to `far`."""
    scene, core, count = window.scene, window.scene.blocks[index], window.scene.layers.class_count(layer)
    y, x = masks = window.masks(region, layer)
    tallies: Tally = {}

    def components(classes: np.ndarray, marked: np.ndarray | None = None) -> Components:
        covers = boxes.intersection(overlapping(core, scene.space.shape), window.crop)
        marked = None if marked is None else window.part(marked, covers)
        return Components.of(window.part(classes, covers), covers, core, scene.space.shape, count, marked)

    if scene.needs & {"surface", "errors", "outline"}:
        edge_y, edge_x = edges = window.boundary(y), window.boundary(x)
        tallies["outline", region, layer] = Counts.of(window.part(edge_y, core), window.part(edge_x, core))
        if scene.needs & {"surface", "errors"}:
            tallies |= distances.tally_near(window, index, region, layer, masks, edges, far)
        if "pieces" in scene.needs:
            tallies["pieces", region, layer] = components(edge_x, (edge_x == edge_y) & (edge_x != 0))
    if "components" in scene.needs:
        tallies |= {("components", region, layer, side): components(masks[side]) for side in (0, 1)}
    if "intensity" in scene.needs:
        tallies["intensity", region, layer] = Moments.of(
            window.part(y, core), window.part(window.image, core), count
        )
    return tallies


def _finish_block(leftovers: Leftovers, visit: tuple[int, list[distances.Far] | None]) -> Tally:
    scene, (index, far) = leftovers.scene, visit
    core, parts = scene.blocks[index], []
    if far is not None and not far:  # too many to hand on, so they are found again
        window = Window(scene, boxes.grown(core, distances.HALO, scene.space.shape))
        far = distances.found_again(window, index)
    elif leftovers.intensities or leftovers.unsettled:
        window = Window(scene, core)
    if leftovers.intensities:
        parts.append(_penalties(window, core, leftovers.intensities))
    if leftovers.unsettled:
        parts.append(soft.tally_exact(window, core, leftovers.unsettled))
    if far:
        parts.append(distances.tally_far(scene, index, far, leftovers.extents))
    return merge(parts)


def _penalties(window: Window, core: Box, intensities: Tally) -> Tally:
    """ΣF by class. A wrong voxel counts against its reference class and its predicted one."""
    spatial, tallies = window.scene.settings.spatial, {}
    for (_, region, layer), moments in intensities.items():
        y, x = (window.part(mask, core) for mask in window.masks(region, layer))
        wrong = y != x
        intensity = window.part(window.image, core)[wrong]
        f = intensity_penalties(intensity, moments, spatial.intensity_penalty, spatial.intensity_curve)
        tallies["penalty", region, layer] = sum(np.bincount(m[wrong], f, len(moments.n)) for m in (y, x))
    return tallies

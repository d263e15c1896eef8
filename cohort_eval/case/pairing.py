"""The one step that pairs two segmentations, for scoring and for viewing alike."""

from collections.abc import Mapping

from ..tallies.aligned import AlignedCase, Membership, RegionMask
from ..tallies.layers import LabelMap, Segmentation, Sides
from ..volumes.align import Space, View
from ..volumes.volume import Volume
from . import naming
from .packing import pack
from .settings import CaseSettings


def pair(
    volumes: Mapping[str, Volume],
    space: Space,
    settings: CaseSettings,
    maps: Sides[dict[str, Membership]] | None = None,
) -> tuple[AlignedCase, list[str]]:
    """The case, and notes for the user. Volumes go by manifest column; a region needs its mask among them."""

    def view(role: str) -> View:
        return View.of(volumes[role], space)

    maps, views = maps or Sides({}, {}), Sides(view("reference"), view("prediction"))
    labels, notes, ignored = tuple[str, ...](), list[str](), settings.ignore_label
    segmentations: Sides[Segmentation]
    if settings.instances:
        segmentations = views.map(lambda side: (LabelMap(side),))
    else:
        rater = next((volume for role, volume in volumes.items() if role.startswith("rater_")), None)
        names, notes = naming.name_pair(volumes["reference"], volumes["prediction"], settings, rater)
        found = [*names.reference.values(), *names.prediction.values(), *maps.prediction, *maps.reference]
        labels = naming.labels_of(settings, found)
        segmentations = Sides(*((LabelMap.of(v, n, labels),) for v, n in zip(views, names, strict=True)))
        ignored = None if ignored is None else len(labels) + 1
    regions = {name: region for name, region in settings.regions.items() if f"mask_{region.mask}" in volumes}
    case = AlignedCase(
        space,
        segmentations,
        labels,
        tuple(settings.groups),
        pack(segmentations, labels, settings.groups),
        instances=settings.instances,
        ignored=ignored,
        masks={region.mask: view(f"mask_{region.mask}") for region in regions.values()},
        region_masks={name: RegionMask(r.mask, r.values, bool(r.include)) for name, r in regions.items()},
        image=view("image") if "image" in volumes else None,
        maps=maps,
        section_axis=_section_axis(volumes["reference"], space),
        chunk_size=settings.chunk_size,
    )
    return case, notes


def _section_axis(reference: Volume, space: Space) -> int:
    if 1 in space.shape:
        return space.shape.index(1)
    # How a bare array happens to lie in memory must not matter.
    return space.axis_shown_as(2 if reference.grid.transposed and reference.grid.known != "nothing" else 0)

"""Distances between two surfaces, weighted by area, as in DeepMind's surface-distance."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..kernels.surfaces.distance_histogram import HEADER_ROUNDING, AreaDistances
from ..tallies.surfels import SurfelDistances, surfel_areas
from .contract.family import Family, Request
from .contract.metric import DISTANCE, LARGEST_DISTANCE, MEAN_DISTANCE, SCORE, Metrics, Scale
from .contract.tallied import Row, Tallied
from .surface import SurfaceOptions

metric = Metrics("area", "as in surface-distance (Nikolov et al. 2018)")

_AREA = Scale("mm²", 0, math.inf, "neither", when_absent=0, margin=None)


class Surfaces(NamedTuple):
    """The distances from each side's surfels to the other's."""

    reference: AreaDistances
    prediction: AreaDistances
    label: str
    options: SurfaceOptions

    @property
    def one_sided(self) -> bool:
        return not (self.reference.area and self.prediction.area)

    @property
    def area(self) -> float:
        return self.reference.area + self.prediction.area


@metric(_AREA, "Size of the structure's surface in the reference.")
def reference_area(s: Surfaces) -> float:
    return s.reference.area


@metric(_AREA, "Size of the structure's surface in the prediction.")
def prediction_area(s: Surfaces) -> float:
    return s.prediction.area


@metric(DISTANCE, "Large surface errors, ignoring the worst 5% of the area in each direction.")
def area_hd95(s: Surfaces) -> float:
    return math.inf if s.one_sided else max(s.reference.percentile(0.95), s.prediction.percentile(0.95))


@metric(LARGEST_DISTANCE, "The worst surface error. One stray voxel decides it.")
def area_hausdorff(s: Surfaces) -> float:
    return math.inf if s.one_sided else math.sqrt(max(s.reference.squared[-1], s.prediction.squared[-1]))


@metric(MEAN_DISTANCE, "The typical surface error; the larger surface weighs more.")
def area_assd(s: Surfaces) -> float:
    return math.inf if s.one_sided else (s.reference.integral + s.prediction.integral) / s.area


@metric(SCORE, "The share of both surfaces' area within the tolerance of the other.", uses_spacing=True)
def area_surface_dice(s: Surfaces) -> float:
    if s.one_sided:
        return 0.0 if s.area else math.nan
    limit = s.options.tolerance(s.label) * (1 + HEADER_ROUNDING)
    return (s.reference.area_within(limit) + s.prediction.area_within(limit)) / s.area


def _finalize(tallied: Tallied, request: Request) -> Iterator[Row]:
    areas, options = surfel_areas(tallied.case.space), request.options(SurfaceOptions)
    for target in tallied.structures():
        y, x = (AreaDistances.of(side, target.code, areas) for side in target[SurfelDistances()].settled)
        yield target.row(Surfaces(y, x, target.name, options))


def _conventions(request: Request, distances: str) -> Iterator[str]:
    within = request.options(SurfaceOptions).tolerance_in_words(distances)
    terms = {
        "area_hd95": "is the larger of the two directed 95th percentiles of area",
        "area_assd": "is the mean of both directions joined",
        "area_surface_dice": f"has a tolerance of {within}",
    }
    defined = "".join(f"; {name} {text}" for name, text in terms.items() if name in request.metrics)
    yield (
        "The area metrics follow DeepMind's surface-distance: surface elements lie on voxel corners and are "
        f"weighted by their marching-cubes area, with distances in {distances}{defined}."
    )


FAMILY = Family(
    metric,
    version=1,
    tallies=lambda request: [SurfelDistances()],
    finalize=_finalize,
    options=(SurfaceOptions,),
    conventions=_conventions,
)

"""From a scene's merged tallies to its rows of metrics, its details and its notes."""

import math
from collections.abc import Iterator
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from ..kernels import curves
from ..kernels.counts import Counts
from ..kernels.moments import Moments
from ..labels.layers import LABELS
from ..metrics import overlap, partition, probabilistic, spatial, surface
from ..metrics.catalogue import METRICS
from ..metrics.overlap import Confusion
from ..metrics.surface import Distances, Surfaces
from ..study.settings.model import ALL, BACKGROUND
from ..tallies.merge import Tally
from .scene import Scene
from .soft import soft_targets

Row = dict[str, float]

_WORST_SEGMENTS = 20
_NO_MOMENTS = Moments(*np.zeros((4, 2)))  # when no selected metric reads them


class Scorer:
    def __init__(self, scene: Scene, tallies: Tally) -> None:
        self._scene, self._tallies = scene, tallies
        self._scorings = ["strict", "pvee"] if "pvee" in scene.needs else ["strict"]
        self._soft = dict(soft_targets(scene))
        self._margins = cache(self._find_margins)
        self._partitions = cache(self._find_partitions)
        self._names = {f: [n for n in scene.metrics if METRICS[n].family == f] for f in scene.families}

    def rows(self) -> dict[tuple[str, str, str], Row]:
        """Metrics by region, scoring and label. A row that no selected metric applies to is left out."""
        rows = {}
        for region in self._scene.regions:
            for name, layer, code in self._scene.layers.targets():
                rows[region, "strict", name] = self._strict(region, name, layer, code)
                if "pvee" in self._scorings and "overlap" in self._names:
                    row = self._overlap(self._counts(("table", "pvee", region, layer), code))
                    rows[region, "pvee", name] = {k: v for k, v in row.items() if k not in overlap.VOLUMES}
                if name in self._soft:
                    rows[region, "fuzzy", name] = self._fuzzy(region, name)
            for scoring in self._scorings:
                wanted = "partition" in self._names
                rows[region, scoring, ALL] = (
                    self._apply(partition, self._partitions(scoring, region)) if wanted else {}
                )
            if "global_similarity" in self._scene.metrics:
                rows[region, "strict", ALL]["global_similarity"] = self._overall_similarity(region, rows)
        return {key: row for key, row in rows.items() if row}

    def _apply(self, family: ModuleType, record: Any, present: bool = True) -> Row:
        """A label in neither volume keeps its counts and volumes, and has no other value."""
        names = self._names.get(family.__name__.rpartition(".")[2], [])
        return {n: getattr(family, n)(record) if present or METRICS[n].is_amount else math.nan for n in names}

    def _overlap(self, c: Confusion) -> Row:
        return self._apply(overlap, c, any(c[:3]))

    def _find_margins(self, key: tuple[str, ...]) -> tuple[list[int], list[int], list[int], int]:
        """The voxels of each class in both sides of a table, in the first and in the second; and N."""
        table, count = self._tallies[key], self._scene.layers.class_count(key[-1])
        both = table.sums(0, count, table.keys[:, 0] == table.keys[:, 1])
        return both.tolist(), table.sums(0, count).tolist(), table.sums(1, count).tolist(), table.total

    def _counts(self, key: tuple[str, ...], code: int) -> Confusion:
        both, reference, prediction, n = self._margins(key)
        tp, y, x, voxel = both[code], reference[code], prediction[code], self._scene.voxel_volume
        return Confusion(tp, x - tp, y - tp, n - x - y + tp, y * voxel, x * voxel)

    def _strict_counts(self, region: str, layer: str, code: int) -> Confusion:
        key = ("table", "strict", region, layer)
        if key not in self._tallies:
            table = self._tallies["table", "strict", region, LABELS]
            keys = self._scene.layers.as_layer(table.keys[:, :2].astype(np.intp), layer)
            self._tallies[key] = Counts.from_rows(keys, table.counts)
        return self._counts(key, code)

    def _strict(self, region: str, name: str, layer: str, code: int) -> Row:
        c = self._strict_counts(region, layer, code)
        row = self._overlap(c)
        if self._names.keys() & {"surface", "spatial"}:
            surfaces = self._surfaces(region, name, layer, code)
            row |= self._apply(surface, surfaces, any(c[:3]))
            if "spatial" in self._names:
                row |= self._apply(spatial, self._errors(c, surfaces, region, layer, code), any(c[:3]))
        return row

    def _distances(
        self, kind: str, region: str, layer: str, side: int, code: int, zeros: int = 0
    ) -> Distances:
        histogram = self._tallies.get((kind, region, layer, side))
        squared, counts = histogram.floats_under(code) if histogram else (np.empty(0), np.empty(0, np.int64))
        return (
            Distances(np.append(0, squared), np.append(zeros, counts))
            if zeros
            else Distances(squared, counts)
        )

    def _surfaces(self, region: str, name: str, layer: str, code: int) -> Surfaces:
        key = ("outline", region, layer)
        shared, y, x = (
            (sizes[code] for sizes in self._margins(key)[:3]) if key in self._tallies else (0, 0, 0)
        )
        a, b = (self._distances("surface", region, layer, side, code, shared) for side in (0, 1))
        return Surfaces(y, x, shared, a, b, self._scene.settings.surface.tolerance(name))

    def _errors(self, c: Confusion, surfaces: Surfaces, region: str, layer: str, code: int) -> spatial.Errors:
        tallies, needs = self._tallies, self._scene.needs
        missed, added = (self._distances("errors", region, layer, side, code) for side in (0, 1))
        penalties = tallies.get(("penalty", region, layer))
        penalty = (
            math.nan if "intensity" not in needs else 0.0 if penalties is None else float(penalties[code])
        )
        y, x = (
            tallies["components", region, layer, s].count[code] if "components" in needs else 0
            for s in (0, 1)
        )
        connected = tallies["pieces", region, layer].marked_size[code] if "pieces" in needs else 0
        weights = self._scene.settings.spatial.weights
        return spatial.Errors(c, surfaces, missed + added, penalty, int(y), int(x), int(connected), weights)

    def _overall_similarity(self, region: str, rows: dict[tuple[str, str, str], Row]) -> float:
        sizes = self._margins(("table", "strict", region, LABELS))[1][1:]
        pairs = [
            (rows[region, "strict", label]["global_similarity"], size)
            for label, size in zip(self._scene.labels, sizes, strict=False)
            if size
        ]
        return sum(g * size for g, size in pairs) / sum(size for _, size in pairs) if pairs else math.nan

    def _find_partitions(self, scoring: str, region: str) -> partition.Partitions:
        settings = self._scene.settings.partition
        return partition.Partitions(
            self._tallies["table", scoring, region, LABELS],
            alpha=settings.alpha,
            log_base=2 if settings.log_base == "2" else math.e,
            ignore_reference_background=settings.ignore_reference_background,
            split_background=settings.split_background,
        )

    def _scores(self, region: str, name: str) -> probabilistic.Scores:
        return probabilistic.Scores(
            self._tallies["histogram", region, name],
            self._tallies.get(("moments", region, name), _NO_MOMENTS),
        )

    def _fuzzy(self, region: str, name: str) -> Row:
        row = {}
        if ("fuzzy", region, name) in self._tallies:
            tp, fp, fn, tn, y, x, _ = self._tallies["fuzzy", region, name].tolist()
            row = self._overlap(
                Confusion(tp, fp, fn, tn, *(size * self._scene.voxel_volume for size in (y, x)))
            )
        if ("histogram", region, name) in self._tallies:
            scores = self._scores(region, name)
            row |= self._apply(probabilistic, scores, scores.has_foreground)
        return row

    def details(self) -> dict[str, list[tuple[Any, ...]]]:
        if self._scene.settings.instances:
            return {"segments": list(self._segments())}
        return {
            "sizes": [
                (region, name, *self._strict_counts(region, layer, code)[4:])
                for region in self._scene.regions
                for name, layer, code in self._scene.layers.targets()
            ],
            "confusion": list(self._confusion()),
            "histograms": list(self._histograms()),
        }

    def _confusion(self) -> Iterator[tuple[Any, ...]]:
        names = [BACKGROUND, *self._scene.labels]
        for region in self._scene.regions:
            table = self._tallies["table", "strict", region, LABELS]
            cells = Counts.from_rows(table.keys[:, :2], table.counts)
            for (y, x), voxels in zip(cells.keys.tolist(), cells.counts.tolist(), strict=True):
                yield region, names[y], names[x], voxels

    def _histograms(self) -> Iterator[tuple[Any, ...]]:
        for key, histogram in self._tallies.items():
            if key[0] == "histogram":
                counts = curves.binned(histogram.high, *histogram.counts.T)
                for i in np.flatnonzero(counts.any(axis=1)):
                    yield *key[1:], float(curves.THRESHOLDS[i]), *counts[i].tolist()

    def _segments(self) -> Iterator[tuple[Any, ...]]:
        sides = {"split": self._scene.reference, "merge": self._scene.prediction}
        unsigned = {kind: side.view.volume.dtype == np.uint64 for kind, side in sides.items()}
        for region in self._scene.regions:
            for kind, key, *figures in self._partitions("strict", region).worst_segments(_WORST_SEGMENTS):
                yield region, kind, str(key - 2**64 if key >= 2**63 and not unsigned[kind] else key), *figures

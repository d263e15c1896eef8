"""Where a case goes wrong, and pictures of its slices."""

import base64
import io
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from PIL import Image, ImageColor

from .charts import PALETTE

if TYPE_CHECKING:
    from ..results.viewer import CaseView

Box = tuple[slice, slice, slice]
Extent = tuple[tuple[int, int], ...]
Point = tuple[float, ...]  # in a view's indices

AGREED, EXTRA, LOST, CONFUSED, FORGIVEN = 1, 2, 3, 4, 5
_COLOURS = ["#000000", "#009e73", "#e66100", "#2b5cff", "#d35fb7", "#f0e442"]
_OPACITY = np.array([0, 0.4, 1, 1, 1, 0.75])
_WHOLE_VOXELS = 2**25  # a larger volume is sampled
_BLOCK, _SAMPLED_BLOCKS, _WINDOW = 128, 12, 512
_OPPOSITE = dict(zip("RLAPSI", "LRPAIS", strict=True))
_PLANES = {"S": "axial", "I": "axial", "A": "coronal", "P": "coronal", "R": "sagittal", "L": "sagittal"}
LAYERS = ["errors", "reference", "prediction", "image"]


class Spot(NamedTuple):
    cursor: tuple[int, ...]  # the slice with most error along each axis
    extent: Extent | None  # of both volumes' labels; unknown if the volume was only sampled
    axis: int  # the axis whose slice shows most error


class Picture(NamedTuple):
    source: str  # a data URI
    aspect: float  # true width over height
    letters: str  # where top, right, bottom and left point; empty if unknown
    caption: str
    mark: tuple[float, float] | None = None  # from the left and from the top, as shares of the picture


@dataclass(frozen=True, eq=False)
class Overlay:
    """A case's errors in one label, one group or `all` of them."""

    view: "CaseView"
    label: str
    study: dict[str, Any]

    @property
    def axes(self) -> list[int]:
        """The axes that can be sliced across: axial, coronal, sagittal. A flat image has one."""
        flat = [axis for axis, size in enumerate(self.view.shape) if size == 1]
        return flat[:1] or sorted(range(3), key=self.plane_name)

    def plane_name(self, axis: int) -> str:
        return _PLANES[self.view.axis_codes[axis]] if self.view.axis_codes else f"axis {axis}"

    def legend(self) -> list[tuple[str, str]]:
        if not self.view.labels:
            names = {AGREED: "agreement", EXTRA: "merged in this slice", LOST: "split off in this slice"}
        else:
            names = {AGREED: "agreement", EXTRA: "false positive", LOST: "false negative"}
            names |= {CONFUSED: "wrong label"} if self.label == "all" else {}
            names |= {FORGIVEN: "forgiven by PVEE"} if self._forgives else {}
        return [(name, _COLOURS[kind]) for kind, name in names.items()]

    def locate(self) -> Spot:
        shape = self.view.shape
        whole = math.prod(shape) <= _WHOLE_VOXELS
        best: tuple[int, Spot] | None = None
        for box in [_box(*((0, size) for size in shape))] if whole else _sample(shape):
            reference, prediction = self.view.reference(box), self.view.prediction(box)
            counts = self._wrong_by_slice(reference, prediction)
            held = _by_slice(np.logical_or(reference, prediction))
            peaks = [
                (wrong if wrong.any() else other).argmax() for wrong, other in zip(counts, held, strict=True)
            ]
            cursor = tuple(int(side.start + peak) for side, peak in zip(box, peaks, strict=True))
            axis = max(self.axes, key=lambda axis: counts[axis].max())
            spot = Spot(cursor, tuple(map(_span, held)) if whole else None, axis)
            if best is None or counts[0].sum() > best[0]:
                best = counts[0].sum(), spot
        assert best is not None
        return best[1]

    def picture(
        self,
        axis: int,
        cursor: tuple[int, ...],
        extent: Extent | None,
        layer: str = "errors",
        mark: Point | None = None,
    ) -> Picture:
        """`mark` shows only in the slice that holds it."""
        sides = list(extent) if extent else _window(cursor, self.view.shape)
        sides[axis] = cursor[axis], cursor[axis] + 1
        pixels = self._paint(_box(*sides), layer).squeeze(axis)
        down, across = (other for other in range(3) if other != axis)
        shares = [
            (i + 0.5 - low) / (high - low) for i, (low, high) in zip(mark or cursor, sides, strict=True)
        ]
        is_marked = mark and self.voxel_at(mark)[axis] == cursor[axis]
        letters = ""
        if codes := self.view.axis_codes:
            # Superior or else anterior is up; the subject's right or else anterior is on the right.
            if "SIAPRL".index(codes[across]) < "SIAPRL".index(codes[down]):
                pixels, down, across = pixels.swapaxes(0, 1), across, down
            top, right = "S" if codes[down] in "SI" else "A", "R" if codes[across] in "RL" else "A"
            if codes[down] == top:
                pixels, shares[down] = pixels[::-1], 1 - shares[down]
            if codes[across] != right:
                pixels, shares[across] = pixels[:, ::-1], 1 - shares[across]
            letters = top + right + _OPPOSITE[top] + _OPPOSITE[right]
        aspect = pixels.shape[1] * self.view.spacing[across] / (pixels.shape[0] * self.view.spacing[down])
        file = io.BytesIO()
        Image.fromarray(pixels).save(file, "PNG", compress_level=1)
        source = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
        place = (shares[across], shares[down]) if is_marked else None
        return Picture(source, aspect, letters, f"{self.plane_name(axis)}, slice {cursor[axis]}", place)

    def point_at(self, position: Sequence[float]) -> Point:
        """The way back from a centroid in the table of objects."""
        from ..tallies.objects import index_to_position

        affine = index_to_position(self.view.space)
        return tuple(np.linalg.solve(affine[:3, :3], np.subtract(position, affine[:3, 3])).tolist())

    def voxel_at(self, point: Point) -> tuple[int, ...]:
        return tuple(min(max(round(i), 0), size - 1) for i, size in zip(point, self.view.shape, strict=True))

    def classify(self, reference: np.ndarray, prediction: np.ndarray) -> np.ndarray:
        """The kind of each voxel under strict scoring."""
        if not self.view.labels:
            return _instance_kinds(reference, prediction, self.study)
        ignored = len(self.view.labels) + 1
        truth, guess = self._holds(reference), self._holds(prediction)
        kinds = np.select([truth & guess, guess, truth], [AGREED, EXTRA, LOST])
        if self.label == "all":
            kinds[truth & guess & (reference != prediction)] = CONFUSED
        return np.where(reference == ignored, 0, kinds)

    @property
    def _forgives(self) -> bool:
        return bool(self.view.labels) and self.study.get("pvee", {}).get("enabled", True)

    def _holds(self, classes: np.ndarray) -> np.ndarray:
        if self.label == "all":
            return (classes > 0) & (classes <= len(self.view.labels))
        members = (
            [self.label]
            if self.label in self.view.labels
            else (self.study.get("groups") or {}).get(self.label, [])
        )
        codes = [code for code, name in enumerate(self.view.labels, 1) if name in members]
        return classes == codes[0] if len(codes) == 1 else np.isin(classes, codes)

    def _wrong_by_slice(self, reference: np.ndarray, prediction: np.ndarray) -> list[np.ndarray]:
        if self.view.labels:
            wrong = (
                reference != prediction
                if self.label == "all"
                else self._holds(reference) ^ self._holds(prediction)
            )
            return _by_slice(wrong & (reference <= len(self.view.labels)))
        # Matching instances needs sorting, so it looks at a lattice of about a million voxels.
        lattice = (slice(None, None, math.ceil((reference.size / 1e6) ** (1 / 3))),) * 3
        wrong = np.zeros(reference.shape, bool)
        wrong[lattice] = self.classify(reference[lattice], prediction[lattice]) > AGREED
        return _by_slice(wrong)

    def _paint(self, box: Box, layer: str) -> np.ndarray:
        reference = self.view.reference(box)
        grey = _windowed(self.view.image(box)) if self.view.has_image else np.where(reference != 0, 45, 0)
        if layer == "errors":
            kinds = self.classify(reference, self.view.prediction(box))
            if self._forgives:
                forgiven = self.view.forgiven(box, None if self.label == "all" else self.label)
                kinds[forgiven & (kinds > AGREED)] = FORGIVEN
            colour, opacity = _rgb(_COLOURS)[kinds], _OPACITY[kinds]
            if not self.view.labels:  # shades tell neighbouring segments apart
                opacity = np.where(kinds == AGREED, _class_colours(reference)[..., 0] / 400, opacity)
        else:
            classes = self.view.prediction(box) if layer == "prediction" else reference
            shown = self._holds(classes) if self.view.labels else classes != 0
            colour, opacity = _class_colours(classes), shown * (0 if layer == "image" else 0.8)
        return (grey[..., None] * (1 - opacity[..., None]) + colour * opacity[..., None]).astype(np.uint8)


def _box(*sides: tuple[int, int]) -> Box:
    first, second, third = (slice(int(start), int(stop)) for start, stop in sides)
    return first, second, third


def _sample(shape: tuple[int, ...]) -> list[Box]:
    """Some blocks, the central one and others at random."""
    blocks = [math.ceil(size / _BLOCK) for size in shape]
    drawn = np.random.default_rng(0).integers(blocks, size=(_SAMPLED_BLOCKS - 1, 3)).tolist()
    places = dict.fromkeys(map(tuple, itertools.chain([[n // 2 for n in blocks]], drawn)))
    return [
        _box(*((i * _BLOCK, min((i + 1) * _BLOCK, size)) for i, size in zip(place, shape, strict=True)))
        for place in places
    ]


def _window(cursor: tuple[int, ...], shape: tuple[int, ...]) -> list[tuple[int, int]]:
    starts = [max(min(i - _WINDOW // 2, size - _WINDOW), 0) for i, size in zip(cursor, shape, strict=True)]
    return [(start, min(start + _WINDOW, size)) for start, size in zip(starts, shape, strict=True)]


def _by_slice(mask: np.ndarray) -> list[np.ndarray]:
    """How many voxels are set in each slice along each axis."""
    ones = mask.view(np.uint8)
    flat = ones.sum(axis=0, dtype=np.min_scalar_type(len(mask)))
    return [np.array([np.count_nonzero(plane) for plane in mask]), flat.sum(axis=1), flat.sum(axis=0)]


def _span(counts: np.ndarray) -> tuple[int, int]:
    """The slices that hold anything, with a margin."""
    held = np.flatnonzero(counts)
    if not len(held):
        return 0, len(counts)
    margin = max(8, (held[-1] - held[0]) // 12)
    return max(held[0] - margin, 0), min(held[-1] + 1 + margin, len(counts))


def _instance_kinds(reference: np.ndarray, prediction: np.ndarray, study: dict[str, Any]) -> np.ndarray:
    """Split: outside the main part of its reference segment. Merged: likewise for its predicted one."""
    counted = (reference != 0) | (not study.get("partition", {}).get("ignore_reference_background"))
    if (ignored := study.get("ignore_label")) is not None:
        counted &= reference != ignored
    truth, guess = (np.unique(ids[counted], return_inverse=True)[1] for ids in (reference, prediction))
    size = guess.max(initial=0) + 1
    pairs, pair, voxels = np.unique(truth * size + guess, return_inverse=True, return_counts=True)
    order, minor = np.argsort(-voxels, kind="stable"), []
    for segment in np.divmod(pairs, size):
        main = order[np.unique(segment[order], return_index=True)[1]]
        minor.append(~np.isin(np.arange(len(pairs)), main))
    kinds = np.zeros(reference.shape, int)
    kinds[counted] = np.select(minor, [LOST, EXTRA], AGREED)[pair]
    return np.where((reference == 0) & (kinds == AGREED), 0, kinds)


def _windowed(image: np.ndarray) -> np.ndarray:
    finite = image[np.isfinite(image)].astype(float)
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0, 0)
    return 215 * np.nan_to_num((image - low) / ((high - low) or 1)).clip(0, 1)


def _rgb(colours: list[str]) -> np.ndarray:
    return np.array([ImageColor.getrgb(colour) for colour in colours])


def _class_colours(classes: np.ndarray) -> np.ndarray:
    palette = np.concatenate([_rgb(PALETTE), np.random.default_rng(0).integers(50, 256, (1013, 3))])
    return palette[(classes.astype(np.int64) - 1) % len(palette)]

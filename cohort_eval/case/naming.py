"""Which label each value of a volume stands for."""

from collections.abc import Iterable

import numpy as np

from ..errors import InputError, listed
from ..kernels import boxes
from ..names import ALL, BACKGROUND, in_order
from ..tallies.layers import IGNORED, Sides
from ..volumes.values import check_not_an_image
from ..volumes.volume import Volume
from .settings import CaseSettings

Names = dict[int, str]
_MOST_HIDDEN_FRAMES = 32


def name_pair(
    reference: Volume, prediction: Volume, settings: CaseSettings, rater: Volume | None = None
) -> tuple[Sides[Names], list[str]]:
    """The label of each value of both volumes, and notes. `rater` lends a consensus its segment names."""
    true, notes = name_reference(reference, settings, reference)
    own = settings.method_labels or settings.labels
    if not settings.method_labels:
        predicted, more = _names(
            prediction, own, rater if rater and reference.kind == "classes" else reference
        )
        if prediction.kind != "classes" and settings.ignore_label is not None:
            predicted.pop(settings.ignore_label, None)
    else:
        predicted, more = _names(prediction, own, prediction)
    notes += more + _unclaimed(prediction, predicted, bool(own)) + _hidden_frames(reference)
    return Sides(true, predicted), notes + nothing_in_common([(reference, true), (prediction, predicted)])


def name_reference(volume: Volume, settings: CaseSettings, first: Volume) -> tuple[Names, list[str]]:
    """For a reference or a rater. Segment names are matched against those of `first`."""
    names, notes = _names(volume, settings.labels, first)
    if settings.ignore_label is not None and volume.kind != "classes":
        names[settings.ignore_label] = IGNORED
    return names, notes + _unclaimed(volume, names, bool(settings.labels))


def nothing_in_common(volumes: list[tuple[Volume, Names]]) -> list[str]:
    """A note on each volume that has labels, but none of the first one's: a mask of 255 beside one of 1."""
    found = [(v.name, {names[value] for value in v.values if names.get(value)}) for v, names in volumes]
    (first, theirs), *others = [(name, labels) for name, labels in found if labels] or [("", set())]
    return [
        f"{name}: has the label(s) {listed(sorted(own))} and {first} has {listed(sorted(theirs))}, so they "
        "agree on nothing. If only their numbers differ, map them under 'labels'."
        for name, own in others
        if own.isdisjoint(theirs)
    ]


def labels_of(settings: CaseSettings, found: Iterable[str]) -> tuple[str, ...]:
    """A case's labels: the study's, or else those found and those that the settings mention."""
    if settings.labels:
        return tuple(settings.labels)
    return in_order(name for name in [*found, *settings.mentioned_labels] if name)


def _names(volume: Volume, labels: dict[str, list[int]] | None, reference: Volume) -> tuple[Names, list[str]]:
    """By the study, else by segment names, else by number."""
    if volume.kind == "classes":
        return dict(volume.label_names), []
    if labels:
        _check_same_numbering(volume, reference)
        return {value: name for name, values in labels.items() for value in values}, []
    known = _segments(reference)
    own, notes = known, []
    if known and volume.label_names:
        spelling = {name.casefold(): name for name in known.values()}
        if any(name.casefold() in spelling for name in _segments(volume).values()):
            own = {value: spelling.get(name.casefold(), name) for value, name in _segments(volume).items()}
        else:
            notes.append(f"{volume.name}: shares no segment name with {reference.name}; matched by value.")
    return {value: str(value) for value in volume.values if value} | own, notes


def _segments(volume: Volume) -> Names:
    if volume.kind == "classes":  # a consensus of named segments keeps the names but not the values
        return {}
    reserved = (ALL, BACKGROUND, IGNORED)
    return {v: f"{name} {v}".strip() if name in reserved else name for v, name in volume.label_names.items()}


def _check_same_numbering(volume: Volume, reference: Volume) -> None:
    """The study's values stand for the same thing in two volumes only if their own names agree on that."""
    theirs = {(name.casefold(), value) for value, name in _segments(reference).items()}
    for value, name in _segments(volume).items():
        others = [other for known, other in theirs if known == name.casefold()]
        if others and value not in others:
            raise InputError(
                f"{volume.name}: segment '{name}' is {value} here but {others[0]} in {reference.name}. "
                "Leave 'labels' out to match segments by name, or map it under 'methods'."
            )


def _hidden_frames(volume: Volume) -> list[str]:
    """In a bare array, the frames of a flat one-hot map look like a third axis of space."""
    shape = volume.grid.shape
    if volume.grid.known == "nothing" and volume.values == (0, 1) and 1 < min(shape) <= _MOST_HIDDEN_FRAMES:
        corner = volume.read(boxes.grown(boxes.whole((1, 1, 1)), 255, shape))
        if np.all(corner.sum(axis=shape.index(min(shape))) == 1):
            return [
                f"{volume.name}: is scored as 3D, but looks like a one-hot 2D map. If so, give its argmax."
            ]
    return []


def _unclaimed(volume: Volume, names: Names, by_study: bool) -> list[str]:
    """A note on values that no label claims. Refuses an intensity image, unless the study claims it all."""
    strays = [value for value in volume.values if value and value not in names]
    if len(volume.values) >= 32 and volume.kind != "classes" and (strays or not by_study):
        middle = boxes.between(*([length // 2 + end for length in volume.grid.shape] for end in (0, 1)))
        check_not_an_image(np.squeeze(volume.read(boxes.grown(middle, 32, volume.grid.shape))), volume.name)
    if not strays:
        return []
    return [f"{volume.name}: no label claims the value(s) {listed(strays)}, so they count as background."]

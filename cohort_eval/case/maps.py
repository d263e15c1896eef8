"""Probability maps: which label each stands for, reading them, and the hard labels that they imply."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, listed
from ..kernels import boxes
from ..kernels.boxes import Box
from ..names import BACKGROUND
from ..study.cases import FRAMES
from ..tallies.aligned import Membership
from ..tallies.layers import code_type
from ..volumes.align import View
from ..volumes.values import probability_scale
from ..volumes.volume import Volume
from . import naming
from .settings import CaseSettings


@dataclass(frozen=True, eq=False)
class Map:
    view: View
    frame: int
    scale: float

    def read(self, box: Box) -> np.ndarray:
        values, summary = self.view.read(box, self.frame), self.view.volume.summary
        if self.scale != 1 or values.dtype.kind != "f":
            values = values / np.float64(self.scale)
        assert summary is not None
        return np.clip(values, 0, 1) if summary.low < 0 or summary.high > self.scale else values


def named_maps(
    views: Mapping[str, View], numbered_labels: list[str], settings: CaseSettings
) -> tuple[dict[str, Membership], list[str]]:
    """One side's maps by label, and notes. `views` go by label, or by FRAMES for one file with all."""
    maps: dict[str, Membership] = {}
    notes = []
    for label, view in views.items():
        volume = view.volume
        assert volume.summary is not None
        floats = volume.dtype.kind == "f"
        scale, more = probability_scale(volume.summary, volume.name, settings.probability.scale, floats)
        names = _frame_names(volume, scale, numbered_labels, settings) if label == FRAMES else [label]
        notes += more
        if label == FRAMES and not settings.probability.frames:
            notes.append(f"{volume.name}: its frames were read as {listed(names)} (probability.frames).")
        maps |= {name: Map(view, frame, scale) for frame, name in enumerate(names) if name != BACKGROUND}
    return {label: maps[label] for label in naming.labels_of(settings, maps) if label in maps}, notes


def most_probable(maps: dict[str, Membership], box: Box) -> np.ndarray:
    """Codes in the order of `maps`. Background has what the maps leave over, and ties go to the first."""
    winner = np.zeros(boxes.shape_of(box), code_type(maps))
    best, left_over = np.zeros(winner.shape), np.ones(winner.shape)
    for code, membership in enumerate(maps.values(), 1):
        probability = membership.read(box)
        np.putmask(winner, probability > best, code)
        np.maximum(best, probability, out=best)
        left_over -= probability
    return winner * (best > left_over)


def _frame_names(
    volume: Volume, scale: float, numbered_labels: list[str], settings: CaseSettings
) -> list[str]:
    """Each frame's label: as the study says, or the labels in order, perhaps after the background."""
    if frames := settings.probability.frames:
        if len(frames) != volume.frames:
            raise InputError(
                f"{volume.name}: has {volume.frames} frames; probability.frames has {len(frames)}."
            )
        return frames
    named = settings.labels or {}
    labels = list(named or numbered_labels)
    assert volume.summary is not None
    shares = np.array(volume.summary.sums) / (volume.grid.size * scale)
    sum_to_one = abs(shares.sum() - 1) < 0.02
    if volume.frames == len(labels) + 1:
        frames, plausible = [BACKGROUND, *labels], sum_to_one and shares[-1] <= max(0.5, 2 * shares[0])
    else:
        frames, plausible = labels, volume.frames == len(labels) and bool(named or not sum_to_one)
    # Labels listed in another order than their values leave open which order the frames follow.
    if not plausible or list(named) != sorted(named, key=lambda label: min(named[label])):
        raise InputError(
            f"{volume.name}: it is unclear which of its {volume.frames} frames stand for the labels "
            f"{listed(labels)}. Name them in order under probability.frames, 'background' too."
        )
    return frames

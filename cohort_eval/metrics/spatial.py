"""Where the wrong voxels lie, how easy they were, and how the masks hang together (Cárdenes et al.)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.moments import Moments
from ..kernels.ratio import ratio
from . import overlap
from .overlap import Confusion
from .surface import Distances, Surfaces


class Errors(NamedTuple):
    confusion: Confusion
    surfaces: Surfaces
    d: Distances  # of each wrong voxel to the other mask
    penalty: float  # ΣF over the wrong voxels; NaN without an image
    reference_components: int
    prediction_components: int
    connected_boundary: int  # size of ∂X′
    weights: Sequence[Sequence[float]]


def intensity_penalties(intensity: np.ndarray, classes: Moments, height: float, curve: str) -> np.ndarray:
    """F = H(1 + Σₖ gₖ). An intensity that is not finite lies under no curve."""
    intensity = intensity.astype(np.float64)
    curves = np.zeros(len(intensity))
    for k in np.flatnonzero(classes.n[1:]) + 1:
        variance = classes.deviation[k] / classes.n[k]
        if variance > 0:
            peak = 1 if curve == "peak" else 1 / math.sqrt(2 * math.pi * variance)
            curves += peak * np.exp((intensity - classes.mean[k]) ** 2 / (-2 * variance))
        elif curve == "peak":  # the limit of a narrowing curve; a density has none
            curves += intensity == classes.mean[k]
    return height * (1 + np.nan_to_num(curves, copy=False))


def set_hausdorff(e: Errors) -> float:
    return math.sqrt(e.d.squared.max(initial=0))


def error_distance_mean(e: Errors) -> float:
    return e.d.mean() if e.d.n else 0.0


def error_distance_std(e: Errors) -> float:
    mean = error_distance_mean(e)
    return mean if mean in (0, math.inf) else math.sqrt(e.d.total((e.d.mm - mean) ** 2) / e.d.n)


def distance_weighted_jaccard(e: Errors) -> float:
    return ratio(e.confusion.tp, e.confusion.tp + e.d.total(e.d.squared))


def yasnoff(e: Errors) -> float:
    return math.sqrt(e.d.total(e.d.squared)) / sum(e.confusion[:4])


def figure_of_merit(e: Errors) -> float:
    return e.d.total(1 / (1 + e.d.squared)) / e.d.n if e.d.n else 1.0


def intensity_weighted_jaccard(e: Errors) -> float:
    return ratio(e.confusion.tp, e.confusion.tp + e.penalty)


def reference_components(e: Errors) -> float:
    return e.reference_components


def prediction_components(e: Errors) -> float:
    return e.prediction_components


def connectivity_coefficient(e: Errors) -> float:
    counts = e.reference_components, e.prediction_components
    return ratio(2 * min(counts), sum(counts))


def connected_boundary_jaccard(e: Errors) -> float:
    s = e.surfaces
    return s.shared / (s.reference + e.connected_boundary - s.shared) if s.shared else 0.0


def global_similarity(e: Errors) -> float:
    k = np.array(e.weights)
    measures = (
        overlap.jaccard(e.confusion),
        distance_weighted_jaccard(e),
        intensity_weighted_jaccard(e),
        connectivity_coefficient(e),
        connected_boundary_jaccard(e),
    )
    v = np.where(k.any(axis=0), measures, 0)  # a measure without weight may be missing
    return float(np.sqrt(np.maximum(v @ k @ v, 0)))

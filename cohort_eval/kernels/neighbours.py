"""What a voxel's face neighbours say: boundaries, and the PVEE look-up."""

from collections.abc import Iterator, Sequence

import numpy as np

from .boxes import Box


def boundary(classes: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Each voxel's class where a face neighbour along `axes` has another or is beyond the edge, else 0."""
    flat = classes.ravel()
    on_edge = np.zeros(classes.shape, bool)
    marks = on_edge.ravel()
    for axis in axes:
        # Flat neighbours wrap around at the ends of the axis, but those voxels are boundary anyway.
        step = int(np.prod(classes.shape[axis + 1 :]))
        differs = flat[step:] != flat[:-step]
        marks[step:] |= differs
        marks[:-step] |= differs
        np.moveaxis(on_edge, axis, 0)[[0, -1]] = True
    return classes * on_edge if axes else classes.copy()


def pvee_reference(
    reference: np.ndarray,
    prediction: np.ndarray,
    background: np.ndarray | None = None,
    background_as: int | None = None,
) -> np.ndarray:
    """R′: the reference, taking the predicted class wherever a face neighbour has it.

    A neighbour that is `background` also matches the class `background_as`.
    """
    correct = np.zeros(reference.shape, bool)
    wild = prediction == background_as if background_as else None
    for here, there in _faces():
        correct[here] |= reference[there] == prediction[here]
        if wild is not None and background is not None:
            correct[here] |= background[there] & wild[here]
    return reference ^ ((reference ^ prediction) * correct)  # np.where, without its branches


def borders_another_class(classes: np.ndarray, ignored: int) -> np.ndarray:
    """Whether a face neighbour has another class than the voxel, and not the class `ignored`."""
    borders, counts = np.zeros(classes.shape, bool), classes != ignored
    for here, there in _faces():
        borders[here] |= (classes[there] != classes[here]) & counts[there]
    return borders


def _faces() -> Iterator[tuple[Box, Box]]:
    for axis in range(3):
        before, after = ((slice(None),) * axis + (side,) for side in (slice(None, -1), slice(1, None)))
        yield before, after
        yield after, before

"""A scored case's voxels, read lazily from its stores."""

from dataclasses import dataclass

import numpy as np

from .. import storage
from ..errors import InputError
from ..kernels import boxes
from ..kernels.boxes import Box
from ..labels import naming
from ..labels.classes import Classes
from ..labels.layers import LABELS, Layers
from ..study.settings.model import Settings
from ..volumes.align import View, space_of
from ..volumes.store import is_store, open_store
from ..volumes.values import Kind
from ..volumes.volume import Volume
from .model import Results


@dataclass(frozen=True, eq=False)
class CaseView:
    """Class code i + 1 is `labels[i]`, 0 is background, and the code after the last label is ignored."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    axis_codes: str | None
    labels: tuple[str, ...]
    _layers: Layers
    _reference: Classes
    _prediction: Classes
    _image: View | None

    @property
    def has_image(self) -> bool:
        return self._image is not None

    def reference(self, box: Box) -> np.ndarray:
        return self._reference.read(box)

    def prediction(self, box: Box) -> np.ndarray:
        return self._prediction.read(box)

    def image(self, box: Box) -> np.ndarray:
        assert self._image is not None
        return self._image.read(box)

    def forgiven(self, box: Box, label: str | None = None) -> np.ndarray:
        """Voxels that are wrong for the label or group, or for any label, but right under PVEE."""
        window = boxes.grown(box, 1, self.shape)
        reference, prediction = self.reference(window), self.prediction(window)
        layer = label if label in self._layers.groups else LABELS
        y, x = (self._layers.as_layer(classes, layer) for classes in (reference, prediction))
        forgiven = (y != x) & (self._layers.forgiving(reference, prediction, layer) == x)
        if self.labels:
            forgiven &= reference != len(self.labels) + 1
        if label is not None and layer == LABELS:
            code = self._layers.code(label) if label in self.labels else -1
            forgiven &= (y == code) | (x == code)
        return forgiven[boxes.within(box, window)]


def open_case(results: Results, subject: str, method: str, session: str | None = None) -> CaseView:
    inputs = results.details["inputs"]
    for key, value in zip(("subject", "method", "session"), (subject, method, session or ""), strict=True):
        inputs = inputs[inputs[key] == value] if key in inputs else inputs
    if inputs.empty:
        raise InputError(f"{subject} was not scored for {method}, so there is nothing to show.")
    settings = Settings.model_validate({key: results.study[key] for key in Settings().scoring()})
    rows = {row.role: row for row in inputs.itertuples()}

    def volume(role: str, kind: Kind) -> Volume:
        return _open(results, rows[role].store, rows[role].source, kind, settings)

    reference, prediction = (
        volume(r, "instances" if settings.instances else "labels") for r in ("reference", "prediction")
    )
    space, _ = space_of([(v.name, v.grid) for v in (reference, prediction)], settings.spacing)
    views = [View.of(v, space, bool(settings.resample)) for v in (reference, prediction)]
    sides, labels = [Classes(view) for view in views], tuple[str, ...]()
    if not settings.instances:
        rater = next((volume(role, "labels") for role in rows if role.startswith("rater_")), None)
        true, predicted, _ = naming.name_pair(reference, prediction, settings, method, rater)
        labels = naming.labels_of(settings, [*true.values(), *predicted.values()])
        sides = [
            Classes.of(view, names, labels) for view, names in zip(views, (true, predicted), strict=True)
        ]
    try:
        image = View.of(volume("image", "raw"), space, bool(settings.resample)) if "image" in rows else None
    except InputError:
        image = None
    codes = space.grid.axis_codes
    return CaseView(
        space.shape,
        tuple(space.grid.spacing[list(space.order)].tolist()),
        codes and "".join(codes[axis] for axis in space.order),
        labels,
        Layers(labels, settings.groups, settings.pvee.background_as),
        sides[0],
        sides[1],
        image,
    )


def _open(results: Results, store: str, source: str, kind: Kind, settings: Settings) -> Volume:
    if store:
        location = storage.resolve(store, results.folder or ".")
        if not is_store(location):
            raise InputError(f"The volume store {store} is not there. Run the study again to rebuild it.")
        return open_store(location)
    from ..volumes.library import in_place  # a zarr array that was scored where it lies

    return in_place(source, kind)

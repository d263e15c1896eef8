"""From a case's loaded volumes to its scene: naming the labels, and deriving the volumes that it lacks."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..errors import InputError, listed
from ..kernels import boxes
from ..kernels.boxes import Box
from ..labels import naming
from ..labels.classes import Classes, code_type
from ..labels.naming import IGNORED
from ..study.cases import FRAMES, Case, column_name
from ..study.settings.model import BACKGROUND, Settings
from ..version import COMPUTATION
from ..volumes import identity
from ..volumes.align import Space, View
from ..volumes.library import Library
from ..volumes.source import Source
from ..volumes.values import probability_scale
from ..volumes.volume import Volume
from .consensus import Assessment, Panel
from .pool import Pool
from .scene import Membership, Scene
from .soft import Map, most_probable


class Stage:
    """Builds a scene. Derived volumes join `volumes`, and what the user should know joins `notes`."""

    def __init__(
        self,
        case: Case,
        settings: Settings,
        space: Space,
        volumes: dict[str, Volume],
        digests: dict[str, str],
        library: Library,
        pool: Pool,
    ) -> None:
        self.case, self.settings, self.space, self.volumes = case, settings, space, volumes
        self._digests, self._library, self._pool = digests, library, pool
        self.notes = [f"{volume.name}: {note}" for volume in volumes.values() for note in volume.notes]
        self.assessment = Assessment.of(self._panel(), settings, pool) if case.raters else None
        self.notes += self.assessment.notes if self.assessment else []

    def scene(self, metrics: list[str]) -> Scene:
        case, settings = self.case, self.settings
        reference_maps = self._maps("reference_probability", case.reference_probabilities)
        if "reference" not in self.volumes:
            self._derive_reference(reference_maps)
        maps = self._maps("probability", case.probabilities)
        if "prediction" not in self.volumes:
            if not maps:
                raise InputError(f"{case.name}: has no prediction. Give a label map or probability maps.")
            self._derive("prediction", "probability", list(maps), partial(most_probable, maps))
        reference_maps = reference_maps or self._rater_maps()

        labels: tuple[str, ...] = ()
        reference, prediction = Classes(self._view("reference")), Classes(self._view("prediction"))
        if not settings.instances:
            sides = self.volumes["reference"], self.volumes["prediction"]
            rater = next((self.volumes[f"rater_{name}"] for name in case.raters), None)
            true, predicted, notes = naming.name_pair(*sides, settings, case.method, rater)
            self.notes += notes
            labels = naming.labels_of(settings, [*true.values(), *predicted.values(), *maps, *reference_maps])
            reference = Classes.of(reference.view, true, labels)
            prediction = Classes.of(prediction.view, predicted, labels)
        return Scene(
            settings,
            metrics,
            self.space,
            labels,
            reference,
            prediction,
            {region.mask: self._view(f"mask_{region.mask}") for region in settings.regions.values()},
            self._view("image") if "image" in self.volumes else None,
            maps,
            reference_maps,
            self._section_axis(),
        )

    def _view(self, role: str) -> View:
        return View.of(self.volumes[role], self.space, bool(self.settings.resample))

    def _section_axis(self) -> int | None:
        partition, grid = self.settings.partition, self.volumes["reference"].grid
        if not partition.per_slice:
            return None
        if partition.slice_axis is not None:
            return self.space.axis_shown_as(partition.slice_axis)
        if 1 in self.space.shape:
            return self.space.shape.index(1)
        # How a bare array happens to lie in memory must not matter.
        return self.space.axis_shown_as(2 if grid.transposed and grid.known != "nothing" else 0)

    def _panel(self) -> Panel:
        settings, roles = self.settings, {name: f"rater_{name}" for name in self.case.raters}
        first, names = self.volumes[next(iter(roles.values()))], {}
        for rater, role in roles.items():
            names[rater], notes = naming.name_reference(self.volumes[role], settings, first)
            self.notes += notes
        # Ties go to the lowest value, in whatever order the study lists its labels.
        lowest: dict[str, int] = {}
        for found in names.values():
            for value, label in sorted(found.items()):
                if label != IGNORED and label not in lowest:
                    # Segments matched by name may have taken the value already.
                    lowest[label] = max(lowest.values()) + 1 if value in lowest.values() else value
        labels = tuple(sorted(lowest, key=lowest.__getitem__))
        volumes = [self.volumes[role] for role in roles.values()]
        self.notes += naming.nothing_in_common(list(zip(volumes, names.values(), strict=True)))
        files = [volume.name for volume in volumes]
        self.notes += [f"{file}: is given as several raters." for file in files if files.count(file) > 1]
        raters = {rater: Classes.of(self._view(role), names[rater], labels) for rater, role in roles.items()}
        return Panel(self.space, labels, tuple(lowest[label] for label in labels), raters)

    def _rater_maps(self) -> dict[str, Membership]:
        if self.assessment is None or self.settings.fuzzy.reference == "hard":
            return {}
        consensus = self.assessment.consensus
        soft = consensus.mean_vote if self.settings.fuzzy.reference == "mean" else consensus.posterior
        return {label: soft(code) for code, label in enumerate(consensus.panel.labels, 1)}

    def _derive_reference(self, maps: dict[str, Membership]) -> None:
        if self.assessment is None:
            self._derive("reference", "reference_probability", list(maps), partial(most_probable, maps))
        else:
            consensus = self.assessment.consensus
            self._derive("reference", "rater_", [*consensus.panel.labels, IGNORED], consensus.hard)

    def _derive(
        self, role: str, prefix: str, labels: list[str], compute: Callable[[Box], np.ndarray]
    ) -> None:
        """Make a label volume of the inputs whose columns start with `prefix`, and store it."""
        used = [column for column in self.volumes if column.startswith(prefix)]
        if prefix != "rater_" and (
            lacking := [name for name in self.settings.labels or {} if name not in labels]
        ):
            self.notes.append(
                f"The {role} has no label map and no map of {listed(lacking)}, so it lacks these."
            )
        source = Source(
            listed((self.volumes[column].name for column in used), 3),
            self.space.grid,
            np.dtype(code_type(labels)),
            partial(slabs, self.space, compute, code_type(labels)),
            label_names=dict(enumerate(labels, 1)),
        )
        facts = [(column, self._digests.get(column)) for column in used]
        digest = identity.digest_of(
            facts, labels, self.space.grid.to_json(), self.settings.scoring(), COMPUTATION
        )
        known = all(column in self._digests for column in used)
        (self.volumes[role],) = self._pool.map(
            self._library.load, [(source, "classes", digest if known else None)]
        )

    def _maps(self, prefix: str, given: dict[str, object]) -> dict[str, Membership]:
        maps: dict[str, Membership] = {}
        for label in given:
            view = self._view(column_name(prefix, label))
            volume = view.volume
            assert volume.survey is not None
            given_scale, floats = self.settings.probability.scale, volume.dtype.kind == "f"
            scale, notes = probability_scale(volume.survey, volume.name, given_scale, floats)
            self.notes += notes
            names = self._frame_names(volume, scale) if label == FRAMES else [label]
            maps |= {name: Map(view, frame, scale) for frame, name in enumerate(names) if name != BACKGROUND}
        return {label: maps[label] for label in naming.labels_of(self.settings, maps) if label in maps}

    def _frame_names(self, volume: Volume, scale: float) -> list[str]:
        """Each frame's label: as the study says, or the labels in order, perhaps after the background."""
        if frames := self.settings.probability.frames:
            if len(frames) != volume.frames:
                raise InputError(
                    f"{volume.name}: has {volume.frames} frames; probability.frames has {len(frames)}."
                )
            return frames
        named = self.settings.labels or {}
        labels = list(named or self._numbered_labels())
        assert volume.survey is not None
        shares = np.array(volume.survey.sums) / (volume.grid.size * scale)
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
        self.notes.append(f"{volume.name}: its frames were read as {listed(frames)} (probability.frames).")
        return frames

    def _numbered_labels(self) -> list[str]:
        sides = [v for role, v in self.volumes.items() if role == "reference" or role.startswith("rater_")]
        values = {value for side in sides if side.kind == "labels" for value in side.values}
        return [str(value) for value in sorted(values - {0, self.settings.ignore_label})]


def slabs(space: Space, compute: Callable[[Box], np.ndarray], dtype: type) -> Iterator[np.ndarray]:
    """Planes of a volume in its grid's storage order, computed block by block in `space`."""
    _, height, width = shape = space.grid.shape
    for planes in boxes.blocks(shape, (int(np.clip(2**26 // (height * width), 1, 64)), height, width)):
        slab: np.ndarray = np.empty(boxes.shape_of(planes), dtype)
        for part in boxes.blocks(slab.shape, (len(slab), 512, 512)):
            box = boxes.shifted(part, boxes.starts(planes))
            slab[part] = space.on_grid(compute(tuple(box[axis] for axis in space.order)))
        yield slab

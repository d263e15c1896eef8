"""From a case's files to its aligned volumes, deriving the label maps that it lacks."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError, listed
from ..kernels import boxes
from ..kernels.boxes import Box
from ..options import as_text
from ..pool import Pool
from ..study.cases import Case, column_name
from ..tallies.aligned import AlignedCase, Membership
from ..tallies.layers import IGNORED, Sides, code_type
from ..version import COMPUTATION
from ..volumes import identity
from ..volumes.align import Space, View
from ..volumes.cache import StoreCache
from ..volumes.source import Source
from . import inputs
from .consensus import Assessment, Raters
from .inputs import Headers
from .maps import most_probable, named_maps
from .pairing import pair
from .placing import dropped_voxels
from .settings import CaseSettings


class CaseBuilder:
    """Loads a case's volumes. Derived ones join `volumes`, and what the user should know joins `notes`."""

    def __init__(
        self,
        case: Case,
        settings: CaseSettings,
        headers: Headers,
        digests: dict[str, str],
        stores: StoreCache,
        pool: Pool,
    ) -> None:
        self._case, self._settings, self._space = case, settings, headers.space
        self._digests, self._stores, self._pool = digests, stores, pool
        self.volumes = inputs.load(case, headers.sources, digests, settings, stores, pool)
        self.notes = [
            *headers.notes,
            *(f"{v.name}: {note}" for v in self.volumes.values() for note in v.notes),
        ]
        self.assessment = None
        if case.raters:
            raters, notes = Raters.of(self._views("rater", case.raters), self._space, settings)
            self.assessment = Assessment.of(raters, settings, pool)
            self.notes += notes + self.assessment.notes
        self.notes += dropped_voxels(self.volumes, self._space, pool)

    def aligned(self) -> AlignedCase:
        case = self._case
        reference_maps = self._maps("reference_probability", case.reference_probabilities)
        if "reference" not in self.volumes:
            self._derive_reference(reference_maps)
        maps = self._maps("probability", case.probabilities)
        if "prediction" not in self.volumes:
            if not maps:
                raise InputError(f"{case.name}: has no prediction. Give a label map or probability maps.")
            self._derive_from_maps("prediction", "probability", maps)
        sides = Sides(reference_maps or self._rater_maps(), maps)
        aligned, notes = pair(self.volumes, self._space, self._settings, sides)
        self.notes += notes
        return aligned

    def _views(self, prefix: str, names: Mapping[str, object]) -> dict[str, View]:
        volumes = {name: self.volumes[column_name(prefix, name)] for name in names}
        return {name: View.of(v, self._space) for name, v in volumes.items()}

    def _maps(self, prefix: str, given: Mapping[str, object]) -> dict[str, Membership]:
        truths = [v for role, v in self.volumes.items() if role == "reference" or role.startswith("rater_")]
        values = {value for truth in truths if truth.kind == "labels" for value in truth.values}
        numbered = [str(value) for value in sorted(values - {0, self._settings.ignore_label})]
        maps, notes = named_maps(self._views(prefix, given), numbered, self._settings)
        self.notes += notes
        return maps

    def _rater_maps(self) -> dict[str, Membership]:
        if self.assessment is None or self._settings.fuzzy_reference == "hard":
            return {}
        consensus = self.assessment.consensus
        soft = consensus.mean_vote if self._settings.fuzzy_reference == "mean" else consensus.posterior
        return {label: soft(code) for code, label in enumerate(consensus.raters.labels, 1)}

    def _derive_reference(self, maps: dict[str, Membership]) -> None:
        if self.assessment is None:
            self._derive_from_maps("reference", "reference_probability", maps)
        else:
            consensus = self.assessment.consensus
            self._derive("reference", "rater_", [*consensus.raters.labels, IGNORED], consensus.hard)

    def _derive_from_maps(self, role: str, prefix: str, maps: dict[str, Membership]) -> None:
        if lacking := [name for name in self._settings.labels or {} if name not in maps]:
            self.notes.append(
                f"The {role} has no label map and no map of {listed(lacking)}, so it lacks these."
            )
        self._derive(role, prefix, list(maps), partial(most_probable, maps))

    def _derive(
        self, role: str, prefix: str, labels: list[str], compute: Callable[[Box], np.ndarray]
    ) -> None:
        """Make a label volume of the inputs whose columns start with `prefix`, and store it."""
        used = [column for column in self.volumes if column.startswith(prefix)]
        source = Source(
            listed((self.volumes[column].name for column in used), 3),
            self._space.grid,
            np.dtype(code_type(labels)),
            partial(slabs, self._space, compute, code_type(labels)),
            label_names=dict(enumerate(labels, 1)),
        )
        digest = None
        if all(column in self._digests for column in used):
            contents = [(column, self._digests[column]) for column in used]
            recipe = replace(self._settings, method_labels=None).recipe  # so that methods share a consensus
            digest = identity.digest_of(
                contents, labels, self._space.grid.to_json(), as_text(recipe), COMPUTATION
            )
        (self.volumes[role],) = self._pool.map(self._stores.load, [(source, "classes", digest)])


def slabs(space: Space, compute: Callable[[Box], np.ndarray], dtype: type) -> Iterator[np.ndarray]:
    """Planes of a volume in its grid's storage order, computed block by block in `space`."""
    _, height, width = shape = space.grid.shape
    for planes in boxes.blocks(shape, (int(np.clip(2**26 // (height * width), 1, 64)), height, width)):
        slab: np.ndarray = np.empty(boxes.shape_of(planes), dtype)
        for part in boxes.blocks(slab.shape, (len(slab), 512, 512)):
            box = boxes.shifted(part, boxes.starts(planes))
            slab[part] = space.on_grid(compute(tuple(box[axis] for axis in space.order)))
        yield slab

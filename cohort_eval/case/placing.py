"""Where a case is scored: the space that its volumes share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ..errors import InputError
from ..volumes.align import Space, placement, space_of
from ..volumes.source import Source
from ..volumes.volume import Volume
from .settings import CaseSettings

_REFERENCE_ROLES = ("reference", "rater_", "reference_probability")


class Placing(NamedTuple):
    space: Space | None  # None without a reference, or if its own grid is unusable
    notes: list[str]
    problems: list[InputError]


def place(volumes: Mapping[str, Source | Volume], settings: CaseSettings) -> Placing:
    """Volumes go by manifest column. Only their headers are looked at."""
    first = next((role for kind in _REFERENCE_ROLES for role in volumes if role.startswith(kind)), None)
    if first is None:
        return Placing(None, [], [])
    grids = [(volume.name, volume.grid) for volume in (volumes[first], *volumes.values())]
    try:
        space, notes = space_of(grids, settings.spacing)
    except InputError as error:
        return Placing(None, [], [error])
    space, problems = replace(space, resample=settings.resample), []
    for volume in volumes.values():
        try:
            notes += placement(volume.name, volume.grid, space)[2]
        except InputError as error:
            problems.append(error)
    return Placing(space, notes, problems)

"""Which label each value of a volume stands for: by the structure's name where it has one, else by number."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from ..errors import listed
from ..names import ALL, BACKGROUND, Spellings, in_order, is_value_name, shared_name
from ..study.settings.model import LabelValues
from ..tallies.contract.layers import IGNORED
from ..volumes.readers.pictures.colours import colour_name
from ..volumes.source import Source
from ..volumes.volume import Volume
from .settings import CaseSettings

Names = dict[int, str]
NUMBERED = ("segments", "table")  # files that give a structure one number in every scan


@dataclass(frozen=True, eq=False)
class Naming:
    """A volume's values by label, or by group where it has one as a structure of its own."""

    volume: Source | Volume
    names: Names
    notes: list[str]

    @cached_property
    def held(self) -> set[str]:
        """The labels and groups that it has a place for, even an empty one."""
        own = {*self.volume.label_names, *_values(self.volume)} if self.volume.label_names else self.names
        return {self.names[value] for value in own if value in self.names}

    def has_outlined(self, label: str) -> bool:
        """False if it lists its outlines and has none of this one, or lacks what a selector asks of it."""
        values = {value for value, own in self.names.items() if own == label}
        return not values.issubset(self.volume.lacking) if values else not lists_outlines(self.volume)


def name_reference(volume: Source | Volume, settings: CaseSettings, first: Naming | None = None) -> Naming:
    """For a reference or a rater. A later rater's structures are matched against those of the `first`."""
    naming = _name(volume, settings.labels, settings, first)
    if has_numbers(volume):
        naming.names.update(dict.fromkeys(settings.ignored, IGNORED))
    return naming


def name_beside(reference: Source | Volume, prediction: Source | Volume, settings: CaseSettings) -> Naming:
    """For a reference. Its files have no numbers, but can take the labels of a prediction that has both."""
    lends = settings.labels and not settings.method_labels and has_numbers(prediction)
    if lends and not has_numbers(reference) and not _is_derived(reference):
        return name_reference(reference, settings, _name(prediction, settings.labels, settings, None))
    return name_reference(reference, settings)


def name_prediction(volume: Source | Volume, settings: CaseSettings, reference: Naming | None) -> Naming:
    """`reference` is the first rater if the reference is a consensus, which keeps no structure's name."""
    if settings.method_labels and not _is_derived(volume):
        naming = _by_study(volume, settings.method_labels, settings, None, as_told=True)
        return _as_held(naming, None) if settings.labels_as_found else naming
    naming = _name(volume, settings.labels, settings, reference)
    for value in settings.ignored if has_numbers(volume) else ():
        naming.names.pop(value, None)
    return naming


def respelt(naming: Naming, earlier: Iterable[Naming], settings: CaseSettings) -> Naming:
    """With the labels that files name spelt as the settings have them, or else as they were first met."""
    if settings.labels:
        return naming
    met = [*(label for other in earlier for label in other.names.values()), *settings.mentioned_labels]
    known = Spellings({label: label for label in [*met, *settings.groups]})
    own = set(naming.names.values())
    spelling = {label: known[label] for label in own if label and label in known and known[label] not in own}
    return replace(naming, names={value: spelling.get(label, label) for value, label in naming.names.items()})


def named_as(rater: Volume, lead: Source, settings: CaseSettings) -> Volume:
    """If only one of two label maps names its values, they go by value, and the labels are the lead's."""
    is_one_bare = bool(rater.label_names) != bool(lead.label_names)
    if settings.labels or not (is_one_bare and has_numbers(rater) and has_numbers(lead)):
        return rater
    return replace(rater, label_names=lead.label_names, named_by=lead.named_by)


def labels_of(settings: CaseSettings, found: Iterable[str]) -> tuple[str, ...]:
    """A case's labels: the study's, or else those found and those that the settings mention."""
    if settings.labels and not settings.labels_as_found:
        return tuple(settings.labels)
    names = dict.fromkeys(
        name for name in [*found, *settings.mentioned_labels] if name and name not in settings.groups
    )
    return tuple(label for label in settings.labels if label in names) if settings.labels else in_order(names)


def structure_names(volume: Source | Volume) -> Names:
    """What the volume itself calls its values."""
    if _is_derived(volume):
        return {}
    reserved = (ALL, BACKGROUND, IGNORED)
    return {v: f"{name} {v}".strip() if name in reserved else name for v, name in volume.label_names.items()}


def has_numbers(volume: Source | Volume) -> bool:
    """Whether its values mean anything. Those of a folder or of DICOM only count its structures."""
    return volume.named_by in NUMBERED and not _is_derived(volume)


def lists_outlines(volume: Source | Volume) -> bool:
    """Whether a structure that it does not name was not outlined, as opposed to not being there."""
    return volume.named_by in ("files", "rtstruct")


def lends_numbers(volume: Source | Volume) -> bool:
    """Whether its numbers will do where there are no labels and the other side names nothing."""
    if all(map(is_value_name, volume.label_names.values())):
        return False  # its names are better
    return volume.named_by == "seg" or (volume.named_by == "rtstruct" and len(volume.label_names) == 1)


def _is_derived(volume: Source | Volume) -> bool:
    return isinstance(volume, Volume) and volume.kind == "classes"


def _values(volume: Source | Volume) -> list[int]:
    """Those that it holds; of probability maps, or before its voxels are read, those that it names."""
    if isinstance(volume, Source) or volume.kind == "probability":
        return list(volume.label_names)
    return [value for value in volume.values if value]


def _name(
    volume: Source | Volume, labels: LabelValues | None, settings: CaseSettings, other: Naming | None
) -> Naming:
    if _is_derived(volume):
        return Naming(volume, dict(volume.label_names), [])
    if labels:
        naming = _by_study(volume, labels, settings, other)
    else:
        naming = respelt(_as_found(volume, settings, other), [], settings)
    if settings.labels_as_found or (_goes_by_table(volume, other) and not labels):
        return _as_held(naming, other)
    return naming


def _goes_by_table(volume: Source | Volume, other: Naming | None) -> bool:
    return "table" in (volume.named_by, other and other.volume.named_by)


def _as_held(naming: Naming, other: Naming | None) -> Naming:
    """A table lists more than its volume holds, and rows that go by one are not to come from empty masks."""
    volume = naming.volume
    kept = {0, *_values(volume), *(() if _goes_by_table(volume, other) else volume.label_names)}
    return replace(naming, names={value: label for value, label in naming.names.items() if value in kept})


def _by_study(
    volume: Source | Volume,
    labels: LabelValues,
    settings: CaseSettings,
    other: Naming | None,
    as_told: bool = False,
) -> Naming:
    """With `as_told`, a number holds whatever the volume calls it: the way to correct wrong names."""
    numbers = {v: label for label, values in labels.items() for v in values if isinstance(v, int)}
    own, theirs = structure_names(volume), structure_names(other.volume) if other else {}
    if not own:
        return Naming(volume, numbers, [])
    listed_names = {v: label for label, values in labels.items() for v in values if isinstance(v, str)}
    # A file may be named by a number.
    listed_names |= {} if has_numbers(volume) else {str(value): label for value, label in numbers.items()}
    eponyms = _eponyms(volume, labels, as_told)
    lookups: list[Spellings[str | None]] = [
        Spellings(listed_names),
        Spellings(_labels_by_name(other) if other else {}),
        Spellings(eponyms),
    ]
    # A name that several structures share stands for them all.
    own = {v: name if any(name in one for one in lookups) else shared_name(name) for v, name in own.items()}
    known = {
        value: lookup[name]
        for value, name in own.items()
        if (lookup := next((lookup for lookup in lookups if name in lookup), None)) is not None
    }
    by_name, groups = (
        {v: label for v, label in known.items() if label},
        Spellings({g: g for g in settings.groups}),
    )
    as_groups = {value: groups[name] for value, name in own.items() if name in groups and not as_told}
    notes = [
        f"{volume.name}: has no {listed(wanted)}, so its '{own[value]}' is taken for the label of that name."
        for value, label in by_name.items()
        if (wanted := _names_in(labels.get(label, []))) and not any(own[value] in one for one in lookups[:2])
    ]
    if not has_numbers(volume):
        return Naming(volume, as_groups | by_name, notes)
    numbered = set(numbers.values())
    if moved := [
        v for v, label in known.items() if label != numbers.get(v) and (label in numbered or v in numbers)
    ]:
        are_colours = all(own[value] == colour_name(value) for value in moved)
        notes += [] if are_colours else [_renumbered(volume, moved, "the study")]
        return Naming(volume, as_groups | by_name, notes)
    unknown = [
        v
        for v in _values(volume)
        if v in own
        and v in numbers
        and v not in known
        and (by_name or theirs or _names_in(labels[numbers[v]]))
    ]
    return Naming(volume, as_groups | numbers | by_name, notes + _by_value(volume, unknown, numbers))


def _labels_by_name(naming: Naming) -> dict[str, str | None]:
    """None for a structure that is known to be no label's. A folder has no numbers to know that by."""
    labels = {name: naming.names.get(value) for value, name in structure_names(naming.volume).items()}
    return {name: label for name, label in labels.items() if label or has_numbers(naming.volume)}


def _eponyms(volume: Source | Volume, labels: LabelValues, as_told: bool) -> dict[str, str]:
    """The labels that a structure can stand for by having the label's own name."""
    held = Spellings({name: name for name in structure_names(volume).values()})

    def is_open(values: list[int | str]) -> bool:
        names = _names_in(values)
        if names and (as_told or any(name in held for name in names)):
            return False
        # A label of several values is a union, so a structure of its name may be only a part of it.
        return not has_numbers(volume) or not (as_told or len(values) - len(names) > 1)

    return {label: label for label, values in labels.items() if is_open(values)}


def _names_in(values: list[int | str]) -> list[str]:
    return [value for value in values if isinstance(value, str)]


def _as_found(volume: Source | Volume, settings: CaseSettings, other: Naming | None) -> Naming:
    """Labels go by the names of the reference's structures, or by its numbers."""
    own, by_number = structure_names(volume), {value: str(value) for value in _values(volume)}
    by_number |= {value: name for value, name in own.items() if name == colour_name(value) and value > 255}
    lead = other.volume if other else volume
    go_by_name = bool(structure_names(lead)) and (lead.named_by != "table" or settings.labels_as_found)
    if other is None:
        return Naming(volume, by_number | (own if go_by_name else {}), [])
    theirs = structure_names(lead)
    labels = {value: name if go_by_name else str(value) for value, name in theirs.items()}
    values = Spellings({name: value for value, name in theirs.items()})
    shared = {value: values[name] for value, name in own.items() if name in values}
    named, bare = (volume, lead) if own else (lead, volume)
    if lends_numbers(named) and has_numbers(bare) and not bare.label_names:
        pairs = listed(f"'{name}' {value}" for value, name in named.label_names.items())
        note = (
            f"{named.name}: is matched with {bare.name} by number ({pairs}), though DICOM's numbers may "
            "differ between patients. Give the other's values under 'labels', by these names."
        )
        return Naming(volume, by_number | labels, [note] * (len(named.label_names) > 1))
    if not (has_numbers(volume) and has_numbers(lead)):
        return Naming(volume, by_number | own | {v: labels[at] for v, at in shared.items()}, [])
    if not shared:
        notes = [f"{volume.name}: shares no segment name with {lead.name}; matched by value."]
        return Naming(volume, by_number | (labels if go_by_name else {}), notes if own and theirs else [])
    moved = [value for value, at in shared.items() if value != at and own[value] != theirs.get(value)]
    names = by_number | (own if go_by_name or moved else {}) | {v: labels[at] for v, at in shared.items()}
    if moved:
        return Naming(volume, names, [_renumbered(volume, moved, lead.name)])
    unknown = (
        [] if go_by_name else [v for v in _values(volume) if v in own and v in theirs and v not in shared]
    )
    return Naming(volume, names, _by_value(volume, unknown, theirs))


def _renumbered(volume: Source | Volume, values: list[int], other: str) -> str:
    structures = listed(f"'{volume.label_names[value]}' {value}" for value in values)
    return f"{volume.name}: numbers its structures unlike {other} ({structures}), so they go by name."


def _by_value(volume: Source | Volume, values: list[int], meanings: Names) -> list[str]:
    pairs = listed(f"'{volume.label_names[value]}' as '{meanings[value]}'" for value in values)
    return [f"{volume.name}: no name matches for {pairs}, which went by value."] if values else []

"""What the values in a BIDS dataset's segmentations stand for."""

import csv
import io
from collections.abc import Iterable
from dataclasses import dataclass

from ... import storage
from ...errors import StudyError, listed
from ...names import BACKGROUND
from ..columns import squeeze
from ..decoding import decode
from ..problems import Problems, reading
from .bids_files import Dataset, File
from .listing import read_json

Labels = dict[str, list[int]]

_SYNONYMS = {
    **dict.fromkeys(("gm", "graymatter", "greymatter"), "gm"),
    **dict.fromkeys(("wm", "whitematter"), "wm"),
    **dict.fromkeys(("csf", "cerebrospinalfluid"), "csf"),
    **dict.fromkeys(("bg", BACKGROUND), BACKGROUND),
}


@dataclass(frozen=True)
class Lookup:
    """A dseg.tsv: each value's name, then its abbreviation if it has one."""

    location: str
    names: dict[int, tuple[str, ...]]

    @property
    def labels(self) -> Labels:
        labels: Labels = {}
        for value, names in self.names.items():
            tissue = next((_SYNONYMS[word] for word in map(squeeze, names) if word in _SYNONYMS), None)
            labels.setdefault(tissue or names[0], []).append(value)
        return {name: values for name, values in labels.items() if name != BACKGROUND}

    def values(self, names: Iterable[str]) -> list[int]:
        wanted = set(map(meaning, names))
        return [value for value, own in self.names.items() if wanted & set(map(meaning, own))]


def meaning(name: str) -> str:
    return _SYNONYMS.get(squeeze(name), squeeze(name))


def lookup_of(dataset: Dataset, files: list[File]) -> Lookup | None:
    locations = dict.fromkeys(dataset.sidecar(file, ".tsv") for file in files if file.suffix == "dseg")
    lookups = [_read_lookup(location) for location in locations if location]
    if not lookups:
        return None
    # A subject's own table may list only what that subject has.
    names: dict[int, tuple[str, ...]] = {}
    owners: dict[str, list[int]] = {}
    for lookup in lookups:
        for label, values in lookup.labels.items():
            clashes = any(names.setdefault(v, lookup.names[v]) != lookup.names[v] for v in values)
            if clashes or owners.setdefault(label, values) != values:
                raise StudyError(
                    f"{lookup.location}: numbers '{label}' differently from the other tables in "
                    f"{dataset.root}. Relabel these files, or evaluate them as a study of their own."
                )
    return Lookup(lookups[0].location, names)


def translate(
    labels: Labels, reference: Lookup | None, method: Lookup, key: str, problems: Problems
) -> Labels:
    """A method's values for the study's labels, matched by name."""
    found = {}
    for label, values in labels.items():
        known = [name for value in values for name in reference.names.get(value, ())] if reference else []
        found[label] = method.values(known) or method.values([label])
    if unnamed := [label for label, values in found.items() if not values]:
        spare = method.names.keys() - {value for values in found.values() for value in values}
        message = f"{method.location}: has no entry for {listed(unnamed)}"
        if spare:  # perhaps the same structures under other names
            others = listed(method.names[value][0] for value in sorted(spare))
            raise StudyError(f"{message}, but has {others}. Say which values are which under {key}.")
        problems.warn(f"{message}, which therefore counts as never predicted. If that is wrong, set {key}.")
    return {label: values for label, values in found.items() if values}


def frames_of(maps: list[tuple[Dataset, File]], problems: Problems) -> list[str] | None:
    """The LabelMap of the 4D probability maps."""
    orders: dict[tuple[str, ...], str] = {}
    sidecars = {dataset.sidecar(file, ".json"): file for dataset, file in maps}
    for location, file in sidecars.items():
        order = read_json(location).get("LabelMap") if location else None
        if isinstance(order, list):
            orders.setdefault(tuple(map(str, order)), file.location)
        else:
            problems.error(
                f"{file.location}: has no label entity, and no LabelMap in a JSON sidecar names its frames. "
                "Add one, or set probability.frames."
            )
    if len(orders) > 1:
        problems.error(f"{listed(orders.values(), 2)}: order their frames differently. Give them one order.")
    return list(next(iter(orders))) if orders else None


def _read_lookup(location: str) -> Lookup:
    with reading(location):
        text = decode(storage.read_bytes(location), location)
    lines = [[cell.strip() for cell in cells] for cells in csv.reader(io.StringIO(text), delimiter="\t")]
    header = [cell.lower() for cell in lines[0]] if lines else []
    names: dict[int, tuple[str, ...]] = {}
    for number, cells in enumerate(lines[1:], 2):
        row = {column: cell for column, cell in zip(header, cells, strict=False) if cell not in ("", "n/a")}
        if not row:
            continue
        if "name" not in row or not row.get("index", "").isdecimal() or int(row["index"]) in names:
            raise StudyError(
                f"{location}, row {number}: give it an 'index' of its own and a 'name', parted by a tab."
            )
        names[int(row["index"])] = tuple(row[column] for column in ("name", "abbreviation") if column in row)
    return Lookup(location, {value: own for value, own in names.items() if value})

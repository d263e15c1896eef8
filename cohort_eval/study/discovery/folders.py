"""Rows from folders whose files are paired by name."""

from ... import storage
from ...errors import listed
from ...volumes.readers import volume_stem
from ..problems import Problems
from ..rows import Found, Row
from ..settings.sources import Folders
from ..tables.table import name_from
from .listing import is_companion, names_in, require_folder


class Folder(dict[str, str]):
    """The volumes of a folder, by their names without the suffix."""

    def __init__(self, path: str, key: str, problems: Problems) -> None:
        self.path = path
        self.readable = False
        with problems.noting():
            require_folder(path, key)
            self.add(path, problems)
            self.readable = True

    def add(self, folder: str, problems: Problems) -> None:
        skipped = []
        for name in names_in(folder):
            location = storage.join(folder, name)
            if not (stem := volume_stem(name)):
                skipped += [name] if "." in name and not is_companion(name) else []
            elif (other := self.setdefault(name_from(stem), location)) != location:
                problems.error(f"{other} and {location} are both '{stem}'. Move one of them away.")
        if skipped:
            problems.warn(f"{folder}: left out, since no supported format ends that way: {listed(skipped)}.")


def folder_rows(folders: Folders, problems: Problems) -> Found:
    references = Folder(folders.reference, "folders.reference", problems)
    predictions = {
        method: Folder(path, f"folders.predictions.{method}", problems)
        for method, path in folders.predictions.items()
    }
    rows = pair(references, predictions, problems)
    if folders.image:
        add_images(rows, Folder(folders.image, "folders.image", problems), problems)
    return Found(rows)


def pair(references: Folder, predictions: dict[str, Folder], problems: Problems) -> list[Row]:
    """A row per reference and method."""
    if not references:
        if references.readable:
            problems.error(
                f"{references.path}: holds no volume. Give the folder that the files themselves are in."
            )
        return []
    any_pair = any(references.keys() & files.keys() for files in predictions.values())
    for files in predictions.values():
        if files and not any_pair:
            problems.error(
                f"{files.path}: no name ({listed(files, 3)}) matches one in {references.path} "
                f"({listed(references, 3)}). Name the files alike, or use 'patterns' or a manifest."
            )
        elif extra := [_name(location) for stem, location in files.items() if stem not in references]:
            problems.warn(f"{files.path}: not scored, for lack of a reference: {listed(extra, 50)}.")
        elif files.readable and not files:
            problems.warn(f"{files.path}: holds no volume. Give the folder that the files themselves are in.")
    rows = []
    for subject, location in references.items():
        for method, files in predictions.items():
            row = Row(location, None, subject, method, volumes={"reference": location})
            if subject in files:
                row.volumes["prediction"] = files[subject]
            else:
                row.missing = f"{files.path} has no prediction for {_name(location)}."
            rows.append(row)
    return rows


def add_images(rows: list[Row], images: Folder, problems: Problems, ending: str = "") -> None:
    lacking = []
    for row in rows:
        if image := images.get(row.subject + ending) or images.get(row.subject):
            row.volumes["image"] = image
        else:
            lacking.append(row.subject)
    if lacking:
        problems.warn(
            f"{images.path}: has no image for {listed(dict.fromkeys(lacking))}, "
            "so metrics that need one stay empty there."
        )


def _name(location: str) -> str:
    return location.rpartition("/")[2]

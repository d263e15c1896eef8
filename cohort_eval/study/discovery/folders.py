"""Rows from folders whose files are paired by name."""

from ... import storage
from ...errors import StudyError, listed
from ...volumes.readers import volume_stem
from ...volumes.readers.formats import is_store
from ..problems import Problems
from ..rows import Found, Row
from ..settings.sources import Folders
from ..tables.table import name_from
from .listing import archives_in, holds_volumes, is_companion, names_in, require_folder


class Folder(dict[str, str]):
    """The volumes of a folder, by their names without the suffix."""

    def __init__(self, path: str, key: str, problems: Problems, masks: bool = False) -> None:
        """With `masks`, the subfolders that hold volumes are listed as well."""
        self.path = path
        self.subfolders: dict[str, str] = {}
        self.readable = False
        with problems.noting():
            require_folder(path, key)
            self.add(path, problems, masks)
            if masks and not (self or self.subfolders):  # beside volumes, archives are their companions
                self.update({name_from(stem): file for stem, file in archives_in(path).items()})
            self.readable = True

    def add(self, folder: str, problems: Problems, masks: bool = False) -> None:
        skipped = []
        for name in names_in(folder):
            location = storage.join(folder, name)
            if not (stem := volume_stem(name)):
                if masks and not is_companion(name) and _may_hold_masks(location):
                    self.subfolders[name_from(name)] = location
                elif "." in name and not is_companion(name):
                    skipped.append(name)
            elif (other := self.setdefault(name_from(stem), location)) != location:
                problems.error(f"{other} and {location} are both '{stem}'. Move one of them away.")
        if skipped:
            problems.warn(f"{folder}: left out, since no supported format ends that way: {listed(skipped)}.")


def folder_rows(folders: Folders, problems: Problems) -> Found:
    references = Folder(folders.reference, "folders.reference", problems, masks=True)
    predictions = {
        method: Folder(path, f"folders.predictions.{method}", problems, masks=True)
        for method, path in folders.predictions.items()
    }
    _add_mask_folders(references, list(predictions.values()), folders.image, problems)
    rows = pair(references, predictions, problems)
    if folders.image:
        add_images(rows, Folder(folders.image, "folders.image", problems), problems)
    return Found(rows)


def _may_hold_masks(location: str) -> bool:
    try:
        return holds_volumes(location) or is_store(location)
    except (StudyError, PermissionError):  # an unreadable subject should fail, not vanish
        return True


def _add_mask_folders(
    references: Folder, predictions: list[Folder], images: str | None, problems: Problems
) -> None:
    """Beside volume files, a subfolder may be a backup, so it counts only if the other side names it."""
    given = {images, references.path, *(files.path for files in predictions)}
    for side in (references, *predictions):
        side.subfolders = {
            k: path for k, path in side.subfolders.items() if path not in given and k not in side
        }
    predicted, has_files = {subject for files in predictions for subject in files}, bool(references)
    references.update(
        {k: path for k, path in references.subfolders.items() if k in predicted or not has_files}
    )
    for files in predictions:
        files.update({k: path for k, path in files.subfolders.items() if k in references or not files})
    if unused := [name for name in references.subfolders if name not in references]:
        problems.warn(
            f"{references.path}: beside its volume files, these subfolders are not taken for subjects: "
            f"{listed(unused)}. If they are, use a manifest."
        )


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
